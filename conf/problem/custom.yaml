_target_: jaxcd.sweep.builders.custom
loss: null  # module.function, called as loss(theta, x, y) on one row
l2: 0.1

_target_: jaxcd.sweep.coupled.own
build: null  # module.function that returns problems.constrained(...); it may take n, dim and seed

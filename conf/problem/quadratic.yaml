_target_: jaxcd.problems.quadratic
curvature: 10.0    # c_i in f_i = c_i |θ|² + 1
stiff: 1.0e+15     # c_0
stiff_every: null  # if set, every node whose index it divides is stiff
dual_init: 10.0    # every entry of λ at the start

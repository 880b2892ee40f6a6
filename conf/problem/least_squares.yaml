_target_: jaxcd.problems.least_squares
l2: 0.0

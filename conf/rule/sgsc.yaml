_target_: jaxcd.rules.sgsc
explore: 0.1     # the probability of a uniform choice
relaxation: 1.0  # a factor between 0 and 2 on the step

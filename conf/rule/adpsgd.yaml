_target_: jaxcd.rules.adpsgd
scale: 1.0      # a factor on the step
step: null      # the first step; null is 1/(2 M_b)
schedule: null  # null decays; 0 is constant; a is 1/k^a; or a call of an Optax schedule, in quotes
batch: 16       # samples that a node draws for a gradient; null reads all
estimator: null # in place of batch: full or minibatch(b)

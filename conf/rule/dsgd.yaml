_target_: jaxcd.rules.dsgd
scale: 1.0      # a factor on the step
step: null      # the first step; null is 1/M_b, or 1 with an optimizer
schedule: null  # null decays; 0 is constant; a is 1/k^a; or a call of an Optax schedule, in quotes
batch: 16       # samples that a node draws for a gradient; null reads all
estimator: null # in place of batch: full, minibatch(b) or saga(b)
local_steps: 1  # gradient steps in a round
optimizer: null # a call of an Optax optimizer, in quotes, such as "adam(0.01)"

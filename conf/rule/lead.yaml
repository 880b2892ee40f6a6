_target_: jaxcd.cli.builders.rules.lead
scale: 1.0      # a factor on the step
step: null      # null is 1/M_b
schedule: 0.0   # a, for a step that falls as 1/k^a; or a call of an Optax schedule, in quotes
batch: null     # samples that a node draws for a gradient; null reads all
estimator: null # in place of batch: full, minibatch(b) or saga(b)
compressor: qsgd_max  # or qsgd, rand_k, none, or an unbiased module.function
keep: null      # for the sparse ones: a number of entries, or their share; null is 0.1
levels: null    # for qsgd and qsgd_max; null is 3
gamma: null     # the dual step; null suits the compressor
rho: null       # how fast the public copies follow; likewise

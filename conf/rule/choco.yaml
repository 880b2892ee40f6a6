_target_: jaxcd.cli.builders.rules.choco
scale: 1.0      # a factor on the step
step: null      # the first step; null is 1/M_b, or none at all in averaging
schedule: null  # null decays; 0 is constant; a is 1/k^a; or a call of an Optax schedule, in quotes
batch: null     # samples that a node draws for a gradient; null reads all
estimator: null # in place of batch: full, minibatch(b) or saga(b)
compressor: top_k  # or rand_k, qsgd, qsgd_max, sign, none, or module.function
keep: null      # for the sparse ones: a number of entries, or their share; null is 0.1
levels: null    # for qsgd and qsgd_max; null is 3
gamma: null     # the step towards consensus; null suits the compressor

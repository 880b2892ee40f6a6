_target_: jaxcd.rules.push_sum
scale: 1.0         # a factor on the step; or tuned, the power of ten that wins short trials
trial_steps: null  # for tuned; null is 50 rounds
step: null         # the first step; null is 1/M
schedule: 0.5      # a, for a step that falls as 1/k^a; or a call of an Optax schedule, in quotes
estimator: null    # of the gradient: full, minibatch(b) or saga(b); null is full

_target_: jaxcd.rules.extra
scale: 1.0         # a factor on the step; or tuned, the power of ten that wins short trials
trial_steps: null  # for tuned; null is 50 rounds
step: null         # null is 0.9 (1 + λ_min(W))/M
estimator: null    # of the gradient: full, minibatch(b) or saga(b); null is full

_target_: jaxcd.rules.dadmm
scale: 1.0         # a factor on the step; or tuned, the power of ten that wins short trials
trial_steps: null  # for tuned; null is 50 rounds
step: null         # τ; null is 0.99 of the theorem's bound
ratio: 2.0         # ρ/τ
estimator: null    # of the gradient: full, minibatch(b) or saga(b); null is full

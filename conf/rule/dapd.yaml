_target_: jaxcd.rules.dapd
scale: 1.0         # a factor on the step; or tuned, the power of ten that wins short trials
trial_steps: null  # for tuned; null is 50 steps per node
step: null         # τ; null is 0.99 of the theorem's bound
ratio: 2.0         # ρ/τ
probability: null  # that each node wakes at a step; null wakes one node

_target_: jaxcd.rules.sgs
step: max_edge  # 1 / max L_ℓ; or global, the theorems' 1/L; or a number
relaxation: 1.0  # a factor between 0 and 2 on the step

_target_: jaxcd.rules.sgsq
relaxation: 1.0  # a factor between 0 and 2 on the step

_target_: jaxcd.rules.heavy_ball
momentum: 0.4    # β; keep it below 1 - ω/2
relaxation: 1.0  # ω

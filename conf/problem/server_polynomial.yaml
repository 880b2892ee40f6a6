_target_: jaxcd.sweep.builders.server_polynomial
power: 2  # or 4

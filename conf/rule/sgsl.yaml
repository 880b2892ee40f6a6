_target_: jaxcd.rules.sgsl

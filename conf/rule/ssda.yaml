_target_: jaxcd.rules.ssda

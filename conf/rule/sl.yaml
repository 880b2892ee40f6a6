_target_: jaxcd.rules.sl

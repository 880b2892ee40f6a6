_target_: jaxcd.sweep.builders.averaging

_target_: jaxcd.sweep.builders.no_clock

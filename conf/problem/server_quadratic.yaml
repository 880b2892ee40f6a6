_target_: jaxcd.sweep.builders.server_quadratic

_target_: jaxcd.graphs.regular

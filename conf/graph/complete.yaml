_target_: jaxcd.graphs.complete

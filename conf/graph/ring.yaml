_target_: jaxcd.graphs.ring

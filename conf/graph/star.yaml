_target_: jaxcd.graphs.star

_target_: jaxcd.graphs.star_ring

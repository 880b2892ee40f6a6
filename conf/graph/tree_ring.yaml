_target_: jaxcd.graphs.tree_ring

_target_: jaxcd.graphs.small_world
p: 0.1  # the probability of rewiring each edge

_target_: jaxcd.graphs.erdos_renyi
p: 0.1  # the probability of each edge

_target_: jaxcd.graphs.clique

_target_: jaxcd.graphs.scale_free
attach: 2  # the edges that each new node brings

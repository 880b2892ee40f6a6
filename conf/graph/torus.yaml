_target_: jaxcd.graphs.torus
rows: null  # null is as near to square as n allows

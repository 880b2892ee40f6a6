_target_: jaxcd.graphs.grid
rows: null  # null is as near to square as n allows

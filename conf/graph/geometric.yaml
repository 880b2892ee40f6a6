_target_: jaxcd.graphs.geometric
radius: null  # null is sqrt(2 log(n) / (π n))

_target_: jaxcd.rules.sgsa
sigma: global  # σ_A from the largest M_i; or local, from each node's own

_target_: jaxcd.rules.sel
start: warm  # half the edge's estimate; or a number, such as the authors' 1e-3
estimate: 1e-2  # every edge's first estimate of its smoothness

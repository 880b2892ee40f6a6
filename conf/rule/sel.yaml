_target_: jaxcd.rules.sel
start: warm  # half the edge's estimate; or a number, such as the authors' 1e-3

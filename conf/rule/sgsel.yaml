_target_: jaxcd.rules.sgsel
start: warm  # half the edge's estimate; or a number, such as the authors' 1e-3

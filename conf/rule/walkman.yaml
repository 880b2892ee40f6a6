_target_: jaxcd.rules.walkman
update: prox  # or gradient
beta: null    # the inverse of the step; null is 2M + 2 for prox and 3M for gradient

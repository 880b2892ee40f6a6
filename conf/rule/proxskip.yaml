_target_: jaxcd.rules.proxskip
scale: 1.0         # a factor on the step
step: null         # null is 1/M
probability: null  # that a round communicates; null follows from μ and the graph
convexity: 1.0     # a factor on that μ
estimator: null    # of the gradient: full, minibatch(b) or saga(b); null is full

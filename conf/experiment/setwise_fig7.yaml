title: "Costantini et al., Figure 7: token methods"
sweeps:
  - problem=least_squares clock=poisson steps=40000 record_every=50 tol=1e-12 rule=su,sl,walkman
  - problem=least_squares clock=poisson steps=40000 record_every=50 tol=1e-12 rule=tokens rule.count=1,5,10,15
figure: {costs: [iteration, time]}

title: "Costantini et al., Figure 4: exact and estimated constants"
sweeps:
  - problem=server_polynomial problem.power=2,4 n=12 degree=8 steps=6000 tol=1e-16 rule=sl,sel rule.start=1e-3 rule.estimate=0.01,1000
figure: {costs: [iteration]}

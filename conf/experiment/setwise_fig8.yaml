title: "Costantini et al., Figure 8: logistic regression"
sweeps:
  - problem=logistic graph=erdos_renyi graph.p=0.1,0.5 rule=sel,sgsel rule.start=1e-3 rule.estimate=0.01,100 steps=3000 record_every=50 tol=1e-9 seeds=16
figure: {costs: [iteration, vectors]}

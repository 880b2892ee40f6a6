title: "Costantini et al., Figure 5: least squares"
sweeps:
  - problem=least_squares graph=erdos_renyi graph.p=0.1,0.5 rule=su,sgs,sl,sgsl,sel,sgsel rule.start=1e-3 steps=60000 record_every=50 tol=1e-12
figure: {costs: [iteration, vectors]}

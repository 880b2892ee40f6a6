title: "Hendrikx et al., Figure 2: averaging on the 10 × 10 grid"
sweeps:
  - graph=grid n=100 problem=averaging problem.ones=0.1 dim=1 steps=40000 tol=1e-20 rule=gossip,esdacd
  - graph=grid n=100 problem=averaging problem.ones=0.1 dim=1 steps=40000 tol=1e-20 rule=heavy_ball rule.momentum=0.5,0.4
figure: {costs: [iteration]}

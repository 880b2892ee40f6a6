title: "Hendrikx et al., Figure 3: averaging on the ring of 100"
sweeps:
  - graph=ring n=100 problem=averaging problem.ones=0.1 dim=1 steps=150000 tol=1e-20 rule=gossip,esdacd
  - graph=ring n=100 problem=averaging problem.ones=0.1 dim=1 steps=150000 tol=1e-20 rule=heavy_ball rule.momentum=0.5,0.4
figure: {costs: [iteration]}

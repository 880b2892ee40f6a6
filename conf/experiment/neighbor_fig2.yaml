title: "Pick your Neighbor, Figure 2: decentralized"
sweeps:
  - n=24 degree=8 problem.stiff_every=8 problem.curvature=1 problem.stiff=50 rule=su,sgs
  - n=24 degree=12 problem.stiff_every=12 problem.curvature=1 problem.stiff=50 rule=su,sgs
figure: {costs: [iteration]}

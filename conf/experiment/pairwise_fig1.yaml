title: "Reddi et al., Figure 1: better connected graphs converge faster"
sweeps:
  - rule=pairwise problem=constrained_quadratic n=1000 dim=50 problem.constraints=10 graph=clique,star_ring,tree_ring,ring steps=10000 record_every=200 seeds=8
figure: {lines: [graph]}

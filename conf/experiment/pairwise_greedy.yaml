title: "Pairwise descent with the Gauss-Southwell choice of partner"
sweeps:
  - >-
    rule=pairwise problem=constrained_quadratic problem.constraints=null graph=random_regular degree=4,8,16
    rule.selection=uniform,greedy tol=1e-12 steps=20000 record_every=20
figure: {costs: [iteration, vectors]}

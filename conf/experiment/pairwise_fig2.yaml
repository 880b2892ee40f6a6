title: "Reddi et al., Figure 2, simulated: locks and a hub"
# The paper has n=10000, dim=100 and 100 constraints. With rule.step=1, see pairwise_workers.
sweeps:
  - >-
    rule=pairwise problem=constrained_quadratic n=300 dim=10 problem.constraints=4 rule.step=0.25
    graph=tree_ring,star_ring clock=workers clock.locking=none,single,double clock.count=1,2,4,8,15
    tol=0.01 steps=200000 record_every=500 seeds=4
figure: {kind: scaling, lines: [clock.locking]}

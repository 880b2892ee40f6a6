title: "15 simulated workers on star + ring: without locks, the full step diverges"
sweeps:
  - >-
    rule=pairwise problem=constrained_quadratic n=300 dim=10 problem.constraints=4 rule.step=1.0,0.25
    graph=star_ring clock=workers clock.locking=none,single,double clock.count=15 steps=20000 seeds=8
figure: {costs: [time]}

title: "Costantini et al., Figure 6: time"
sweeps:
  - degree=16 rule=su,sgs clock=poisson clock.mean=10,5 clock.delay=0,1
  - degree=16 rule=su,sgs clock=poisson clock.mean=10,5 clock.delay=1 clock.zipf=2
figure: {costs: [time]}

title: "Costantini et al., Figure 2: decentralized"
sweeps:
  - degree=8,12,16 rule=su,sgs
figure: {costs: [iteration]}

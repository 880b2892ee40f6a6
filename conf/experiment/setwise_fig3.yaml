title: "Costantini et al., Figure 3: more nodes"
sweeps:
  - n=32 rule=su,sgs steps=6000
  - n=64 rule=su,sgs steps=40000
  - n=128 rule=su,sgs steps=300000
figure: {costs: [iteration]}

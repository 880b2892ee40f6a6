title: "Costantini et al., Figure 2: parameter server"
sweeps:
  - n=24 degree=4 problem=server_quadratic steps=10000 rule=su,sgs rule.relaxation=1.93,1.0 seeds=128
  - n=12 degree=8 problem=server_quadratic steps=10000 rule=su,sgs rule.relaxation=1.93,1.0 seeds=128
figure: {costs: [iteration]}

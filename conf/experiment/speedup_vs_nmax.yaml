title: "The speedup of the Gauss-Southwell rule"
sweeps:
  - graph=regular,random_regular degree=range(2,31,2) rule=su,sgs seeds=256 record_every=100
figure: {kind: speedup}

# Nodes hold 175 rows on average, so the paper's penalty is l2 = 1/175 here.
# Every gradient is a Newton solve, so the runs are short. Compare the curves, and not the rates.
title: "Hendrikx et al., Figure 6: heterogeneous classification, early iterations"
sweeps:
  - graph=grid n=100 dim=50 problem=logistic problem.l2=0.00571429 data=gaussian data.rows=50 data.most_rows=300 clock=recursion clock.distribution=exponential seeds=2 rule=ssda steps=120 record_every=10
  - graph=grid n=100 dim=50 problem=logistic problem.l2=0.00571429 data=gaussian data.rows=50 data.most_rows=300 clock=recursion clock.distribution=exponential seeds=2 rule=esdacd steps=3000 record_every=250
figure: {costs: [time, gradients, vectors]}

# Each rule gets 20,000 local gradients. For a LIBSVM file, add data=file data.path=...
title: "Bianchi et al., Figure 1: logistic regression on a 10 × 10 torus"
sweeps:
  - problem=logistic problem.l2=1e-4 data=breast_cancer graph=torus n=100 seeds=8 rule.scale=tuned rule=dapd steps=20000
  - problem=logistic problem.l2=1e-4 data=breast_cancer graph=torus n=100 seeds=8 rule.scale=tuned rule=dgd steps=200
  - problem=logistic problem.l2=1e-4 data=breast_cancer graph=torus n=100 seeds=8 rule.scale=tuned rule=abg steps=5000
  - problem=logistic problem.l2=1e-4 data=breast_cancer graph=torus n=100 seeds=8 rule.scale=tuned rule=pwg steps=10000
figure: {costs: [gradients]}

# Each rule gets 50,000 local gradients. For a LIBSVM file, add data=file data.path=...
title: "Bianchi et al., Figure 1: logistic regression"
sweeps:
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=100 rule=dapd steps=50000
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=100 rule=dgd steps=500
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=100 rule=abg steps=12500
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=100 rule=pwg steps=25000
figure: {costs: [gradients]}

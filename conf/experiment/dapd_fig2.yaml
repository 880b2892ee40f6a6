# Each rule gets 50,000 local gradients. For a LIBSVM file, add data=file data.path=...
title: "Bianchi et al., Figure 2: logistic regression on two graphs"
sweeps:
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=25 rule=dapd steps=50000
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=25 rule=dgd steps=2000
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=25 rule=abg steps=12500
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=torus n=25 rule=pwg steps=25000
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=complete n=50 rule=dapd steps=50000
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=complete n=50 rule=dgd steps=1000
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=complete n=50 rule=abg steps=1020
  - problem=logistic problem.l2=1e-4 data=breast_cancer seeds=8 rule.scale=tuned graph=complete n=50 rule=pwg steps=25000
figure: {costs: [gradients]}

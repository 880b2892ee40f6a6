title: "Reddi et al., Figure 3, simulated: an SVM under double locking"
# For the paper's data, add data=file data.path=a7a problem.optimum=-5699.26
sweeps:
  - >-
    rule=pairwise problem=svm data=breast_cancer clock=workers clock.count=1,2,4,8,15
    tol=1e-4 steps=100000000 record_every=10000 seeds=8
figure: {kind: scaling}

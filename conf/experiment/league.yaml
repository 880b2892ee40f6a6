# Most of its minutes go into compiling a program for each rule and shape of problem.
title: "Every rule at its defaults, on 32 nodes"
all: clock=poisson seeds=8 tol=1e-10
graphs: graph=ring,regular,scale_free,complete ${.all}
synthetic: problem=least_squares data=synthetic ${.graphs}
diabetes: problem=least_squares data=diabetes problem.l2=0.1 ${.graphs}
iris: problem=logistic data=iris data.positive=1 graph=regular,scale_free ${.all}
averaging: problem=averaging ${.graphs}
one_by_one: rule=su,sgs,sl,sgsl,sel,sgsel,sgsc,sgsq,sgsa,esdacd,walkman,tokens,dapd
exact: ${.one_by_one} steps=200000 record_every=100
in_rounds: rule=ssda,msda,dadmm,extra,gradient_tracking,dgd steps=10000 record_every=2
inexact: rule=abg,pwg steps=200000 record_every=1000
sweeps:
  - ${..synthetic} ${..exact}
  - ${..diabetes} ${..one_by_one} steps=1000000 record_every=250
  - ${..iris} ${..exact}
  - ${..averaging} ${..exact}
  - ${..averaging} rule=gossip,heavy_ball steps=200000 record_every=100
  - ${..synthetic} ${..in_rounds}
  - ${..diabetes} ${..in_rounds}
  - ${..iris} ${..in_rounds}
  - ${..averaging} ${..in_rounds}
  - ${..synthetic} ${..inexact}
  - ${..diabetes} ${..inexact}
  - ${..iris} ${..inexact}
  - ${..averaging} ${..inexact}
figure: {kind: ranking, target: 1e-9}

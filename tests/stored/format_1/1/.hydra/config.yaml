rule:
  _target_: jaxcd.rules.sgs
  step: max_edge
  relaxation: 1.0
graph:
  _target_: jaxcd.graphs.read
  path: net.txt
  largest_component: false
  format: null
  header: null
  encoding: null
problem:
  _target_: jaxcd.problems.least_squares
  l2: 0.0
data:
  _target_: jaxcd.data.synthetic
  rows: null
  iid: false
clock:
  _target_: jaxcd.sweep.builders.poisson
  mean: 10.0
  delay: 1.0
  zipf: null
  loss: 0.0
cluster:
  _executor_: null
'n': 32
degree: 8
dim: 2
seeds: 3
seed: 0
steps: 120
record_every: 10
tol: 1.0e-06
dtype: float64
batching: auto
out: format_1
resume: false
checkpoint_seconds: 60

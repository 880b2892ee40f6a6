# The defaults are the decentralized problem of Costantini et al., Figure 2.
defaults:
  - rule: sgs
  - graph: regular
  - problem: quadratic
  - data: synthetic
  - clock: none
  - network: fixed
  - cluster: none
  - _self_
  - experiment: null
  - override hydra/launcher: jaxcd
  - override hydra/sweeper: jaxcd
  - override hydra/hydra_logging: none

n: 32               # nodes
degree: 8           # for the graphs that have one
dim: 5              # the length of θ, unless the data decides it
seeds: 32           # runs per setting
seed: 0             # the first seed
target: null        # rank rules by the cost of staying below this fraction of the error at the shared start
budget: null        # or give every rule this much to spend, in cost, and rank the errors left
error: objective    # or worst, distance, gap, suboptimality or consensus
error_nodes: null   # how many nodes objective and worst are taken on, or all; null suits the data
cost: vectors       # what is ranked; or bits, gradients, samples, iterations, rounds or time
give_up: 20         # stop a rule at this many times the leader's cost
tune: false         # true searches each rule's knobs for the least cost, or the least error at the budget
initial_point: shared  # where primal rules start; local is each node's own minimiser, as for dual rules
steps: null         # the most iterations in a run; null is 6000, or with a target as many as needed
record_every: null  # null gives 300 records, or with a target 16 while the iterations double
tol: 0.0            # stop at this fraction of the rule's own first gap; 0 never stops early
dtype: float64      # or float32
batching: auto      # or vmap, or map
out: null           # null gives outputs/DATE/TIME
resume: false       # true finishes or extends the sweep in out, or the latest that fits
checkpoint_seconds: 60  # how often a running batch saves its state
compile_cache: true     # keep compiled programs for later commands

hydra:
  mode: MULTIRUN  # one run is a sweep of one setting, with the same output
  job:
    name: jaxcd
  help:
    template: |
      Run decentralized optimization methods over many seeds, and compare them.

        python -m jaxcd.run graph=regular degree=8,12 rule=sgs,su --multirun
        python -m jaxcd.run problem=least_squares rule=sgs,esdacd,extra target=1e-6 tune=true

      Choose from each group with group=option. Commas sweep any group or key.

      $APP_CONFIG_GROUPS
      Set any key with key=value. Add your choices to --help to see their keys.

      $CONFIG

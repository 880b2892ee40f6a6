# The defaults are the decentralized problem of Costantini et al., Figure 2.
defaults:
  - rule: sgs
  - graph: regular
  - problem: quadratic
  - data: synthetic
  - clock: none
  - cluster: none
  - experiment: null
  - override hydra/launcher: jaxcd
  - override hydra/sweeper: jaxcd
  - override hydra/hydra_logging: none
  - _self_

n: 32               # nodes
degree: 8           # for the graphs that have one
dim: 5              # the length of θ, unless the data decides it
seeds: 32           # runs per setting
seed: 0             # the first seed
steps: 6000         # the most iterations in a run
record_every: null  # null gives 300 records
tol: 0.0            # stop at this fraction of the first gap; 0 never stops early
dtype: float64      # or float32
batching: auto      # or vmap, or map
out: null           # null gives outputs/DATE/TIME
resume: false       # true finishes or extends the sweep in out, or the latest that fits
checkpoint_seconds: 60  # how often a running batch saves its state

hydra:
  mode: MULTIRUN  # one run is a sweep of one setting, with the same output
  job:
    name: jaxcd
  help:
    template: |
      Run decentralized optimization methods over many seeds, and compare them.

        python -m jaxcd.run graph=regular degree=8,12 rule=sgs,su --multirun

      Choose from each group with group=option. Commas sweep any group or key.

      $APP_CONFIG_GROUPS
      Set any key with key=value. Add your choices before --help to see their keys.

      $CONFIG

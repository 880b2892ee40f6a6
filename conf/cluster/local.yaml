_executor_: local
concurrency: null    # workers at once; null fills the cores, or the GPUs
cpus: 1              # cores per worker
gpus: 0              # GPUs per worker; no two workers share one
runs_per_task: null  # null is one compiled batch

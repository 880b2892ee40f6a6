"""Running a sweep's batches in other processes, here or under Slurm."""

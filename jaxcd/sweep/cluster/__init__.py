"""Runs a sweep's batches in other processes, on this machine or under Slurm."""

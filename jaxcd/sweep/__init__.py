"""From the command line to jobs, from jobs to batches, and running them."""

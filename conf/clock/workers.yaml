_target_: jaxcd.clocks.workers
count: 4         # P, the simulated workers
locking: double  # or single, or none
duration: 1.0    # how long an update takes if it does not wait
loss: 0.0        # the probability that an update is lost

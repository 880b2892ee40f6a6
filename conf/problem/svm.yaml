_target_: jaxcd.sweep.coupled.svm
_task_: classification
C: 1.0
optimum: null  # the dual's minimum, if known; null measures the duality gap

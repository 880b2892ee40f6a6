_target_: jaxcd.problems.logistic
_task_: classification
l2: 0.1

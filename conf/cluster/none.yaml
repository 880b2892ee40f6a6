_executor_: null

_target_: jaxcd.data.read
path: null
target: null    # a table's column, by name or position; null is the last
positive: null  # the class that becomes +1
standardize: false
intercept: false
partition: shuffled

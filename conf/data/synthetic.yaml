_target_: jaxcd.data.synthetic
rows: null  # per node; null is 30 for regression and 50 for classification
iid: false

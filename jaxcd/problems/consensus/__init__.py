"""Consensus problems: minimise the sum of the nodes' functions of one shared θ.

`problem` has the class. `quadratics`, `least_squares`, `logistic`, `softmax` and `custom` each
build one kind, and `linear` holds what the losses of linear models share. `penalized` adds
non-smooth terms, `batches` selects minibatches, and `samples` stores the data.
"""

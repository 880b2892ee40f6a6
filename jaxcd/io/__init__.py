"""Readers that turn users' files into NumPy and SciPy arrays, without JAX.

The modules here open a file and split it into lines, fields and numbers. `graphs` and `tables`
hold the formats. `jaxcd.graphs.read` and `jaxcd.data.read` convert the records that they return.
"""

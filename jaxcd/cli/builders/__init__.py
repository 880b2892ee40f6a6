"""Functions that configs name as `_target_`, where the library's own take more than plain values.

Users' copies of the configs hold these import paths, so they must not change.
"""

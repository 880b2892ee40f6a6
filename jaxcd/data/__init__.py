"""Data sets, and their partitions over nodes."""

from jaxcd.data.dataset import Dataset
from jaxcd.data.files import bundled, read
from jaxcd.data.generators import sparse, synthetic
from jaxcd.data.splits import split

__all__ = ["Dataset", "bundled", "read", "sparse", "split", "synthetic"]

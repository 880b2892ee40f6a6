"""Data sets, and their splits over nodes."""

from jaxcd.data.catalogue import bundled
from jaxcd.data.dataset import Dataset
from jaxcd.data.formats import read
from jaxcd.data.generators import synthetic
from jaxcd.data.sparse_rows import sparse
from jaxcd.data.splits import split

__all__ = ["Dataset", "bundled", "read", "sparse", "split", "synthetic"]

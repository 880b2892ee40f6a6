"""The stored format of a sweep: typed records, files, and the tables that are made from them."""

from jaxcd.results.loading import StoredSweep, load

Sweep = StoredSweep  # its released name

__all__ = ["Sweep", "load"]

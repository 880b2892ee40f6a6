"""The stored results of a sweep: writing and loading."""

from jaxcd.results.loading import Sweep, load

__all__ = ["Sweep", "load"]

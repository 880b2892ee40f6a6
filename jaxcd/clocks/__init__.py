"""Clocks say when each step of any rule happens, and whether its exchange arrives."""

from jaxcd.clocks.clock import Clock
from jaxcd.clocks.locks import workers
from jaxcd.clocks.schedule import recursion
from jaxcd.clocks.wakeups import poisson, zipf_means

__all__ = ["Clock", "poisson", "recursion", "workers", "zipf_means"]

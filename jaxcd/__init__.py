"""A JAX engine for experiments in asynchronous decentralized optimization."""

from jaxcd import analysis, clocks, data, graphs, kernels, networks, problems, rules, theory
from jaxcd.checking.suite import check
from jaxcd.engine.solve import Result, solve
from jaxcd.engine.trace import Status, Trace
from jaxcd.engine.tuning import tune
from jaxcd.errors import InputError, InputNotice
from jaxcd.report.sweep import Sweep, load
from jaxcd.sweep.compare import compare

__all__ = [
    "InputError",
    "InputNotice",
    "Result",
    "Status",
    "Sweep",
    "Trace",
    "analysis",
    "check",
    "clocks",
    "compare",
    "data",
    "graphs",
    "kernels",
    "load",
    "networks",
    "problems",
    "rules",
    "solve",
    "theory",
    "tune",
]

"""The reasons that rules share for refusing a problem. Each is None if it does not apply."""

import numpy as np

from jaxcd._arrays import is_concrete
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.consensus.quadratics import Averaging


def not_consensus(problem: Problem) -> str | None:
    return None if isinstance(problem, Consensus) else "minimises only sums of the nodes' functions"


def not_averaging(problem: Problem) -> str | None:
    averages = isinstance(problem, Consensus) and isinstance(problem.objectives, Averaging)
    return None if averages else "only averages: set problem=averaging"


def nonsmooth(problem: Problem) -> str | None:
    if getattr(problem, "penalty", None) is None:
        return None
    return "cannot take a non-smooth term, such as l1 or a bound"


def singular(problem: Consensus) -> str | None:
    mu = problem.strong_convexity
    if mu is None or not is_concrete(mu) or not len(nodes := np.flatnonzero(np.asarray(mu) <= 0)):
        return None
    return (
        f"needs strong convexity, and the local problem is singular at {len(nodes)} of "
        f"{problem.n} nodes (first at node {nodes[0]}): add a penalty, such as problem.l2=0.01"
    )


def unknown(problem: Problem, *constants: str) -> str | None:
    missing = [name for name in constants if getattr(problem, name) is None]
    return f"needs the problem's {' and '.join(missing)}" if missing else None


def no_dual(problem: Problem, *constants: str) -> str | None:
    """Returns why a dual method that needs these constants cannot run."""
    if not isinstance(problem, Consensus):
        return not_consensus(problem)
    return nonsmooth(problem) or singular(problem) or unknown(problem, *constants)


def no_proximal(problem: Problem, *constants: str) -> str | None:
    """Returns why a proximal method that needs these constants cannot run."""
    return not_consensus(problem) or unknown(problem, *constants)

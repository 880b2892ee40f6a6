"""Where a primal rule starts: at one shared point, or at each node's own minimiser."""

import jax
import numpy as np

from jaxcd._arrays import is_concrete
from jaxcd.errors import ArgumentError
from jaxcd.graphs import Graph, Network
from jaxcd.kernels.dual import first_dual_point, shared_theta
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.consensus.problem import InitialPoint
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.rule import Rule

INITIAL_POINTS = ("shared", "local")


def follows_initial_point(rule: Rule, problem: Problem) -> bool:
    """Returns whether the prepared rule starts wherever `initial_point` says."""
    return isinstance(problem, Consensus) and "first_theta" in rule.start_reads(problem)


def can_start_from(name: str, rule: Rule, problem: Problem) -> bool:
    """Returns whether the prepared rule can start from this one of `INITIAL_POINTS`."""
    is_always_local = name == "local" and "first_argmins" in rule.start_reads(problem)
    return is_always_local or follows_initial_point(rule, problem)


def has_two_initial_points(problem: Problem) -> bool:
    """Returns whether the nodes' own minimisers exist, and differ from the shared start."""
    if not isinstance(problem, Consensus):
        return False
    return problem.dual_init is None and not incompatibilities.singular(problem)


def require_local_minimisers(problem: Problem) -> None:
    if not isinstance(problem, Consensus):
        raise ArgumentError("initial_point", "local", "this problem has one start; drop the key")
    if objection := incompatibilities.singular(problem):
        raise ArgumentError("initial_point", "local", f"this start {objection}")


def initial_point(name: str, problem: Problem, graph: Network) -> InitialPoint:
    """Returns one of `INITIAL_POINTS` as data, so that runs from both share a compiled program."""
    assert isinstance(problem, Consensus)
    assert isinstance(graph, Graph)
    is_local = name == "local"
    theta = first_dual_point(problem, graph).theta if is_local else shared_theta(problem, graph)
    point = InitialPoint(theta, np.asarray(is_local))
    return jax.device_get(point) if is_concrete(point) else point

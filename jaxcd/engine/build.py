"""The one way to build a run, which `solve`, `tune`, `check` and every sweep share."""

import functools
from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from jaxcd._arrays import cast_floats
from jaxcd.clocks import Clock
from jaxcd.engine.run import Run
from jaxcd.errors import InputError
from jaxcd.graphs import Network
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.consensus.custom import can_estimate, with_estimates
from jaxcd.problems.problem import Solution
from jaxcd.protocol import initial_points
from jaxcd.protocol.abilities import DrawsMinibatches, has
from jaxcd.rules import Rule
from jaxcd.rules.catalogue import prepare_rule

T = TypeVar("T")


class Memo(Protocol):
    """Lets a caller that builds many runs reuse the parts that are costly to compute."""

    def __call__(self, part: str, compute: Callable[[], T]) -> T:
        """Returns `compute()`. The part is "estimates", "rule" or "initial_point"."""


def build_run(
    rule: Rule,
    problem: Problem,
    graph: Network,
    seed: UInt32[Array, "2"],
    *,
    clock: Clock | None = None,
    initial_point: str | None = None,
    solution: Solution | None = None,
    name: str = "this rule",
    memo: Memo = lambda part, compute: compute(),
) -> Run:
    """Fits a rule, a problem, a graph and a clock to one another.

    Args:
        rule: The method, which is refused if it cannot solve the problem on this network.
        problem: The nodes' functions. Constants that the rule needs are estimated if they can be.
        graph: The network.
        seed: The source of the run's random bits.
        clock: The model of time, if there is one.
        initial_point: "shared" or "local", which the run then holds as data, so that both share
            a compiled program. None gives the shared point without storing it.
        solution: The central optimum, if it is already known.
        name: What error messages call the rule.
        memo: Where the costly parts are kept.

    Returns:
        A run that takes all its steps. The caller may replace its `stopping` and `error_metric`.
    """
    if _lacks_constants(rule, problem, graph):
        optimum = problem.optimum() if solution is None else solution.point
        problem = memo("estimates", lambda: with_estimates(problem, optimum))

    def prepare() -> Rule:
        timed = rule if clock is None else clock.adapt(rule, graph)
        return cast_floats(prepare_rule(timed, problem, graph, name), problem.dtype)

    prepared = memo("rule", prepare)
    if initial_point == "local":
        initial_points.require_local_minimisers(problem)
    if initial_point and initial_points.follows_initial_point(prepared, problem):
        find = functools.partial(initial_points.initial_point, initial_point, problem, graph)
        problem = problem.replace(initial_point=memo("initial_point", find))
    has_rows = isinstance(problem, Consensus) and problem.rows is not None
    if has_rows and not (has(prepared, DrawsMinibatches) and prepared.reads_rows(problem)):
        problem = problem.replace(rows=None)  # Only minibatches read these samples.
    return Run(prepared, problem, graph, seed, clock=clock, solution=solution)


def seed_of(key: PRNGKeyArray) -> UInt32[Array, "2"]:
    """Returns the seed of the run that a user's JAX key stands for."""
    try:
        data = jax.random.key_data(key)
    except (TypeError, ValueError):
        raise InputError("key must be a JAX random key, such as jax.random.key(0)") from None
    if data.ndim != 1:
        raise InputError("key must be one key: use jax.vmap to solve for many")
    return data if len(data) == 2 else jax.random.bits(key, (2,), jnp.uint32)


def _lacks_constants(rule: Rule, problem: Problem, graph: Network) -> bool:
    """Returns whether the rule lacks only constants that the problem can estimate."""
    if not (can_estimate(problem) and rule.objection(problem, graph)):
        return False
    ones = np.ones(graph.n)
    return not rule.objection(problem.replace(smoothness=ones, strong_convexity=ones), graph)

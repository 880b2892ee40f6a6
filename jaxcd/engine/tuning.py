"""Choosing a rule's step by short trial runs, as Bianchi, Hachem and Iutzeler do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcd._arrays import Number
from jaxcd._user_code import with_current_code
from jaxcd.engine.build import build_run, seed_of
from jaxcd.engine.run import Run
from jaxcd.engine.solve import Result, solve_run
from jaxcd.engine.trace import Status
from jaxcd.errors import InputError, require_count
from jaxcd.graphs import Network
from jaxcd.problems import Problem
from jaxcd.rules import Actor, Rule
from jaxcd.rules.catalogue import as_rule

POWERS_OF_TEN = (1.0, 1e1, 1e2, 1e3, 1e4, 1e5)
_DEFAULT_EPOCHS = 50


class Tuning(NamedTuple):
    """The result of `tune`.

    Attributes:
        rule: The rule at the best candidate.
        best: That candidate.
        suboptimality: Where each candidate's trial ended, or infinity if it diverged.
    """

    rule: Rule
    best: Number
    suboptimality: np.ndarray


def tune(
    make_rule: Callable[[Number], Rule],
    problem: Problem,
    graph: Network,
    key: PRNGKeyArray,
    candidates: Sequence[Number] = POWERS_OF_TEN,
    steps: int | None = None,
) -> Tuning:
    """Runs `make_rule(candidate)` for all candidates as a batch, and keeps the least suboptimal.

    Each trial is the start of the run that `solve` makes from the same key. A step that wins it
    may still fail a long run.

    Args:
        make_rule: Such as `rules.dapd`, whose first argument scales its step. The rules that it
            makes may differ in their numbers alone.
        problem: The nodes' functions.
        graph: Who can talk to whom.
        key: A JAX random key.
        candidates: The values to try.
        steps: The length of a trial. By default 50 rounds, or 50 steps per node.

    Returns:
        The best rule and its candidate, and where each trial ended.

    >>> import jaxcd
    >>> problem = jaxcd.problems.averaging([1.0, 2.0, 6.0])
    >>> tune(jaxcd.rules.extra, problem, jaxcd.graphs.ring(3), jax.random.key(0), [0.01, 1, 9]).best
    1
    """
    rules = [as_rule(make_rule(candidate)) for candidate in candidates]
    problem, seed = with_current_code(problem), seed_of(key)
    problem.require_fit(graph)
    solution, runs = problem.solution(), []
    for rule in rules:
        runs.append(build_run(rule, problem, graph, seed, solution=solution))
        problem = runs[0].problem  # It holds any constants that had to be estimated.
    if len({jax.tree.structure(run.rule) for run in runs}) != 1:
        needed = "one or more rules that differ in their numbers alone"
        raise InputError(f"candidates must give {needed}")
    if steps is None:
        steps = usual_steps(rules[0], graph)
    require_count("steps", steps)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(run.rule for run in runs))
    results = _try_all(stacked, runs[0], np.array([0, steps], np.int32))
    ends = np.where(results.status == Status.DIVERGED, np.inf, results.trace.suboptimality[:, -1])
    if np.isinf(ends).all():
        raise InputError(f"all {len(rules)} trial runs diverged: try smaller steps")
    best = int(ends.argmin())
    return Tuning(rules[best], candidates[best], ends)


def usual_steps(rule: Rule, graph: Network) -> int:
    return _DEFAULT_EPOCHS * (1 if rule.actor is Actor.ALL else graph.n)


@jax.jit
def _try_all(rules: Rule, shared: Run, points: np.ndarray) -> Result:
    return jax.vmap(lambda rule: solve_run(shared.replace(rule=rule), points, "auto"))(rules)

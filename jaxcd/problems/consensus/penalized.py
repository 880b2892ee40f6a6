"""Adds non-smooth terms to a problem: one that all nodes share, or one for each node."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from jaxcd._arrays import Number, cast_floats, is_concrete, namespace
from jaxcd.errors import ArgumentError, InputError
from jaxcd.problems.consensus.node_terms import NodeTerms
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.problems.problem import Problem
from jaxcd.solvers.penalty import ElasticBox, Penalty

_KEYS = ("l1", "l2", "lower", "upper")


def penalized(problem: Problem, term: Penalty | Sequence[Penalty | None]) -> Consensus:
    """Returns the problem with a convex term g, which need not be smooth, added at every node.

    For a g_i that differs by node, give a list with a term or None for each node, or one term
    whose numbers have a row for each. These must come from `l1`, `elastic_net` or `box`.

    >>> from jaxcd import problems
    >>> mean = problems.averaging([1.0, 2.0, 6.0])
    >>> penalized(mean, problems.l1(0.5)).optimum().tolist()
    [2.5]
    >>> boxed = penalized(mean, [problems.box(0, 2), None, problems.box(1, 4)])
    >>> boxed.proxes(np.full((3, 1), 5.0), 1.0).tolist()
    [[2.0], [5.0], [4.0]]
    """
    if not isinstance(problem, Consensus):
        raise InputError(
            "only a sum of the nodes' functions takes a penalty, as least_squares does"
        )
    if problem.penalty is not None:
        raise InputError("the problem already has a penalty: join the two, as elastic_net does")
    theta = jax.ShapeDtypeStruct((problem.dim,), problem.dtype)
    if isinstance(term, list | tuple):
        return _with_node_terms(problem, _stacked(term, problem.n, theta))
    if not isinstance(term, Penalty):
        raise InputError("term must come from problems.l1, elastic_net, box or penalty")
    if isinstance(term, ElasticBox) and any(np.ndim(getattr(term, key)) > 1 for key in _KEYS):
        return _with_node_terms(problem, term)
    term = cast_floats(term, problem.dtype)
    term.require_fit(theta)
    return problem.replace(penalty=term.marked(theta))


def _stacked(terms: Sequence[Penalty | None], n: int, theta: jax.ShapeDtypeStruct) -> ElasticBox:
    """Checks a list with a term for each node, and stacks the terms into one."""
    if len(terms) != n:
        raise InputError(f"term lists {len(terms)} terms: give one, or None, for each of {n} nodes")
    terms = [ElasticBox() if term is None else term for term in terms]
    for node, term in enumerate(terms):
        if not isinstance(term, Penalty):
            raise InputError(f"term[{node}] must come from problems.l1, elastic_net or box")
        if not isinstance(term, ElasticBox):
            raise InputError(
                f"term[{node}] is your own, and the optimum of a sum of such terms cannot be "
                "certified: give all nodes one term, or use problems.l1, elastic_net or box"
            )
        term.require_fit(theta)
    xp = namespace(terms)
    return jax.tree.map(
        lambda *rows: xp.stack(xp.broadcast_arrays(*map(xp.atleast_1d, rows))), *terms
    )


def _with_node_terms(problem: Consensus, term: ElasticBox) -> NodeTerms:
    terms = ElasticBox(*(_per_node(key, getattr(term, key), problem) for key in _KEYS))
    if is_concrete(terms):
        _require_common_point(*np.broadcast_arrays(terms.lower, terms.upper))
    xp = namespace(problem.smoothness)
    total = 0.0 if problem.smoothness is None else problem.smoothness.sum()
    added = {"penalty": terms, "curvature": xp.where(total > 0, total, float(problem.n))}
    kept = {each.name: getattr(problem, each.name) for each in dataclasses.fields(problem)}
    return NodeTerms(**kept | cast_floats(added, problem.dtype))


def _per_node(key: str, numbers: Number, problem: Consensus) -> Array:
    """Broadcasts a term's parameter to a row for each node, which holds one number or d."""
    n, dim, shape = problem.n, 1 if key == "l2" else problem.dim, np.shape(numbers)
    if shape not in ((), (dim,), (n, 1), (n, dim)):
        given = f"[{' × '.join(map(str, shape))} numbers]"
        each = "one number" if dim == 1 else f"one number or {dim}"
        raise ArgumentError(key, given, f"give a row for each of the {n} nodes, with {each}")
    xp = namespace(numbers)
    return xp.broadcast_to(xp.asarray(numbers, float), (n, shape[-1] if shape else 1))


def _require_common_point(lower: np.ndarray, upper: np.ndarray) -> None:
    if len(disjoint := np.flatnonzero(lower.max(axis=0) > upper.min(axis=0))):
        entry = disjoint[0]
        lows, highs = lower[:, entry], upper[:, entry]
        hint = (
            f"is above node {highs.argmin()}'s upper bound of {highs.min()} on entry {entry}, "
            "so no θ is in every box; widen one of the two"
        )
        raise ArgumentError("lower", f"{lows.max()} at node {lows.argmax()}", hint)

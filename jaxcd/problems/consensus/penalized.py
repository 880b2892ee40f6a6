"""Adds non-smooth terms to a problem: one that all nodes share, or one for each node."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Flag, Number, Scalar, Vector, cast_floats, is_concrete, namespace
from jaxcd._xla.indexing import dot, rows_at
from jaxcd.errors import ArgumentError, InputError
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors, consensus_error
from jaxcd.problems.problem import Errors, Problem
from jaxcd.solvers.penalty import ElasticBox, Penalty, is_near

_KEYS = ("l1", "l2", "lower", "upper")


class NodeTerms(Consensus):
    """Minimise Σ (f_i(θ) + g_i(θ)), where each g_i is an elastic net within a box.

    The g_i sum to one elastic net within the boxes' intersection, which the central solver takes.
    The errors stay finite outside a box, where the objective does not.

    Attributes:
        penalty: The g_i. Each array has a row per node, of one number or of d.
        curvature: The factor by which the errors weigh a squared distance. It is not read from
            `smoothness`, which is estimated for some rules of a sweep and not for others.
    """

    penalty: ElasticBox = dataclasses.field(kw_only=True)
    curvature: Scalar = dataclasses.field(kw_only=True)

    def prox(self, centre: Vector, step: Number, node: ArrayLike | None = None) -> Vector:
        if node is None:
            raise InputError("each node has its own term: call prox(centre, step, node)")
        return rows_at(self.penalty, node).prox(centre, step)

    def proxes(self, centres: PerNodeVectors, steps: ArrayLike) -> PerNodeVectors:
        return jax.vmap(ElasticBox.prox)(self.penalty, centres, jnp.broadcast_to(steps, self.n))

    @property
    def total_penalty(self) -> ElasticBox:
        terms = self.penalty
        lower, upper = jnp.max(terms.lower, axis=0), jnp.min(terms.upper, axis=0)
        return ElasticBox(jnp.sum(terms.l1, axis=0), jnp.sum(terms.l2), lower, upper)

    def value(self, point: Vector) -> Scalar:
        return self.total.value(point) + self.total_penalty.value(point)

    def certifies(self, optimum: Vector) -> Flag:
        # Traced boxes could not be refused for missing each other.
        is_inside = (self.penalty.lower <= optimum) & (optimum <= self.penalty.upper)
        return super().certifies(optimum) & is_inside.all()

    def excesses(self, theta: PerNodeVectors, optimum: Vector) -> Float[Array, " n"]:
        """Returns F - F* at the nearest point that is in every box, plus a distance penalty."""
        total = self.total_penalty
        grads, normals = (each.sum(axis=0) for each in self._subgradients(optimum))

        def nonsmooth(own: Vector) -> Scalar:
            return _divergence(total, own, optimum, grads, normals, self.curvature)

        inside = jnp.clip(theta, total.lower, total.upper)
        return self.total.divergences(inside, optimum) + jax.vmap(nonsmooth)(theta)

    def errors(self, theta: PerNodeVectors, optimum: Vector, *, dual: bool) -> Errors:
        """Measures the augmented Lagrangian's gap. The plain gap can be 0 where nodes disagree."""

        def nonsmooth(term: ElasticBox, own: Vector, grad: Vector, normal: Vector) -> Scalar:
            return _divergence(term, own, optimum, grad, normal, self.curvature / self.n)

        smooth = self.objectives.each(lambda local, own: local.divergence(own, optimum), theta)
        each = smooth + jax.vmap(nonsmooth)(self.penalty, theta, *self._subgradients(optimum))
        consensus = consensus_error(theta)
        gap = each.sum() + self.curvature * consensus / 2
        return Errors(gap, gap, consensus)

    def _subgradients(self, optimum: Vector) -> tuple[PerNodeVectors, PerNodeVectors]:
        """Returns a subgradient of each node's elastic net at θ*, and a normal of its box.

        Together they cancel ∇Σf_i(θ*). Where several splits would do, l1 takes what it can in
        proportion to its weights, and the nodes whose bounds are active share the rest equally.
        """
        terms, total = self.penalty, self.total_penalty
        balance = -self.total.gradient(optimum) - 2 * total.l2 * optimum
        at_kink = jnp.clip(balance / jnp.where(total.l1 > 0, total.l1, 1), -1, 1)
        signs = jnp.where(optimum == 0, at_kink, jnp.sign(optimum))
        rest = balance - total.l1 * signs
        is_active = jnp.where(rest > 0, optimum >= terms.upper, optimum <= terms.lower)
        normals = jnp.where(is_active, rest / jnp.maximum(is_active.sum(axis=0), 1), 0)
        return terms.l1 * signs + 2 * terms.l2 * optimum, normals


def _divergence(
    term: ElasticBox, x: Vector, optimum: Vector, grad: Vector, normal: Vector, curvature: Scalar
) -> Scalar:
    """Returns the term's divergence at the nearest point of its box, plus a distance penalty.

    A step past an active bound costs as much as the same step short of it. The squared distance
    covers the bounds that have no multiplier.
    """
    inside = jnp.clip(x, term.lower, term.upper)
    beyond = jnp.where(is_near(x, optimum), 0, jnp.abs(x - inside))
    cost = dot(jnp.abs(normal) + curvature * beyond / 2, beyond)
    return term.divergence(inside, optimum, grad + normal) + cost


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

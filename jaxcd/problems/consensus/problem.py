"""The sum of the nodes' private functions of one shared θ."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd import limits
from jaxcd._arrays import Flag, Number, PerNodeVectors, Scalar, Vector, namespace
from jaxcd._pytree import optional, static
from jaxcd._xla.indexing import dot, rows_at
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Network
from jaxcd.problems.consensus.samples.node_samples import FlatSamples, HeldOut
from jaxcd.problems.problem import Errors, Problem, checked
from jaxcd.solvers import central, convexity
from jaxcd.solvers.objective import Objective
from jaxcd.solvers.penalty import Penalty

# This bounds the memory of the d × d matrices formed per edge.
_ENTRIES_AT_ONCE = 2**20


class InitialPoint(NamedTuple):
    """Where primal rules start, and whether the nodes had to solve their own problems for it."""

    theta: PerNodeVectors
    is_local: Flag | np.ndarray


class Consensus(Problem):
    """Minimise Σ (f_i(θ) + g(θ)), where only node i knows f_i.

    Attributes:
        objectives: Every f_i, stacked along the first axis.
        strong_convexity: Each node's μ_i, or None if unknown.
        smoothness: Each node's M_i, or None if unknown.
        n: The number of nodes.
        dual_init: λ at the start, as one number or a row per edge. Primal rules start from the θ
            that it gives. Without it, dual rules start from λ = 0 and primal ones from θ = 0.
        penalty: The g that every node adds, which need not be smooth. None stands for 0.
        compressed: Σ f_i, if the samples give it more exactly than the f_i do.
        estimated: Whether some μ_i or M_i is an estimate and not a bound.
        rows: The samples of a least squares problem whose f_i are quadratics, for minibatches.
        row_counts: Each node's number of samples, if they differ.
        test: The loss on test samples, which no node holds.
        initial_point: The start of primal rules, if a run has chosen one.
    """

    objectives: Objective
    strong_convexity: Float[Array, " n"] | None
    smoothness: Float[Array, " n"] | None
    n: int = static()
    dual_init: Array | None = None
    penalty: Penalty | None = None
    compressed: Objective | None = None
    estimated: bool = static(default=False)
    rows: FlatSamples | None = dataclasses.field(default=None, kw_only=True, repr=False)
    test: HeldOut | None = optional()
    initial_point: InitialPoint | None = optional()
    row_counts: Int[Array, " n"] | None = dataclasses.field(default=None, kw_only=True, repr=False)

    @property
    def size(self) -> int:
        unread = jax.tree.leaves((self.rows, self.test, self.initial_point))
        return super().size - sum(map(np.size, unread))

    @property
    def rows_per_gradient(self) -> int | Array:
        return (self.samples or self.n) // self.n if self.row_counts is None else self.row_counts

    def require_fit(self, graph: Network) -> None:
        if not isinstance(graph, Graph):
            raise InputError("this problem needs a graph with edges, such as graphs.regular")
        if self.n != graph.n:
            raise InputError(f"the problem has {self.n} nodes and the graph {graph.n}: match them")
        limits.require_within(
            graph.num_edges * self.dim,
            limits.VALUES,
            f"values along {graph.num_edges:,} edges with d = {self.dim:,}",
            "use a sparser graph, or fewer features",
        )

    def local(self, node: ArrayLike) -> Objective:
        """Returns the function of one node."""
        return rows_at(self.objectives, node)

    def gradients(self, theta: PerNodeVectors) -> PerNodeVectors:
        """Returns ∇f_i(θ_i) at every node."""
        return self.objectives.each(lambda local, own: local.gradient(own), theta)

    def argmins(self, y: PerNodeVectors, start: PerNodeVectors) -> PerNodeVectors:
        """Returns ∇f_i*(y_i) at every node."""
        return self.objectives.each(lambda local, *own: local.argmin(*own), y, start)

    def prox(self, centre: Vector, step: Number, node: ArrayLike | None = None) -> Vector:
        """Returns argmin g(θ) + |θ - centre|² / (2 step), with the g of `node` if they differ."""
        return centre if self.penalty is None else self.penalty.prox(centre, step)

    def proxes(self, centres: PerNodeVectors, steps: ArrayLike) -> PerNodeVectors:
        """Returns `prox` at every node, with one step or a step per node."""
        return jax.vmap(self.prox)(centres, jnp.broadcast_to(steps, self.n))

    @property
    def total(self) -> Objective:
        """Σ f_i as one function."""
        return self.objectives.pooled() if self.compressed is None else self.compressed

    @property
    def total_needs_data(self) -> bool:
        """Whether `total` reads every node's data. If not, it costs as little as one f_i."""
        return self.compressed is None and not self.objectives.pools

    @property
    def total_penalty(self) -> Penalty | None:
        return None if self.penalty is None else self.penalty.times(self.n)

    def value(self, point: Vector) -> Scalar:
        smooth = self.total.value(point)
        return smooth if self.penalty is None else smooth + self.n * self.penalty.value(point)

    @checked
    def optimum(self) -> Vector:
        return central.minimiser(self.total, self.total_penalty, jnp.zeros(self.dim, self.dtype))

    def certifies(self, optimum: Vector) -> Flag:
        bound = central.suboptimality_bound(self.total, self.total_penalty, optimum)
        return central.is_negligible(bound, self.value(optimum), self.value(0 * optimum))

    def is_nonconvex(self, optimum: Vector) -> Flag:
        """Tests Σ f_i for negative curvature, and restarts the solver to seek a lower point.

        A penalty's value means nothing outside its domain, so only the restarts test it.
        """
        minimise = functools.partial(central.minimiser, self.total, self.total_penalty)
        is_curved = convexity.has_negative_curvature(self.total.value, optimum, 0 * optimum)
        return is_curved | convexity.has_lower_point(self.value, minimise, optimum)

    def excesses(self, theta: PerNodeVectors, optimum: Vector) -> Float[Array, " n"]:
        """Returns F(θ_i) - F* for the whole sum F, as a divergence, which does not cancel."""
        smooth = self.total.divergences(theta, optimum)
        if self.penalty is None:
            return smooth
        return smooth + self.n * self._penalty_divergences(theta, optimum)

    def _penalty_divergences(self, theta: PerNodeVectors, optimum: Vector) -> Float[Array, " n"]:
        assert self.penalty is not None
        subgradient = -self.total.gradient(optimum) / self.n
        return jax.vmap(self.penalty.divergence, (0, None, None))(theta, optimum, subgradient)

    def metrics(
        self, theta: PerNodeVectors, optimum: Vector | None = None, *, dual: bool = False
    ) -> dict[str, Scalar]:
        return super().metrics(theta, optimum, dual=dual) | {"consensus": consensus_error(theta)}

    def errors(self, theta: PerNodeVectors, optimum: Vector, *, dual: bool) -> Errors:
        """Measures both gaps as sums of Bregman divergences, which do not cancel near θ*."""
        each = self.objectives.each
        gap = suboptimality = each(lambda local, own: local.divergence(own, optimum), theta).sum()
        if dual and not self.objectives.is_quadratic:
            gap = each(lambda local, own: local.divergence(optimum, own), theta).sum()
        if self.penalty is not None:
            gap = suboptimality = suboptimality + self._penalty_divergences(theta, optimum).sum()
        return Errors(gap, suboptimality, consensus_error(theta))

    def details(self, theta: PerNodeVectors) -> dict[str, Array]:
        return {"mean_theta": theta.mean(axis=0)}

    def test_scores(self, theta: PerNodeVectors) -> dict[str, Scalar]:
        return {} if self.test is None else self.test.scores(theta.mean(axis=0))

    def test_details(self, theta: PerNodeVectors, optimum: Vector) -> dict[str, Scalar]:
        if self.test is None:
            return {}
        scores = lax.map(self.test.scores, jnp.vstack([theta, optimum]))
        of_nodes = {f"node_{name}": each[:-1].mean() for name, each in scores.items()}
        return of_nodes | {f"optimum_{name}": each[-1] for name, each in scores.items()}

    def edge_smoothness(self, graph: Graph) -> Float[Array, " E"]:
        """Returns each edge's L_ℓ: λ_max(H_i⁻¹ + H_j⁻¹) for quadratics, else 1/μ_i + 1/μ_j."""
        xp = namespace(self, graph)
        inverse = getattr(self.objectives, "inverse", None)
        if inverse is None:
            if self.strong_convexity is None:
                raise InputError("L_ℓ needs the problem's strong_convexity: give it")
            constants = (1 / xp.asarray(self.strong_convexity)[graph.edges]).sum(axis=1)
            return xp.where(graph.edge_mask, constants, 0)

        def largest(ends: Array) -> Array:
            return xp.linalg.eigvalsh(xp.asarray(inverse)[ends].sum(axis=-3))[..., -1]

        size = max(1, _ENTRIES_AT_ONCE // self.dim**2)
        if xp is jnp:
            constants = lax.map(largest, graph.edges, batch_size=size)
        else:
            firsts = range(0, graph.num_edges, size)
            constants = np.concatenate([largest(graph.edges[at : at + size]) for at in firsts])
        return xp.where(graph.edge_mask, constants, 0)


def consensus_error(theta: PerNodeVectors) -> Scalar:
    """Returns the mean squared distance of the nodes' θ from their mean."""
    deviations = theta - theta.mean(axis=0)
    return dot(deviations, deviations).mean()

"""Pairwise coordinate descent under linear constraints (Reddi, Hefny, Downey, Dubey and Sra)."""

from dataclasses import field
from typing import Literal, NamedTuple, Self, cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, UInt32

from jaxcd._arrays import Index, Number, is_concrete
from jaxcd._pytree import static
from jaxcd._random import pick_index, random_index
from jaxcd._xla.indexing import row
from jaxcd.errors import ArgumentError, require_choice, require_count, require_flag
from jaxcd.graphs import Graph, Link, Network
from jaxcd.graphs.cliques import is_complete
from jaxcd.kernels import pairs
from jaxcd.kernels.svm import ActiveSet, SvmPoint
from jaxcd.problems import Problem
from jaxcd.problems.constraints.blocks import BlockProblem, Constrained, FiniteSum, SeparableBlocks
from jaxcd.problems.constraints.coupling import DenseCoupling
from jaxcd.problems.constraints.svm import Svm
from jaxcd.protocol import Actor, Info, Overlap, Reach, Rule, Turn, named
from jaxcd.protocol.arguments import checked_float
from jaxcd.protocol.knobs import knob
from jaxcd.protocol.links import random_link
from jaxcd.rules.accelerated.alias import AliasTable, alias_table
from jaxcd.rules.setwise.selections import NAMED

Selection = Literal["uniform", "active", "neighbour", "lipschitz", "greedy", "greedy_lipschitz"]

# These selections compare all of a node's partners. The others know their pair before they read.
_SETWISE = ("lipschitz", "greedy", "greedy_lipschitz")
_MAX_STORED_VALUES = 2**22  # of the edges' inverses, in one run
_MAX_STALENESS = 1000
_STOCHASTIC_STEP = 0.3


class PairwiseState(NamedTuple):
    point: pairs.PairPoint
    recent: pairs.RecentUpdates | None
    active: ActiveSet | None


class Pairwise(Rule[Constrained, Network]):
    """Holds the arguments of `pairwise`, followed by the fields that a clock and `prepare` set."""

    heeds_loss = True
    factor: Number = knob(1.0, 0.004, 250, name="step")
    selection: str | None = static(default=None)
    curvature: str | None = static(default=None)
    stochastic: bool = static(default=False)
    staleness: int = static(default=0)
    workers: int = static(default=0)
    exclusive: bool = static(default=True)
    draws_edges: bool = static(default=False)
    stores_inverses: bool = static(default=False)

    @property
    def actor(self) -> Actor:  # type: ignore[override]
        return Actor.EDGE if self.draws_edges else Actor.NODE

    def objection(self, problem: Problem, graph: Network) -> str | None:
        if not isinstance(problem, Constrained):
            return "minimises only under linear constraints, as in problem=constrained_quadratic"
        is_svm = isinstance(problem, Svm)
        if problem.is_composite and not is_complete(graph):
            reason = "stalls short of the optimum with a box or penalty"
            return f"{reason}, unless the graph is complete: use graph=clique"
        if problem.is_composite and self.staleness:
            return "could leave a box or penalty's domain with stale blocks: set staleness=0"
        if problem.is_composite and not self.exclusive:
            reason = "could leave a box or penalty's domain unless both blocks are locked"
            return f"{reason}: set locking=double"
        if self.stochastic and not isinstance(problem, FiniteSum):
            example = "problem=constrained_least_squares"
            return f"with stochastic=true needs a mean over samples, as in {example}"
        if self.selection == "active" and not is_svm:
            return "with selection=active needs an SVM: choose another"
        if self.curvature == "exact" and not is_svm:
            return "with curvature=exact needs an SVM: choose sum"
        if self.curvature == "max" and not isinstance(problem, SeparableBlocks):
            return "with curvature=max needs an f that is separable over blocks: choose sum"
        if self.workers and self.staleness:
            return "gets its staleness from the workers' overlap: set staleness=0"
        if self.workers and self.selection in _SETWISE:
            hint = "with workers, choose the selection uniform, neighbour or active"
            return f"must lock its pair before it reads: {hint}"
        return None

    def prepare(self, problem: Constrained, graph: Network) -> Self:
        is_svm, listed = isinstance(problem, Svm), isinstance(graph, Graph)
        selection = self.selection or ("active" if is_svm else "uniform")
        curvature = self.curvature or ("exact" if is_svm else "sum")
        # In a clique, a uniform node with a uniform partner is a uniform edge.
        draws_edges = listed and selection == "uniform"
        ready = self.replace(selection=selection, curvature=curvature, draws_edges=draws_edges)
        coupling = getattr(problem, "coupling", None)
        if not listed or problem.is_composite or not isinstance(coupling, DenseCoupling):
            return ready.replace(stores_inverses=False)
        values = graph.num_edges * coupling.grams[0].size
        return ready.replace(stores_inverses=values <= _MAX_STORED_VALUES)

    def for_workers(self, slots: int, *, exclusive: bool) -> Self:
        return self.replace(workers=slots, exclusive=exclusive)

    def init(self, problem: Constrained, graph: Network) -> PairwiseState:
        point: pairs.PairPoint
        if isinstance(problem, Svm):
            w = jnp.zeros(problem.dim, problem.dtype)
            point = SvmPoint(jnp.zeros(graph.n, w.dtype), w, w)
        else:
            assert isinstance(problem, BlockProblem)
            inverses = None
            if self.stores_inverses:
                coupling = cast(DenseCoupling, problem.coupling)
                inverses = coupling.edge_inverses(cast(Graph, graph).edges)
            point = pairs.BlockPoint(jnp.asarray(problem.start), inverses)
        recent = None
        if slots := self.workers or self.staleness:
            changes = jnp.zeros((slots, 2, point.theta.shape[1]), problem.dtype)
            recent = pairs.RecentUpdates(jnp.zeros((slots, 2), jnp.int32), changes)
        active = ActiveSet.full(graph.n) if self.selection == "active" else None
        return PairwiseState(point, recent, active)

    def theta(self, problem: Constrained, state: PairwiseState) -> Array:
        return state.point.theta

    def draw_actor(self, graph: Network, state: PairwiseState, word: UInt32[Array, ""]) -> Index:
        if state.active is None:
            return super().draw_actor(graph, state, word)
        return row(state.active.members, random_index(word, state.active.size))

    def next_link(self, graph: Network, state: PairwiseState, turn: Turn) -> Link:
        if state.active is not None:
            return state.active.link(turn.actor, turn.draw)
        if self.draws_edges:
            return cast(Graph, graph).edge_link(turn.actor)
        return random_link(graph, turn.actor, turn)

    def step(
        self, problem: Constrained, graph: Network, state: PairwiseState, turn: Turn
    ) -> tuple[PairwiseState, Info]:
        point, recent, active = state
        overlap = self._random_delay(turn) if self.staleness else turn.overlap
        size = jnp.asarray(self.factor, turn.draw.dtype)
        if self.stochastic:
            size /= jnp.sqrt(jnp.asarray(turn.iteration + 1, size.dtype))
        sample = pick_index(turn.draws(1)[0], problem.samples or 0) if self.stochastic else None
        unseen = None if overlap is None else overlap.unseen
        context = pairs.PairContext(size, sample, recent, unseen, str(self.curvature))
        if self.selection in _SETWISE:
            edges = pairs.PairCandidates(graph, turn.actor, point, problem=problem, context=context)
            link = NAMED[self.selection].choose(edges, turn.draw)
        else:
            link = self.next_link(graph, state, turn)

        point, change = point.move(problem, link, context, turn.delivered)

        if recent is not None and overlap is not None:
            recent = recent.with_update(overlap.slot, link, change)
        if active is not None:
            active = active.after_step(cast(Svm, problem), cast(SvmPoint, point))
        is_greedy = self.selection in ("greedy", "greedy_lipschitz")
        nodes = graph.degree(link.node) + 1 if is_greedy else 2
        reach = Reach.NEIGHBOURHOOD if is_greedy else Reach.PAIR
        info = Info(link, nodes, nodes, reach, samples=nodes if self.stochastic else None)
        return PairwiseState(point, recent, active), info

    def _random_delay(self, turn: Turn) -> Overlap:
        """Draws the one iterate that both ends read, 0 to τ steps old. The slots form a ring."""
        delay = pick_index(turn.draws(2)[1], self.staleness + 1)
        ages = (turn.iteration - 1 - jnp.arange(self.staleness)) % self.staleness
        return Overlap(turn.iteration % self.staleness, jnp.stack([ages < delay] * 2))


class WeightedPairwise(Pairwise):
    """Pairwise descent that draws edges in proportion to the user's `shares`."""

    shares: Float[Array, " E"] = field(kw_only=True)
    table: AliasTable | None = field(default=None, kw_only=True)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        if objection := super().objection(problem, graph):
            return objection
        if not isinstance(graph, Graph):
            is_svm = isinstance(problem, Svm)  # which the command line always puts on a clique
            hint = "drop them, or use graphs.complete in Python" if is_svm else "use graph=complete"
            return f"with probabilities needs listed edges, which a clique lacks: {hint}"
        edges = graph.real_edges if is_concrete(graph) else graph.num_edges
        if (count := len(self.shares)) != edges:
            return f"has {count} probabilities for {edges} edges: give one for each"
        return None

    def prepare(self, problem: Constrained, graph: Network) -> Self:
        table = alias_table(self.shares / self.shares.mean())
        return super().prepare(problem, graph).replace(table=table)

    def draw_actor(self, graph: Network, state: PairwiseState, word: UInt32[Array, ""]) -> Index:
        assert self.table is not None
        return self.table.draw(word, self.actors(graph))


@named
def pairwise(
    step: Number | None = None,
    selection: Selection | None = None,
    *,
    curvature: Literal["sum", "max", "exact"] | None = None,
    stochastic: bool = False,
    staleness: int = 0,
    probabilities: ArrayLike | None = None,
) -> Rule:
    """Moves an edge's two blocks so that Σ A_i x_i stays 0 (Reddi et al., Algorithms 1 and 2):

        (x_i, x_j) += argmin <∇_ij f, d> + L_ij |d|²/(2α) + h(x + d)   with   A_i d_i + A_j d_j = 0

    It solves `problems.constrained` and `problems.svm`. A problem with an h needs a complete graph.

    Args:
        step: α. By default 1/(1 + staleness), times 0.3 if stochastic.
        selection: "uniform" draws an edge. "active", an SVM's default, draws from the variables
            that may still move. Otherwise a uniform node picks its partner: at random
            ("neighbour"), in proportion to L_ij ("lipschitz"), or by the Gauss-Southwell rules
            "greedy" and "greedy_lipschitz".
        curvature: L_ij is L_i + L_j ("sum"), or the larger of the two if f is separable ("max").
            "exact", an SVM's default, searches the line exactly.
        stochastic: Use one random sample's gradient, and the step α/√(k + 1).
        staleness: τ. The gradient is that of an iterate from 0 to τ steps old, drawn uniformly.
        probabilities: p_ij, up to a factor: a positive number for each of `graph.edges`. They
            replace the equal ones of the selection "uniform".
    """
    if selection is not None:
        require_choice("selection", selection, ("uniform", "active", "neighbour", *_SETWISE))
    if curvature is not None:
        require_choice("curvature", curvature, ("sum", "max", "exact"))
    require_flag("stochastic", stochastic)
    require_count("staleness", staleness, least=0, most=_MAX_STALENESS)
    if step is None:
        step = (_STOCHASTIC_STEP if stochastic else 1.0) / (1 + staleness)
    step = checked_float("step", step, above=0)
    if probabilities is None:
        return Pairwise(step, selection, curvature, stochastic, int(staleness))
    if selection not in (None, "uniform"):
        complaint = "draws no edge, so it would ignore the probabilities; drop one of the two"
        raise ArgumentError("selection", selection, complaint)
    shares = pairs.relative_probabilities(probabilities)
    return WeightedPairwise(step, "uniform", curvature, stochastic, int(staleness), shares=shares)

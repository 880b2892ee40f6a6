"""The optional methods of a rule. A rule has one of these abilities if it defines the methods."""

from typing import Protocol, Self, TypeGuard, TypeVar, runtime_checkable

from jaxtyping import Array, PyTree

from jaxcd._arrays import Index
from jaxcd.graphs import Link, Network
from jaxcd.problems import Problem
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.rule import Rule, Turn

Ability = TypeVar("Ability")


@runtime_checkable
class HasSetupCosts(Protocol):
    def setup_costs(self, problem: Problem, graph: Network, state: PyTree) -> Costs:
        """Returns what the first state cost, usually as `Costs.implied_by(vectors=...)`."""


@runtime_checkable
class HasUnusedSettings(Protocol):
    def unused_settings(self) -> list[str]:
        """Returns the arguments that do not apply, or that a knob stands in for."""


@runtime_checkable
class DrawsMinibatches(Protocol):
    def reads_rows(self, problem: Problem) -> bool:
        """Returns whether the rule draws minibatches of the problem's samples."""


@runtime_checkable
class Walks(Protocol):
    """A rule whose actors are tokens that move from node to node."""

    def holder(self, state: PyTree, actor: Index) -> Index:
        """Returns the node at whose wake-up a token acts."""


@runtime_checkable
class Overlaps(Protocol):
    """A rule whose steps can overlap in time, on `clocks.workers`."""

    def for_workers(self, slots: int, *, exclusive: bool) -> Self | None:
        """Returns a form that obeys `turn.overlap`. With `exclusive`, steps share no node."""

    def next_link(self, graph: Network, state: PyTree, turn: Turn) -> Link:
        """Returns the link that the step will use, so that a worker can lock it first."""


@runtime_checkable
class AdaptsToDelays(Protocol):
    def for_delays(self, delays: Array) -> Self:
        """Returns the rule adapted to each edge's delay, which the clock gives."""


@runtime_checkable
class HasDetails(Protocol):
    def details(self, graph: Network, state: PyTree) -> dict[str, Array]:
        """Returns what to keep of the last state. Scalars become columns of a sweep's tables."""


@runtime_checkable
class HasRateRange(Protocol):
    def rate_range(self, problem: Problem, graph: Network) -> tuple[float, float] | None:
        """Returns the bounds that a theorem gives for the rule's rate, if one does."""


def has(rule: object, ability: type[Ability]) -> TypeGuard[Ability]:
    return issubclass(type(rule), ability)


def setup_costs(rule: Rule, problem: Problem, graph: Network, state: PyTree) -> Costs:
    """Returns what a rule declares that its first state cost."""
    costs = Costs.implied_by()
    if has(rule, HasSetupCosts):
        costs = rule.setup_costs(problem, graph, state)
    # A user's rule may also declare single amounts.
    if vectors := getattr(type(rule), "setup_vectors", None):
        costs = costs.replace(vectors=vectors(rule, problem, graph, state))
    if gradients := getattr(type(rule), "setup_gradients", None):
        costs = costs.replace(gradients=gradients(rule, state))
    if bits_and_samples := getattr(type(rule), "setup_bits_and_samples", None):
        bits, samples = bits_and_samples(rule, state)
        costs = costs.replace(bits=bits, samples=samples)
    return costs

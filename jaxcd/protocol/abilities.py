"""What only some rules have. A rule gains an ability by defining its methods."""

from typing import Any, Protocol, Self, TypeGuard, TypeVar, runtime_checkable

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
        """Returns what was spent to build the first state."""


@runtime_checkable
class HasUnusedSettings(Protocol):
    def unused_settings(self) -> list[str]:
        """Returns the arguments that do not apply, or that a knob stands in for."""


@runtime_checkable
class DrawsRows(Protocol):
    def reads_rows(self, problem: Any) -> bool:
        """Whether it needs the `rows` that a problem keeps beside its functions."""


@runtime_checkable
class Walks(Protocol):
    """Its actors are tokens, which a clock must find."""

    def holder(self, state: Any, actor: Index) -> Index:
        """The node at whose wake-up a token acts."""


@runtime_checkable
class Overlaps(Protocol):
    """Its steps can run at once, on `clocks.workers`."""

    def for_workers(self, slots: int, *, exclusive: bool) -> Self | None:
        """The rule in a form that heeds `turn.overlap`. With `exclusive`, steps share no node."""

    def next_link(self, graph: Network, state: Any, turn: Turn) -> Link:
        """The link that the step will use, so that a worker can lock it first."""


@runtime_checkable
class HeedsDelays(Protocol):
    def for_delays(self, delays: Array) -> Self:
        """The rule, told each edge's delay by the clock."""


@runtime_checkable
class Reports(Protocol):
    def details(self, graph: Network, state: Any) -> dict[str, Array]:
        """What to keep of the last state. Scalars become columns of a sweep's tables."""


@runtime_checkable
class HasRateRange(Protocol):
    def rate_range(self, problem: Problem, graph: Network) -> tuple[float, float] | None:
        """The ends between which a theorem places its rate, if one does."""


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

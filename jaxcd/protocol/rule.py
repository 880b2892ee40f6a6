"""The interface between the engine and a method: `Rule`, and what its step takes and reports."""

import abc
import enum
import functools
import inspect
import math
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, ParamSpec, Self, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree, UInt32

from jaxcd._arrays import Index, Scalar
from jaxcd._pytree import Pytree, host_only, static
from jaxcd._random import fold_in_bits, random_fraction, random_index
from jaxcd.errors import ArgumentError
from jaxcd.graphs import Graph, Link, Network
from jaxcd.networks import Links
from jaxcd.problems import Problem
from jaxcd.protocol.costs import Costs


class Actor(enum.Enum):
    """What takes a step."""

    NODE = "node"
    EDGE = "edge"
    TOKEN = "token"
    ALL = "round"


@jax.tree_util.register_static
class Reach(enum.Enum):
    """The nodes that an exchange needs, and that a clock blocks while it lasts."""

    PAIR = "the two ends of the link"
    NEIGHBOURHOOD = "the link's node and all its neighbours"
    ALL = "every node"


class Overlap(NamedTuple):
    """How a step overlaps with recent ones, which the rule keeps in slots.

    Attributes:
        slot: Where to keep this step's update.
        unseen: The slots whose updates had not landed when each end of the link was read.
    """

    slot: Index
    unseen: Bool[Array, "2 slots"]


class Turn(Pytree):
    """What the engine hands to one step.

    Attributes:
        iteration: How many steps came before.
        actor: The node, edge or token whose turn it is. Rules with one kind of actor see the same
            ones at one seed.
        draw: A uniform number in [0, 1) for the rule's own choice.
        seed: The source of `draws`.
        delivered: False if the clock loses this exchange.
        overlap: Set by a clock whose steps run at once, for a rule from `for_workers`.
        links: Which links are up, and their noise, unless the network is fixed and exact.
    """

    iteration: Index
    actor: Index
    draw: Scalar
    seed: UInt32[Array, "2"] | None = None
    delivered: bool | Array = True
    overlap: Overlap | None = None
    links: Links | None = None

    def draws(self, count: int) -> Float[Array, " count"]:
        """Returns more uniform numbers, for a rule that needs more than `draw`."""
        assert self.seed is not None
        return random_fraction(fold_in_bits(self.seed, jnp.arange(count))[:, 0], self.draw.dtype)


class Info(NamedTuple):
    """What one step reports: the nodes that it used, and its costs.

    Attributes:
        link: The edge that the step used. Its index is -1 if the step used none or many.
        vectors: How many vectors of length d the step sent.
        gradients: How many local gradients it took. A local argmin or prox counts as one.
        reach: The nodes that it needed.
        rounds: How many exchanges of messages followed one another.
        bits: How many bits it sent. By default these are d floats for each vector.
        samples: How many samples it read. By default each gradient reads all the samples of a
            node: of every node alike if the reach is `ALL`, and otherwise of the link's two ends
            in alternation.
        extra: The amounts of any further fields of `Costs`, by name.
    """

    link: Link
    vectors: ArrayLike
    gradients: ArrayLike
    reach: Reach = Reach.PAIR
    rounds: ArrayLike = 1
    bits: ArrayLike | None = None
    samples: ArrayLike | None = None
    extra: dict[str, ArrayLike] | None = None

    @classmethod
    def of(cls, costs: Costs, link: Link, reach: Reach) -> Self:
        """Returns the report of a step that has these costs."""
        own = {name: each for name, each in vars(costs).items() if name in cls._fields}
        extra = {name: each for name, each in vars(costs).items() if name not in own}
        return cls(link, reach=reach, extra=extra or None, **own)

    def costs(self, problem: Problem) -> Costs:
        """Returns the step's costs. Those that follow from the others are not yet resolved."""
        samples = self.samples
        are_nodes_alike = isinstance(problem.rows_per_gradient, int)
        if samples is None and not are_nodes_alike and self.reach is not Reach.ALL:
            count, (node, partner, _) = jnp.asarray(self.gradients), self.link
            samples = (count + 1) // 2 * problem.rows_read(node)
            samples += count // 2 * problem.rows_read(partner)
        extra = self.extra or {}
        return Costs(self.vectors, self.gradients, self.rounds, self.bits, samples, **extra)


class Origin(NamedTuple):
    """A rule's name, and the settings that its user chose."""

    name: str
    given: dict[str, object]

    def __str__(self) -> str:
        texts = {key: getattr(each, "__name__", each) for key, each in self.given.items()}
        settings = ", ".join(f"{key}={text}" for key, text in texts.items())
        return f"{self.name} ({settings})" if settings else self.name


Arguments = ParamSpec("Arguments")
P = TypeVar("P", bound=Problem)
G = TypeVar("G", bound=Network)


class Rule(Pytree, abc.ABC, Generic[P, G]):
    """An algorithm. Its fields are its settings, and runs that differ only in them can batch.

    `P` and `G` are the kinds of problem and graph that `objection` accepts. The optional methods
    are described in `jaxcd.protocol.abilities`.
    """

    actor: ClassVar[Actor] = Actor.NODE
    # Whether θ comes from a point of the dual, so that the run's gap is the dual's.
    dual: ClassVar[bool] = False
    # Whether `step` obeys `turn.delivered`. If not, the engine undoes a lost step, in O(n).
    heeds_loss: ClassVar[bool] = False
    # The network features, of "changes" and "noise", under which it is sound. Others are refused.
    tolerates: ClassVar[tuple[str, ...]] = ()

    _origin: Origin | None = host_only(default=None, kw_only=True)
    # This is part of the compiled program's key, so that changed code never runs an old program.
    _digest: str = static(default="", kw_only=True, repr=False)

    def objection(self, problem: Problem, graph: Network) -> str | None:
        """Returns why the rule cannot solve the problem, as words that follow its name, or None."""
        return None

    def network_use(self, problem: Problem) -> tuple[Collection[str], Collection[str]]:
        """Returns the network features that `step` simulates, and those that it tolerates."""
        return self.tolerates, self.tolerates

    def start_reads(self, problem: P) -> Collection[str]:
        """Returns which of "first_theta" and "first_argmins" the rule starts from.

        The engine charges a local solve at every node for the second, and `initial_point` decides
        the first. A dual rule is taken to start from the second, unless it has `setup_gradients`.
        """
        return ["first_argmins"] if self.dual and not hasattr(type(self), "setup_gradients") else []

    def prepare(self, problem: P, graph: G) -> Self:
        """Computes what needs NumPy or SciPy, before compiling. A second call changes nothing."""
        return self

    @abc.abstractmethod
    def init(self, problem: P, graph: G) -> PyTree:
        """Returns the state before the first step."""

    @abc.abstractmethod
    def step(self, problem: P, graph: G, state: PyTree, turn: Turn) -> tuple[PyTree, Info]:
        """Takes one step, which touches only the rows of the nodes involved, and reports on it."""

    def theta(self, problem: P, state: PyTree) -> Array:
        """Returns each node's estimate of the minimiser."""
        return state.theta

    def guaranteed_rate(self, problem: P, graph: G) -> float:
        """Returns ρ if a theorem bounds the expected gap by a multiple of (1 - ρ)^k, or NaN."""
        return math.nan

    def actors(self, graph: G) -> ArrayLike:
        """Returns how many nodes, edges or tokens can take a step."""
        return cast(Graph, graph).real_edges if self.actor is Actor.EDGE else graph.n

    def draw_actor(self, graph: G, state: PyTree, word: UInt32[Array, ""]) -> Index:
        """Returns the actor of the next step, from 32 random bits."""
        return random_index(word, self.actors(graph))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., object]:
            """Lets callers use some optional methods on any rule, as earlier releases did."""
            if name in _DEFAULT_METHODS:
                return functools.partial(_DEFAULT_METHODS[name], self)
            return object.__getattribute__(self, name)


_DEFAULT_METHODS = {
    "setup_vectors": lambda rule, problem, graph, state: (
        rule.setup_costs(problem, graph, state).vectors if hasattr(rule, "setup_costs") else 0
    ),
    "holder": lambda rule, state, actor: actor,
    "for_workers": lambda rule, slots, exclusive: None,
}


def named(build: Callable[Arguments, Rule]) -> Callable[Arguments, Rule]:
    """Makes the rules that a function builds remember its name and its arguments."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def built(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Rule:
        rule, given = build(*args, **kwargs), signature.bind(*args, **kwargs).arguments
        if "batch" in given and given.get("estimator") is not None:
            hint = "sets the batch itself, so give either batch or estimator"
            raise ArgumentError("estimator", given["estimator"], hint)
        return rule.replace(_origin=Origin(build.__name__, given))

    return built

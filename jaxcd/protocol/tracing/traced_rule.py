"""What `Rounds` and `Exchanges` share: the start, the estimate, and learning what a rule needs."""

import abc
import pickle
import random
from collections.abc import Mapping
from dataclasses import field
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxcd._user_code import program_digest
from jaxcd.errors import InputError, cause_of
from jaxcd.graphs import Graph, Network
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus, PerNodeVectors
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.net import Net
from jaxcd.protocol.rule import Rule
from jaxcd.protocol.tracing import minibatches
from jaxcd.protocol.tracing.channel import Channel
from jaxcd.protocol.tracing.fields import SHARED_NAMES, settle_fields
from jaxcd.protocol.tracing.handler import CONSTANTS, EVALUATIONS, Handler, HandlerState, WarmStarts
from jaxcd.protocol.tracing.operations import interpret, operations_in

# An estimate is not charged, so it may only read what a node already has.
_FREE = {"argmin", "prox", *CONSTANTS}


class TracedState(NamedTuple):
    """The state that a rule's own code sees, and what jaxcd keeps beside it.

    Attributes:
        own: What the rule's `start` and step return.
        constants: The values of the constants that the rule reads.
        warm_starts: The state of the local solvers, if the rule takes argmins.
        gradient_table: SAGA's table, if the rule uses it.
        remainder: The numbers that were sent and do not yet fill a whole vector.
        setup_costs: What the start cost.
    """

    own: PyTree
    constants: dict[str, PyTree]
    warm_starts: WarmStarts | None
    gradient_table: minibatches.GradientTable | None
    remainder: Array
    setup_costs: Costs

    def after(self, own: PyTree, handled: HandlerState, remainder: Array) -> Self:
        """Returns the state after a step."""
        return self._replace(
            own=own,
            warm_starts=handled.warm_starts,
            gradient_table=handled.gradient_table,
            remainder=remainder,
        )

    @property
    def theta(self) -> Any:
        return _first_entry(self.own)


class RuleSignature(NamedTuple):
    """What tracing a rule shows.

    Attributes:
        used: The names of its calls.
        state: The shapes and dtypes of its state.
        digest: The digest of its start, step and estimate.
        solves_to_estimate: Whether its θ takes a local argmin, even before the first step.
    """

    used: frozenset[str]
    state: Any
    digest: str
    solves_to_estimate: bool


_signatures: dict[type, dict[Any, RuleSignature]] = {}


def forget(kind: type) -> None:
    """Drops the traces of a class of rules."""
    _signatures.pop(kind, None)


class TracedRule(Rule[Consensus, Graph]):
    _constants: dict[str, Any] | None = field(default=None, kw_only=True, repr=False)

    def __init_subclass__(cls) -> None:
        base = next(each for each in cls.__mro__ if "_trace_step" in vars(each))
        settle_fields(cls, base)
        super().__init_subclass__()
        for name in set(SHARED_NAMES) & cls.__dataclass_fields__.keys():
            setattr(cls, name, getattr(base, name))

    @abc.abstractmethod
    def start(self, net: Net) -> Any:
        """The state before the first step: arrays with a row per node. Its calls are charged."""

    def estimate(self, net: Net, state: Any) -> PerNodeVectors:
        """Each node's θ: by default the state, its first entry, or a dict's "theta"."""
        return _first_entry(state)

    @abc.abstractmethod
    def _trace_step(self, net: Net, state: Any) -> tuple[Any, Any]:
        """The jaxpr of a step from a state of these shapes, and the shapes that it leads to."""

    def objection(self, problem: Problem, graph: Network) -> str | None:
        """Follows from the calls that the rule makes."""
        if not isinstance(problem, Consensus):
            return incompatibilities.not_consensus(problem)
        used = self._signature(problem).used
        if not used & EVALUATIONS and (objection := incompatibilities.not_averaging(problem)):
            return objection
        names = ("strong_convexity", "smoothness")
        return (
            (None if "prox" in used else incompatibilities.nonsmooth(problem))
            or (incompatibilities.singular(problem) if used & {"argmin", "first_argmins"} else None)
            or incompatibilities.unknown(problem, *(x for x in names if used & {x, f"local_{x}"}))
        )

    def prepare(self, problem: Consensus, graph: Graph) -> Self:
        if self._constants is not None:
            return self
        used, _, digest, _ = self._signature(problem)
        minibatches.mention_exactness(problem, used)
        constants = {
            name: CONSTANTS[name](problem, graph) for name in sorted(used & CONSTANTS.keys())
        }
        return self.replace(_constants=constants, _digest=digest)

    def init(self, problem: Consensus, graph: Graph) -> TracedState:
        ready, (used, shapes, *_) = self.prepare(problem, graph), self._signature(problem)
        constants = {k: jnp.asarray(v, problem.dtype) for k, v in (ready._constants or {}).items()}
        constants |= minibatches.facts(problem, used)
        channel = Channel.of(graph)
        handled, own = interpret(
            lambda: ready.start(net_of(problem)),
            Handler(problem, graph, constants, channel=channel),
            HandlerState(
                WarmStarts.of(problem, graph, used), minibatches.GradientTable.of(problem, used)
            ),
        )
        costs, remainder = handled.total_costs(channel.messages, problem.dim, jnp.int32(0))
        state = TracedState(None, constants, None, None, remainder, costs.resolve(problem))
        return state.after(like(shapes, own), handled, remainder)

    def start_reads(self, problem: Consensus) -> frozenset[str]:
        signature = self._signature(problem)
        implied = {"first_argmins"} if signature.solves_to_estimate else set()
        return signature.used & {"first_theta", "first_argmins"} | implied

    def reads_rows(self, problem: Consensus) -> bool:
        return bool(self._signature(problem).used & minibatches.READINGS)

    def setup_costs(self, problem: Problem, graph: Network, state: TracedState) -> Costs:
        return state.setup_costs

    def theta(self, problem: Consensus, state: TracedState) -> PerNodeVectors:
        _, theta = interpret(
            lambda own: self.estimate(net_of(problem), own),
            Handler(problem, None, state.constants),
            HandlerState(state.warm_starts),
            state.own,
        )
        return jnp.asarray(theta, problem.dtype)

    def _signature(self, problem: Consensus) -> RuleSignature:
        """Trace the rule on shapes alone, once for all runs that have those shapes."""
        net = net_of(problem)
        leaves, structure = jax.tree.flatten(self.replace(_constants=None, _digest=""))
        key = structure, tuple(map(jnp.shape, leaves)), net, jax.enable_x64.value
        signatures = _signatures.setdefault(type(self), {})
        if key not in signatures:
            found: list[RuleSignature] = []
            numbers = [jax.ShapeDtypeStruct(jnp.shape(x), _precision(x, net)) for x in leaves]
            try:
                jax.eval_shape(
                    lambda xs: found.append(jax.tree.unflatten(structure, xs)._traced(net)), numbers
                )
            except Exception as error:  # users' code can raise anything
                traced = isinstance(error, jax.errors.JAXTypeError)
                hint = (
                    "; this code is traced, so use jax.numpy, lax.cond and lax.fori_loop" * traced
                )
                raise InputError(
                    f"{type(self).__name__} fails: {cause_of(error).rstrip('.')}{hint}"
                ) from error
            signatures[key] = found[0]
        return signatures[key]

    def _traced(self, net: Net) -> RuleSignature:
        coins = _coins()
        opening, first = jax.make_jaxpr(lambda: self.start(net), return_shape=True)()
        if "key" in _names(opening):
            raise InputError("start has no random keys; draw in the step whose net.number is 0")
        # A count that starts as 0 may go on as a float.
        _, later = self._trace_step(net, first)
        _require_alike(first, later)
        state = jax.tree.map(
            lambda a, b: jax.ShapeDtypeStruct(a.shape, _common(a, b)), first, later
        )
        reading, theta = jax.make_jaxpr(lambda s: self.estimate(net, s), return_shape=True)(state)
        if getattr(theta, "shape", None) != (net.n, net.dim):
            raise InputError(
                f"θ must have shape {(net.n, net.dim)}; put it first, or in a dict as 'theta', "
                "or define estimate"
            )
        if paid := _names(reading) - _FREE:
            raise InputError(f"estimate may not ask for {min(paid)}; keep that in the state")
        jaxprs = opening, self._trace_step(net, state)[0], reading
        if _coins() != coins:
            raise InputError(
                "it draws from NumPy or random, which happens only once; use net.key()"
            )
        used = frozenset().union(*map(_names, jaxprs))
        digest = program_digest(jaxprs, jax.tree.leaves(self))
        return RuleSignature(used, state, digest, "argmin" in _names(reading))


def net_of(problem: Consensus) -> Net:
    return Net(problem.n, problem.dim, problem.dtype)


def like(pattern: Any, tree: Any) -> Any:
    """The tree in the dtypes of another."""
    return jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), pattern, tree)


def _first_entry(state: Any) -> Any:
    if isinstance(state, Mapping):
        return state.get("theta")
    return state[0] if isinstance(state, tuple | list) else getattr(state, "theta", state)


def _names(jaxpr: Any) -> frozenset[str]:
    return frozenset(kind.name for kind in operations_in(jaxpr.eqns))


def _coins() -> Any:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _precision(leaf: Any, net: Net) -> Any:
    dtype = jnp.result_type(leaf)
    return net.dtype if jnp.issubdtype(dtype, jnp.floating) else dtype


def _common(first: Any, later: Any) -> Any:
    return first.dtype if first.dtype == later.dtype else jnp.result_type(first, later)


def _require_alike(first: Any, later: Any) -> None:
    shapes = [jax.tree.map(lambda leaf: f"array{leaf.shape}", each) for each in (first, later)]
    if jax.tree.flatten(shapes[0]) != jax.tree.flatten(shapes[1]):
        before, after = (str(each).replace("'", "") for each in shapes)
        raise InputError(f"start returns {before}, but a step {after}; return the same from both")

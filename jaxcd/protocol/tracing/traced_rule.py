"""What `Rounds` and `Exchanges` share: the start, the estimate, and the rule's signature."""

import abc
import functools
import pickle
import random
from collections.abc import Hashable, Mapping
from dataclasses import field
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, PyTree

from jaxcd._arrays import PerNodeVectors
from jaxcd._user_code import program_digest
from jaxcd.errors import InputError, cause_of
from jaxcd.graphs import Graph, Network
from jaxcd.problems import Consensus, Problem
from jaxcd.protocol import incompatibilities
from jaxcd.protocol.costs import Costs
from jaxcd.protocol.net import Net
from jaxcd.protocol.rule import Rule
from jaxcd.protocol.tracing import minibatches
from jaxcd.protocol.tracing.channel import Channel
from jaxcd.protocol.tracing.fields import SHARED_NAMES, declare_fields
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

    def after(self, own: PyTree, after_calls: HandlerState, remainder: Array) -> Self:
        """Returns the state after a step."""
        starts, table = after_calls.warm_starts, after_calls.gradient_table
        return self._replace(own=own, warm_starts=starts, gradient_table=table, remainder=remainder)

    @property
    def theta(self) -> PyTree:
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
    state: PyTree
    digest: str
    solves_to_estimate: bool


# What tracing has found, by the rule's class: its signatures, or for a low-level rule its digests.
TRACED: dict[type, dict[Hashable, PyTree]] = {}


class TracedRule(Rule[Consensus, Graph]):
    """A rule that is written against `Net`. Its needs and its costs are found by tracing it."""

    _constants: dict[str, ArrayLike] | None = field(default=None, kw_only=True, repr=False)

    def __init_subclass__(cls) -> None:
        base = next(each for each in cls.__mro__ if "_trace_step" in vars(each))
        declare_fields(cls, base)
        super().__init_subclass__()
        for name in set(SHARED_NAMES) & cls.__dataclass_fields__.keys():
            setattr(cls, name, getattr(base, name))

    @abc.abstractmethod
    def start(self, net: Net) -> PyTree:
        """Returns the first state, as arrays with a row per node. Its calls are charged."""

    def estimate(self, net: Net, state: PyTree) -> PerNodeVectors:
        """Returns each node's θ: by default the state, its first entry, or a dict's "theta"."""
        return _first_entry(state)

    @abc.abstractmethod
    def _trace_step(self, net: Net, state: PyTree) -> tuple[ClosedJaxpr, PyTree]:
        """Returns the jaxpr of a step from a state of these shapes, and the next shapes."""

    def objection(self, problem: Problem, graph: Network) -> str | None:
        """Returns why the problem cannot serve the operations that the rule calls, or None."""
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
        minibatches.warn_if_exact(problem, used)
        names = sorted(used & CONSTANTS.keys())
        constants = {name: CONSTANTS[name](problem, graph) for name in names}
        return self.replace(_constants=constants, _digest=digest)

    def init(self, problem: Consensus, graph: Graph) -> TracedState:
        ready, (used, shapes, *_) = self.prepare(problem, graph), self._signature(problem)
        constants = {k: jnp.asarray(v, problem.dtype) for k, v in (ready._constants or {}).items()}
        constants |= minibatches.constants(problem, used)
        channel, starts = Channel.of(graph), WarmStarts.of(problem, graph, used)
        handler = Handler(problem, graph, constants, channel=channel)
        first = HandlerState(starts, minibatches.GradientTable.of(problem, used))
        after_calls, own = interpret(lambda: ready.start(net_of(problem)), handler, first)
        costs, remainder = after_calls.total_costs(channel.messages, problem, jnp.int32(0))
        state = TracedState(None, constants, None, None, remainder, costs.resolve(problem))
        return state.after(cast_like(shapes, own), after_calls, remainder)

    def start_reads(self, problem: Consensus) -> frozenset[str]:
        signature = self._signature(problem)
        implied = {"first_argmins"} if signature.solves_to_estimate else set()
        return signature.used & {"first_theta", "first_argmins"} | implied

    def reads_rows(self, problem: Consensus) -> bool:
        return bool(self._signature(problem).used & minibatches.NEED_SAMPLES)

    def setup_costs(self, problem: Problem, graph: Network, state: TracedState) -> Costs:
        return state.setup_costs

    # Earlier releases gave the parts of `setup_costs` by these three methods.
    def setup_vectors(self, problem: Problem, graph: Network, state: TracedState) -> ArrayLike:
        return state.setup_costs.vectors

    def setup_gradients(self, state: TracedState) -> ArrayLike:
        return state.setup_costs.gradients

    def setup_bits_and_samples(self, state: TracedState) -> tuple[ArrayLike | None, ...]:
        return state.setup_costs.bits, state.setup_costs.samples

    def theta(self, problem: Consensus, state: TracedState) -> PerNodeVectors:
        estimate = functools.partial(self.estimate, net_of(problem))
        handler = Handler(problem, None, state.constants)
        _, theta = interpret(estimate, handler, HandlerState(state.warm_starts), state.own)
        return jnp.asarray(theta, problem.dtype)

    def _signature(self, problem: Consensus) -> RuleSignature:
        """Traces the rule on shapes alone, once for all runs that have those shapes."""
        net = net_of(problem)
        leaves, structure = jax.tree.flatten(self.replace(_constants=None, _digest=""))
        key = structure, tuple(map(jnp.shape, leaves)), net, jax.enable_x64.value
        signatures = TRACED.setdefault(type(self), {})
        if key not in signatures:
            found: list[RuleSignature] = []
            numbers = [jax.ShapeDtypeStruct(jnp.shape(x), _precision(x, net)) for x in leaves]
            try:
                jax.eval_shape(
                    lambda xs: found.append(jax.tree.unflatten(structure, xs)._traced(net)), numbers
                )
            except Exception as error:  # users' code can raise anything
                message = f"{type(self).__name__} fails: {cause_of(error).rstrip('.')}"
                if isinstance(error, jax.errors.JAXTypeError):
                    message += "; this code is traced, so use jax.numpy, lax.cond and lax.fori_loop"
                raise InputError(message) from error
            signatures[key] = found[0]
        return signatures[key]

    def _traced(self, net: Net) -> RuleSignature:
        random_state = _random_state()
        start, first = jax.make_jaxpr(lambda: self.start(net), return_shape=True)()
        if "key" in _operation_names(start):
            raise InputError("start has no random keys; draw in the step whose net.number is 0")
        # A count that starts as 0 may go on as a float.
        _, later = self._trace_step(net, first)
        _require_alike(first, later)
        state = jax.tree.map(_common_shape, first, later)
        estimate, theta = jax.make_jaxpr(lambda s: self.estimate(net, s), return_shape=True)(state)
        if getattr(theta, "shape", None) != (net.n, net.dim):
            hint = "put it first, or in a dict as 'theta', or define estimate"
            raise InputError(f"θ must have shape {(net.n, net.dim)}; {hint}")
        if paid := _operation_names(estimate) - _FREE:
            raise InputError(f"estimate may not ask for {min(paid)}; keep that in the state")
        jaxprs = start, self._trace_step(net, state)[0], estimate
        if _random_state() != random_state:
            fault = "it draws from NumPy or random, which happens only once"
            raise InputError(f"{fault}; use net.key()")
        used = frozenset().union(*map(_operation_names, jaxprs))
        digest = program_digest(jaxprs, jax.tree.leaves(self))
        return RuleSignature(used, state, digest, "argmin" in _operation_names(estimate))


def net_of(problem: Consensus) -> Net:
    return Net(problem.n, problem.dim, problem.dtype)


def cast_like(pattern: PyTree, tree: PyTree) -> PyTree:
    """Returns the tree with the dtypes of `pattern`."""
    return jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), pattern, tree)


def _first_entry(state: PyTree) -> PyTree:
    if isinstance(state, Mapping):
        return state.get("theta")
    return state[0] if isinstance(state, tuple | list) else getattr(state, "theta", state)


def _operation_names(jaxpr: ClosedJaxpr) -> frozenset[str]:
    return frozenset(kind.name for kind in operations_in(jaxpr.eqns))


def _random_state() -> bytes:
    """Returns the state of Python's and NumPy's global generators."""
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _precision(leaf: ArrayLike, net: Net) -> DTypeLike:
    dtype = jnp.result_type(leaf)
    return net.dtype if jnp.issubdtype(dtype, jnp.floating) else dtype


def _common_shape(first: Array, later: Array) -> jax.ShapeDtypeStruct:
    dtype = first.dtype if first.dtype == later.dtype else jnp.result_type(first, later)
    return jax.ShapeDtypeStruct(first.shape, dtype)


def _require_alike(first: PyTree, later: PyTree) -> None:
    shapes = [jax.tree.map(lambda leaf: f"array{leaf.shape}", each) for each in (first, later)]
    if jax.tree.flatten(shapes[0]) != jax.tree.flatten(shapes[1]):
        before, after = (str(each).replace("'", "") for each in shapes)
        raise InputError(f"start returns {before}, but a step {after}; return the same from both")

"""Network operations: the calls that a rule makes, which are carried out after it is traced.

While a rule is traced, each call only adds an equation to its jaxpr. `interpret` then evaluates
that jaxpr, sends each call to a handler, and carries the handler's state through branches and
loops. So a call is charged as often as it runs, though the rule's code is pure and keeps no count.
"""

import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters import ad, batching
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Result
from jaxcd._xla import interpreter
from jaxcd._xla.interpreter import Atom, Carry, Equation, Jaxpr
from jaxcd._xla.native import map_batch


class Operation(NamedTuple):
    """What a rule asks for. `end` is 0 or 1 for one end of a pair, and None for all nodes."""

    name: str
    end: int | None = None


# Maps its state, an operation and the operands to its new state and the operation's results.
OperationHandler = Callable[[Carry, Operation, list[Array]], tuple[Carry, Sequence[ArrayLike]]]

# The digests in stored sweeps include the names of this primitive and of its parameters.
_CALL = core.Primitive("call_of_the_network")
_CALL.multiple_results = True
_CALL.def_abstract_eval(lambda *_, kind, results: [jax.core.ShapedArray(*each) for each in results])


def _call_sequentially(
    operands: Sequence[Array], axes: Sequence[int | None], **params: object
) -> tuple[list[Array], list[int]]:
    """Makes a separate call for each element of a rule's own `vmap`."""
    pairs = zip(operands, axes, strict=True)
    stacks = [each if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in pairs]
    batched = [axis is not None for axis in axes]
    results = map_batch(functools.partial(_CALL.bind, **params), batched, *stacks)
    return results, [0] * len(results)


def _refuse_derivative(*_: object, **params: object) -> NoReturn:
    raise TypeError("a call of the network has no derivative; differentiate around it")


batching.primitive_batchers[_CALL] = _call_sequentially
ad.primitive_jvps[_CALL] = _refuse_derivative


def call(
    operation: Operation, results: Sequence[tuple[tuple[int, ...], DTypeLike]], *operands: ArrayLike
) -> list[Array]:
    """Records an operation that returns arrays of the given shapes and dtypes."""
    shapes = tuple((shape, jax.dtypes.canonicalize_dtype(dtype)) for shape, dtype in results)
    return _CALL.bind(*operands, kind=operation, results=shapes)


_NEW_KEY = Operation("key")
_reads_stream = contextvars.ContextVar("reads_stream", default=True)


def new_key_data() -> Array:
    """Asks for the bits of a new random key, by reading a reference that stands for the stream.

    JAX takes a call without operands for a constant. Under `grad` it would move the call out of a
    `scan`, and `checkpoint` would repeat it. JAX does neither to this read.
    """
    return _key_stream()[...] if _reads_stream.get() else call(_NEW_KEY, [((2,), np.uint32)])[0]


@functools.cache
def _key_stream() -> jax.Ref:
    with jax.ensure_compile_time_eval():
        return jax.new_ref(np.zeros(2, np.uint32), kind="no_grad_no_remat")


def _is_key_stream(atom: Atom) -> bool:
    return atom.aval == jax.typeof(_key_stream())


def traced(function: Callable[..., Result], *args: object) -> tuple[core.ClosedJaxpr, Result]:
    """Returns the jaxpr of a rule's method, and the shapes of its results."""
    try:
        return jax.make_jaxpr(function, return_shape=True)(*args)
    except NotImplementedError:  # JAX cannot read a reference in a `cond` under `vmap`
        token = _reads_stream.set(False)
        try:
            return jax.make_jaxpr(lambda *own: function(*own), return_shape=True)(*args)
        finally:
            _reads_stream.reset(token)


def operations_in(equations: Iterable[Equation]) -> Iterator[Operation]:
    """Yields the operations that some equations ask for, at any depth."""
    for equation in interpreter.walk(equations):
        if equation.primitive is _CALL:
            yield equation.params["kind"]
        elif any(map(_is_key_stream, equation.invars)):
            yield _NEW_KEY


def interpret(
    function: Callable[..., Result], handler: OperationHandler[Carry], state: Carry, *args: object
) -> tuple[Carry, Result]:
    """Evaluates `function(*args)`, and sends each network operation to `handler`.

    Returns the handler's last state and the function's output.
    """
    jaxpr, shapes = traced(function, *args)
    state, results = interpret_jaxpr(jaxpr, handler, state, *jax.tree.leaves(args))
    return state, jax.tree.unflatten(jax.tree.structure(shapes), results)


def interpret_jaxpr(
    jaxpr: Jaxpr, handler: OperationHandler[Carry], state: Carry, *args: Array
) -> tuple[Carry, list[Array]]:
    """Works like `interpret`, for a function that is already traced."""

    def visit(state: Carry, equation: Equation, operands: list[Array]) -> tuple[Carry, list[Array]]:
        if equation.primitive is _CALL:
            state, results = handler(state, equation.params["kind"], operands)
            pairs = zip(results, equation.params["results"], strict=True)
            return state, [jnp.asarray(each, dtype) for each, (_, dtype) in pairs]
        if equation.primitive.name == "get" and _is_key_stream(equation.invars[0]):
            state, (key,) = handler(state, _NEW_KEY, [])
            return state, [jnp.asarray(key)]
        if not any(operations_in([equation])):
            return state, interpreter.apply(equation, operands)
        # The handler stands in for the stream, so None takes its place in branches and loops.
        inputs = zip(equation.invars, operands, strict=True)
        passed: list = [None if _is_key_stream(atom) else value for atom, value in inputs]
        return interpreter.apply_with_state(visit, state, equation, passed)

    return interpreter.evaluate_with_state(jaxpr, visit, state, *args)

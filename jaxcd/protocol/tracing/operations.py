"""Calls that a rule makes of the network, and that are carried out after its code is traced.

A call is only an equation of the rule's jaxpr. `interpret` reruns that jaxpr, hands each call to
a handler, and carries the handler's books through branches and loops. So a call is charged as
often as it runs, though the rule's own code is pure and keeps no count.
"""

import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching
from jaxtyping import Array

Books = TypeVar("Books")
Result = TypeVar("Result")
# Maps the books, the kind of call and its operands to the new books and the call's results.
OperationHandler = Callable[[Books, Any, list[Any]], tuple[Books, Sequence[Any]]]


class Kind(NamedTuple):
    """What is asked for, and at which end of a pair if not at all nodes."""

    name: str
    end: int | None = None


CALL = core.Primitive("call_of_the_network")
CALL.multiple_results = True
CALL.def_abstract_eval(lambda *_, kind, results: [jax.core.ShapedArray(*each) for each in results])


def _call_in_turn(operands: Sequence[Any], axes: Sequence[Any], **params: Any) -> Any:
    """Under a rule's own `vmap`, each lane makes a call of its own."""
    pairs = list(zip(operands, axes, strict=True))
    stacks = [None if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in pairs]

    def one(rows: list[Any]) -> Any:
        own = (whole if row is None else row for row, whole in zip(rows, operands, strict=True))
        return CALL.bind(*own, **params)

    results = lax.map(one, stacks)
    return results, [0] * len(results)


def _refuse_derivative(*_: Any, **params: Any) -> Any:
    raise TypeError("a call of the network has no derivative; differentiate around it")


batching.primitive_batchers[CALL] = _call_in_turn
ad.primitive_jvps[CALL] = _refuse_derivative


def call(kind: Kind, results: Sequence[tuple[tuple[int, ...], Any]], *operands: Any) -> Any:
    """Ask for arrays of the given shapes and dtypes."""
    shapes = tuple((shape, jax.dtypes.canonicalize_dtype(dtype)) for shape, dtype in results)
    return CALL.bind(*operands, kind=kind, results=shapes)


_reads_stream = contextvars.ContextVar("reads_stream", default=True)


def new_key_data() -> Array:
    """Asks for the words of a new random key, by reading a reference that stands for the stream.

    JAX takes a call without operands for a constant. Under `grad` it would move the call out of a
    `scan`, and `checkpoint` would repeat it. JAX does neither to this read.
    """
    return _key_stream()[...] if _reads_stream.get() else call(Kind("key"), [((2,), np.uint32)])[0]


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


@functools.cache
def _key_stream() -> jax.Ref:
    with jax.ensure_compile_time_eval():
        return jax.new_ref(np.zeros(2, np.uint32), kind="no_grad_no_remat")


def _is_key_stream(variable: core.Var | core.Literal) -> bool:
    return variable.aval == jax.typeof(_key_stream())


def kinds_in(jaxpr: Any) -> Iterator[Any]:
    """The kind of every call, at any depth."""
    for equation in jaxpr.eqns:
        yield from kinds_of(equation)


def kinds_of(equation: Any) -> Iterator[Any]:
    if equation.primitive is CALL:
        yield equation.params["kind"]
    elif any(map(_is_key_stream, equation.invars)):
        yield Kind("key")
    for inner in core.jaxprs_in_params(equation.params):
        yield from kinds_in(inner)


def interpret(
    function: Callable[..., Any], handle: OperationHandler[Books], books: Books, *args: Any
) -> tuple[Books, Any]:
    """`function(*args)` with its calls carried out, and the books after them."""
    jaxpr, shape = traced(function, *args)
    books, results = run(handle, jaxpr, books, *jax.tree.leaves(args))
    return books, jax.tree.unflatten(jax.tree.structure(shape), results)


def run(
    handle: OperationHandler[Books], closed: Any, books: Books, *args: Any
) -> tuple[Books, list[Any]]:
    """`interpret` for a jaxpr."""
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
    values |= dict(zip(jaxpr.invars, args, strict=True))
    values |= dict.fromkeys(filter(_is_key_stream, values))  # the handler stands in for the stream

    def read(variables: Sequence[Any]) -> list[Any]:
        return [each.val if isinstance(each, core.Literal) else values[each] for each in variables]

    for equation in jaxpr.eqns:
        operands, results = read(equation.invars), None
        if equation.primitive is CALL:
            books, results = handle(books, equation.params["kind"], operands)
            pairs = zip(results, equation.params["results"], strict=True)
            results = [jnp.asarray(each, dtype) for each, (_, dtype) in pairs]
        elif equation.primitive.name == "get" and _is_key_stream(equation.invars[0]):
            books, results = handle(books, Kind("key"), [])
        elif any(True for _ in kinds_of(equation)):
            through = _CONTROL.get(equation.primitive.name, _through_call)
            books, results = through(handle, equation, books, operands)
        else:
            inputs = [each for each in equation.invars if not isinstance(each, core.Literal)]
            alone = jaxpr.replace(
                constvars=[], invars=inputs, outvars=equation.outvars, eqns=[equation]
            )
            results = jax.core.eval_jaxpr(alone, (), *read(inputs))
        values |= dict(zip(equation.outvars, results, strict=True))
    return books, read(jaxpr.outvars)


def _through_call(handle: Any, equation: Any, books: Any, operands: list[Any]) -> Any:
    """`jit`, `checkpoint` and their like, which only wrap a function."""
    inner = next(each for each in equation.params.values() if hasattr(each, "eqns"))
    return run(handle, inner, books, *operands)


def _through_cond(handle: Any, equation: Any, books: Any, operands: list[Any]) -> Any:
    branches = [functools.partial(run, handle, each) for each in equation.params["branches"]]
    return lax.switch(operands[0], branches, books, *operands[1:])


def _through_while(handle: Any, equation: Any, books: Any, operands: list[Any]) -> Any:
    params = equation.params
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def tested(books: Any, carry: list[Any]) -> Any:  # the test may make calls too
        books, (goes_on,) = run(handle, params["cond_jaxpr"], books, *operands[:first], *carry)
        return goes_on, books, carry

    def body(loop: Any) -> Any:
        return tested(
            *run(handle, params["body_jaxpr"], loop[1], *operands[first:second], *loop[2])
        )

    return lax.while_loop(lambda loop: loop[0], body, tested(books, operands[second:]))[1:]


def _through_scan(handle: Any, equation: Any, books: Any, operands: list[Any]) -> Any:
    inner = equation.params["jaxpr"]

    def unstacked(outer: Sequence[Any], avals: Sequence[Any]) -> int:
        return sum(each.aval.ndim == aval.ndim for each, aval in zip(outer, avals, strict=True))

    carried, fixed = (
        unstacked(equation.outvars, inner.out_avals),
        unstacked(equation.invars, inner.in_avals),
    )

    def body(loop: Any, rows: list[Any]) -> Any:
        books, results = run(handle, inner, loop[0], *operands[: fixed - carried], *loop[1], *rows)
        return (books, results[:carried]), results[carried:]

    start = books, operands[fixed - carried : fixed]
    length, reverse = equation.params["length"], equation.params["reverse"]
    (books, carry), stacks = lax.scan(body, start, operands[fixed:], length, reverse)
    return books, [*carry, *stacks]


_CONTROL = {"cond": _through_cond, "while": _through_while, "scan": _through_scan}

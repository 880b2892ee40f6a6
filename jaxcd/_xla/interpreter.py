"""The jaxpr interpreter on which every pass runs, and helpers for reading jaxprs.

A pass is a function from an equation and its operands to its results. It handles the primitives
that it cares about, and leaves the others to `apply`. The values need not be arrays.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar, cast

import jax
from jax import lax
from jax.extend import core
from jaxtyping import Array

Value = TypeVar("Value")
Carry = TypeVar("Carry")
Atom = core.Var | core.Literal
Equation = core.JaxprEqn
Jaxpr = core.Jaxpr | core.ClosedJaxpr
_WithState = tuple[Carry, list[Array]]
# A pass that also takes a state, and returns the new state before the equation's results.
StatefulPass = Callable[[Carry, Equation, list[Array]], tuple[Carry, Sequence[Array]]]


def evaluate(
    closed: Jaxpr,
    visit: Callable[[Equation, list[Value]], Sequence[Value]],
    arguments: Sequence[Value],
    constant: Callable[..., Value] = lambda value: value,
) -> list[Value]:
    """Evaluates a jaxpr, with `visit(equation, operands)` giving the results of each equation.

    `constant` turns each of the jaxpr's constants and literals into a value.
    """
    jaxpr, consts = unpack(closed)
    values = bindings([*jaxpr.constvars, *jaxpr.invars], [*map(constant, consts), *arguments])

    def read(atoms: Sequence[Atom]) -> list[Value]:
        return [constant(x.val) if isinstance(x, core.Literal) else values[x] for x in atoms]

    for equation in jaxpr.eqns:
        values |= bindings(equation.outvars, visit(equation, read(equation.invars)))
    return read(jaxpr.outvars)


def apply(equation: Equation, operands: Sequence[Array]) -> list[Array]:
    """Evaluates one equation as JAX would."""
    return apply_all([equation], bindings(equation.invars, operands), equation.outvars)


def apply_all(
    equations: Sequence[Equation], inputs: Mapping[core.Var, Array], outputs: Sequence[Atom]
) -> list[Array]:
    """Evaluates some equations of a jaxpr as JAX would, given the variables that they read."""
    part = _empty_jaxpr().replace(invars=list(inputs), outvars=outputs, eqns=equations)
    return jax.core.eval_jaxpr(part, (), *inputs.values())


@functools.cache
def _empty_jaxpr() -> core.Jaxpr:
    """Returns a jaxpr to copy, because the constructor's arguments differ between JAX releases."""
    return jax.make_jaxpr(lambda: None)().jaxpr


def evaluate_with_state(
    closed: Jaxpr, visit: StatefulPass[Carry], state: Carry, *arguments: Array
) -> _WithState[Carry]:
    """Works like `evaluate`, and also hands a state from each equation to the next."""

    def visit_next(equation: Equation, operands: list[Array]) -> Sequence[Array]:
        nonlocal state
        state, results = visit(state, equation, operands)
        return results

    results = evaluate(closed, visit_next, arguments)
    return state, results


def apply_with_state(
    visit: StatefulPass[Carry], state: Carry, equation: Equation, operands: list[Array]
) -> _WithState[Carry]:
    """Evaluates a branch, a loop or a call with `visit` inside it, and carries the state along."""
    name, params = equation.primitive.name, equation.params

    def run(jaxpr: Jaxpr, state: Carry, *arguments: Array) -> _WithState[Carry]:
        return evaluate_with_state(jaxpr, visit, state, *arguments)

    if name == "cond":
        branches = [functools.partial(run, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, state, *operands[1:])

    if name == "while":
        test_consts, rest = split_at(operands, params["cond_nconsts"])
        consts, init = split_at(rest, params["body_nconsts"])

        def test(state: Carry, carry: list[Array]) -> tuple[Array, Carry, list[Array]]:
            # The test may change the state too, so it runs at the end of the body.
            state, (goes_on,) = run(params["cond_jaxpr"], state, *test_consts, *carry)
            return goes_on, state, carry

        return lax.while_loop(
            lambda loop: loop[0],
            lambda loop: test(*run(params["body_jaxpr"], loop[1], *consts, *loop[2])),
            test(state, init),
        )[1:]

    if name == "scan":
        consts, init, xs = split_scan(equation, operands)

        def body(loop: _WithState[Carry], x: list[Array]) -> _WithState[_WithState[Carry]]:
            state, results = run(params["jaxpr"], loop[0], *consts, *loop[1], *x)
            return (state, results[: len(init)]), results[len(init) :]

        (state, carry), ys = lax.scan(body, (state, init), xs, params["length"], params["reverse"])
        return state, [*carry, *ys]

    # `jit`, `checkpoint` and their like only wrap a function.
    return run(next(each for each in params.values() if isinstance(each, Jaxpr)), state, *operands)


def walk(equations: Iterable[Equation], platform: str | None = None) -> Iterator[Equation]:
    """Yields the equations and all those nested in them, or only those that a platform runs."""
    for equation in equations:
        yield equation
        inners = list(core.jaxprs_in_params(equation.params))
        if platform and (platforms := equation.params.get("branches_platforms")):
            branches = zip(inners, platforms, strict=True)
            inners = [next(inner for inner, names in branches if not names or platform in names)]
        for inner in inners:
            yield from walk(inner.eqns, platform)


def unpack(closed: Jaxpr) -> tuple[core.Jaxpr, Sequence[object]]:
    """Returns the plain jaxpr and the constants of a jaxpr that may or may not be closed."""
    return cast(core.Jaxpr, getattr(closed, "jaxpr", closed)), getattr(closed, "consts", ())


def bindings(atoms: Sequence[Atom], values: Sequence[Value]) -> dict[core.Var, Value]:
    """Maps each variable to its value, and skips the literals."""
    pairs = zip(atoms, values, strict=True)
    return {atom: value for atom, value in pairs if not isinstance(atom, core.Literal)}


def split_scan(
    equation: Equation, operands: Sequence[Value]
) -> tuple[list[Value], list[Value], list[Value]]:
    """Splits the operands of a `scan` into its constants, its initial carry and its stacks.

    The ranks tell them apart, because the parameters that count them differ between JAX releases.
    """

    def unstacked(outer: Sequence[Atom], inner: Sequence[Atom]) -> int:
        return sum(aval(a).ndim == aval(b).ndim for a, b in zip(outer, inner, strict=True))

    body, _ = unpack(equation.params["jaxpr"])
    fixed, xs = split_at(operands, unstacked(equation.invars, body.invars))
    return *split_at(fixed, len(fixed) - unstacked(equation.outvars, body.outvars)), xs


def split_at(values: Sequence[Value], count: int) -> tuple[list[Value], list[Value]]:
    return list(values[:count]), list(values[count:])


def aval(atom: Atom) -> jax.core.ShapedArray:
    """Returns the shape and dtype of a variable or a literal."""
    return cast(jax.core.ShapedArray, atom.aval)

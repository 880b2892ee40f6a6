"""A pass that moves work out of a `scan`, if that work does not depend on the carry.

Such work is done before the loop, for all passes at once, and the loop reads it from tables.
"""

import enum
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array, PyTree

from jaxcd._arrays import Tree
from jaxcd._xla.indexing import rows_at
from jaxcd._xla.interpreter import Atom, Equation, apply_all, aval, bindings, split_at

# No value with more entries than this is stored for every pass.
_LARGEST_HOISTED = 256
# These primitives are repeated in the loop, where they cost no kernel and save memory.
_FREE = {"broadcast_in_dim", "convert_element_type", "iota", "reshape", "slice", "split"}
_FREE |= {"squeeze", "transpose", "unstack"}


class _Stage(enum.IntEnum):
    """The earliest time at which a value can be computed."""

    ONCE = 0  # It is the same in every pass.
    HOISTED = 1  # It depends on the pass's input, but not on the carry.
    IN_LOOP = 2
    EXPOSED = 3  # It depends on the carry, and no barrier lies between the two.


class _Stages(dict[core.Var, _Stage]):
    def of(self, atom: Atom) -> _Stage:
        return _Stage.ONCE if isinstance(atom, core.Literal) else self.get(atom, _Stage.ONCE)


def scan_ahead(
    step: Callable[[Tree, PyTree], tuple[Tree, Sequence[Array]]], carry: Tree, x: PyTree, scope: str
) -> Callable[[Tree, PyTree], tuple[Tree, list[Array]]]:
    """Returns a function of the carry and the stacked inputs that works like `lax.scan(step, ...)`.

    Args:
        step: The loop's body. Beside the carry, it returns some scalars of one dtype.
        carry: An initial carry. Whatever depends only on the parts of it that `step` returns
            unchanged is computed now.
        x: An example of one pass's input.
        scope: The loop's name in the compiled program.
    """
    closed = jax.make_jaxpr(step)(carry, x)
    jaxpr, (leaves, structure) = closed.jaxpr, jax.tree.flatten(carry)
    olds, xs = split_at(jaxpr.invars, len(leaves))
    news, outputs = split_at(jaxpr.outvars, len(leaves))
    changing = [position for position, old in enumerate(olds) if news[position] is not old]
    carried = [olds[position] for position in changing]
    stages = _Stages(dict.fromkeys(xs, _Stage.HOISTED) | dict.fromkeys(carried, _Stage.EXPOSED))
    equations, stage = _assign_stages(jaxpr.eqns, stages), stages.of

    # Work back from the loop's results to the hoisted tables, and from those to the constants.
    early = [each for each in outputs if stage(each) < _Stage.IN_LOOP]
    results = [news[position] for position in changing]
    results += [each for each in outputs if stage(each) >= _Stage.IN_LOOP]
    looped, inputs = _needed(equations, results, lambda e: _stays_in_loop(e, stages), effects=True)
    tabled = [each for each in inputs if stage(each) is _Stage.HOISTED]
    wanted = [*tabled, *early]
    hoisted, more = _needed(equations, wanted, lambda e: stage(e.outvars[0]) is _Stage.HOISTED)
    shared = [each for each in inputs + more if stage(each) is _Stage.ONCE]
    given = bindings([*jaxpr.constvars, *olds], [*closed.consts, *leaves])
    once, _ = _needed(equations, shared, lambda _: True)
    known = bindings(shared, apply_all(once, given, shared))

    def precompute(*x: Array) -> list[Array]:
        return apply_all(hoisted, known | bindings(xs, x), wanted)

    def one_pass(values: list[Array], rows: list[Array]) -> tuple[list[Array], Array | None]:
        own = bindings(carried + tabled, values + rows)
        values, scalars = split_at(apply_all(looped, known | own, results), len(changing))
        return values, jnp.stack(scalars) if scalars else None

    def scan(carry: Tree, inputs: PyTree) -> tuple[Tree, list[Array]]:
        leaves, stacks = jax.tree.leaves(carry), jax.tree.leaves(inputs)
        tables, early_outputs = split_at(jax.vmap(precompute)(*stacks), len(tabled))
        # XLA would read a row at a known index by a copy, which no command buffer can hold.
        first = lax.optimization_barrier(np.int32(0))
        with jax.named_scope(scope):
            values, scalars = lax.scan(
                lambda values, index: one_pass(values, rows_at(tables, first + index)),
                [leaves[position] for position in changing],
                jnp.arange(len(stacks[0]), dtype=jnp.int32),
            )
        for position, value in zip(changing, values, strict=True):
            leaves[position] = value
        before, during = iter(early_outputs), iter(() if scalars is None else scalars.T)
        stacked = [next(before if stage(each) < _Stage.IN_LOOP else during) for each in outputs]
        return jax.tree.unflatten(structure, leaves), stacked

    return scan


def _assign_stages(equations: Sequence[Equation], stages: _Stages) -> list[Equation]:
    """Enters each result's stage in `stages`, and returns the equations with barriers trimmed."""
    trimmed = []
    # The generator is lazy, so each barrier is trimmed once its operands have their stages.
    for equation in (part for whole in equations for part in _trim_barrier(whole, stages)):
        stage = max(map(stages.of, equation.invars), default=_Stage.ONCE)
        is_large = any(aval(each).size > _LARGEST_HOISTED for each in equation.outvars)
        if equation.primitive is lax.optimization_barrier_p:
            stage = _Stage.IN_LOOP
        elif equation.effects or (stage is _Stage.HOISTED and is_large):
            stage = max(stage, _Stage.IN_LOOP)
        stages.update(dict.fromkeys(equation.outvars, stage))
        trimmed.append(equation)
    return trimmed


def _trim_barrier(equation: Equation, stages: _Stages) -> list[Equation]:
    """Keeps only the exposed operands of a barrier, which costs a kernel, and copies the others."""
    if equation.primitive is not lax.optimization_barrier_p:
        return [equation]
    operands = bindings(equation.outvars, equation.invars)
    exposed = {new: old for new, old in operands.items() if stages.of(old) is _Stage.EXPOSED}
    copy = equation.replace(primitive=lax.copy_p)
    parts = [copy.replace(invars=[operands[x]], outvars=[x]) for x in operands if x not in exposed]
    barrier = equation.replace(invars=list(exposed.values()), outvars=list(exposed))
    return [*parts, barrier] if exposed else parts


def _stays_in_loop(equation: Equation, stages: _Stages) -> bool:
    """Returns whether the loop itself evaluates an equation whose result it needs."""
    name, result = equation.primitive.name, aval(equation.outvars[0])
    # A row of floats is read as fast from its array as from a table of copies.
    is_row = name == "dynamic_slice" and result.size > 1
    is_float = jnp.issubdtype(result.dtype, jnp.floating)
    return stages[equation.outvars[0]] >= _Stage.IN_LOOP or name in _FREE or (is_row and is_float)


def _needed(
    equations: Sequence[Equation],
    wanted: Sequence[Atom],
    is_allowed: Callable[[Equation], bool],
    effects: bool = False,
) -> tuple[list[Equation], list[core.Var]]:
    """Returns the allowed equations that `wanted` depends on, and the variables that they lack.

    With `effects`, equations that print or call back are needed too.
    """
    lacking, kept = bindings(wanted, wanted), []  # the keys form an ordered set of variables
    for equation in reversed(equations):
        is_wanted = any(each in lacking for each in equation.outvars)
        if (is_wanted and is_allowed(equation)) or (effects and equation.effects):
            kept.append(equation)
            for each in equation.outvars:
                lacking.pop(each, None)
            lacking |= bindings(equation.invars, equation.invars)
    return kept[::-1], list(lacking)

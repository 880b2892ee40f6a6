"""A `scan` that works out ahead, for all its passes at once, what does not depend on the carry."""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array

from jaxcd._arrays import Tree
from jaxcd._xla.indexing import rows_at
from jaxcd._xla.masking import evaluate

# No value larger than this is held for every pass.
_LARGEST_AHEAD = 256
# Repeated in the loop, these cost no kernel and save memory.
_FREE = {"broadcast_in_dim", "convert_element_type", "iota", "reshape", "slice", "split"}
_FREE |= {"squeeze", "transpose", "unstack"}


class _Stage(enum.IntEnum):
    """When a value can be had. It is `EXPOSED` if no barrier parts it from the carry."""

    ONCE = 0
    AHEAD = 1
    IN_LOOP = 2
    EXPOSED = 3


def scan_ahead(
    step: Callable[[Tree, Any], tuple[Tree, Sequence[Array]]], carry: Tree, x: Any, scope: str
) -> Callable[[Tree, Any], tuple[Tree, list[Array]]]:
    """`lax.scan` of a step that reports some numbers of one dtype, as a function of carry and xs.

    What neither `x` nor a changing part of `carry` decides is computed now. `scope` names the loop.
    """
    closed = jax.make_jaxpr(step)(carry, x)
    jaxpr, (leaves, structure) = closed.jaxpr, jax.tree.flatten(carry)
    (olds, xs), (news, reports) = _cut(jaxpr.invars, len(leaves)), _cut(jaxpr.outvars, len(leaves))
    moving = [place for place, old in enumerate(olds) if news[place] is not old]
    carried = [olds[place] for place in moving]
    stages = dict.fromkeys(xs, _Stage.AHEAD) | dict.fromkeys(carried, _Stage.EXPOSED)
    equations, stage = _staged(jaxpr.eqns, stages), functools.partial(_stage, stages=stages)

    early = [each for each in reports if stage(each) < _Stage.IN_LOOP]
    results = [news[place] for place in moving]
    results += [each for each in reports if stage(each) >= _Stage.IN_LOOP]
    looped, inputs = _needed(equations, results, lambda each: _stays(each, stages), effects=True)
    tabled = [each for each in inputs if stage(each) is _Stage.AHEAD]
    ahead, more = _needed(equations, tabled + early, lambda e: stage(e.outvars[0]) is _Stage.AHEAD)
    shared = [each for each in inputs + more if stage(each) is _Stage.ONCE]
    given = _bound([*jaxpr.constvars, *olds], [*closed.consts, *leaves])
    once, _ = _needed(equations, shared, lambda _: True)
    known = _bound(shared, evaluate(jaxpr, once, given, shared))

    def draw(*x: Array) -> list[Array]:
        return evaluate(jaxpr, ahead, known | _bound(xs, x), tabled + early)

    def one_pass(values: list[Array], rows: list[Array]) -> tuple[list[Array], Array | None]:
        own = _bound(carried + tabled, values + rows)
        values, numbers = _cut(evaluate(jaxpr, looped, known | own, results), len(moving))
        return values, jnp.stack(numbers) if numbers else None

    def scan(carry: Tree, stacks: Any) -> tuple[Tree, list[Array]]:
        leaves, stacks = jax.tree.leaves(carry), jax.tree.leaves(stacks)
        tables, drawn = _cut(jax.vmap(draw)(*stacks), len(tabled))
        # XLA would read a row at a known index by a copy, which no command buffer can hold.
        count, first = len(stacks[0]), lax.optimization_barrier(np.int32(0))
        with jax.named_scope(scope):
            values, numbers = lax.scan(
                lambda values, place: one_pass(values, rows_at(tables, first + place)),
                [leaves[place] for place in moving],
                jnp.arange(count, dtype=jnp.int32),
            )
        for place, value in zip(moving, values, strict=True):
            leaves[place] = value
        sources = {True: iter(drawn), False: iter(() if numbers is None else numbers.T)}
        reported = [next(sources[stage(each) < _Stage.IN_LOOP]) for each in reports]
        return jax.tree.unflatten(structure, leaves), reported

    return scan


def _bound(variables: Sequence[Any], values: Sequence[Any]) -> dict[Any, Any]:
    return dict(zip(variables, values, strict=True))


def _stage(variable: Any, stages: dict[Any, _Stage]) -> _Stage:
    return _Stage.ONCE if isinstance(variable, core.Literal) else stages.get(variable, _Stage.ONCE)


def _staged(equations: Sequence[Any], stages: dict[Any, _Stage]) -> list[Any]:
    """Fill in each result's stage. A barrier costs a kernel, so it keeps only the exposed."""
    staged = []
    for whole in equations:
        parts = [whole]
        if whole.primitive is lax.optimization_barrier_p:
            pairs = list(zip(whole.invars, whole.outvars, strict=True))
            late = [pair for pair in pairs if _stage(pair[0], stages) is _Stage.EXPOSED]
            parts = [
                whole.replace(primitive=lax.copy_p, invars=[old], outvars=[new])
                for old, new in pairs
                if _stage(old, stages) is not _Stage.EXPOSED
            ]
            if late:
                olds, news = map(list, zip(*late, strict=True))
                parts.append(whole.replace(invars=olds, outvars=news))
        for part in parts:
            stage = max((_stage(each, stages) for each in part.invars), default=_Stage.ONCE)
            large = any(each.aval.size > _LARGEST_AHEAD for each in part.outvars)
            if part.primitive is lax.optimization_barrier_p:
                stage = _Stage.IN_LOOP
            elif part.effects or (stage is _Stage.AHEAD and large):
                stage = max(stage, _Stage.IN_LOOP)
            stages |= dict.fromkeys(part.outvars, stage)
        staged += parts
    return staged


def _stays(equation: Any, stages: dict[Any, _Stage]) -> bool:
    """Whether the loop runs an equation whose result it needs."""
    name, result = equation.primitive.name, equation.outvars[0]
    # A row of floats is read as fast from its table as from a copy.
    is_row = (
        name == "dynamic_slice"
        and result.aval.size > 1
        and jnp.issubdtype(result.aval.dtype, jnp.floating)
    )
    return stages[result] >= _Stage.IN_LOOP or name in _FREE or is_row


def _needed(
    equations: Sequence[Any],
    wanted: Sequence[Any],
    runs: Callable[[Any], bool],
    effects: bool = False,
) -> tuple[list[Any], list[Any]]:
    """Those equations that `runs` allows and `wanted` needs, and the variables that they lack.

    With `effects`, those that print or call back are needed too.
    """

    def named(variables: Sequence[Any]) -> dict[Any, None]:
        return dict.fromkeys(each for each in variables if not isinstance(each, core.Literal))

    lacking, kept = named(wanted), []
    for equation in reversed(equations):
        is_wanted = any(each in lacking for each in equation.outvars)
        if (is_wanted and runs(equation)) or (effects and equation.effects):
            kept.append(equation)
            for each in equation.outvars:
                lacking.pop(each, None)
            lacking |= named(equation.invars)
    return kept[::-1], list(lacking)


def _cut(values: Sequence[Any], count: int) -> tuple[list[Any], list[Any]]:
    return list(values[:count]), list(values[count:])

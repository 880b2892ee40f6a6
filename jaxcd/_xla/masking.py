"""A step that can be switched off, and that writes each array of its state once.

A GPU loop has a fixed length, so its last steps must change nothing, and it pays a kernel for each
write. Here a step's jaxpr is run again with its writes of rows held back. Later reads see them
through a select, and one scatter makes them all, or none if the step is off.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array

from jaxcd._arrays import Flag, Index, Tree

_SCATTERS = ("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")


@dataclasses.dataclass
class _Journal:
    """An array with its pending writes. In a step that is off, it equals `origin`."""

    origin: Array
    array: Array
    writes: tuple[tuple[Index, Array], ...] = ()


def masked(step: Callable[[Tree], tuple[Tree, Any]], active: Flag, carry: Tree) -> tuple[Tree, Any]:
    """`step(carry)`, except that the carry stays as it is unless `active`."""
    closed, shapes = jax.make_jaxpr(step, return_shape=True)(carry)
    before = jax.tree.leaves(carry)
    results = _run(closed, active, [_Journal(leaf, leaf) for leaf in before])
    arrays = _committed(results, active)
    for place, old in enumerate(before):
        if not (isinstance(results[place], _Journal) and results[place].origin is old):
            kept = jnp.where(active, arrays[place], old)
            arrays[place] = kept if kept.dtype == old.dtype else kept.astype(old.dtype)
    return jax.tree.unflatten(jax.tree.structure(shapes), arrays)


def evaluate(jaxpr: Any, equations: Sequence[Any], values: dict[Any, Any], wanted: Any) -> Any:
    """Run some of a jaxpr's equations on the `values` of their variables."""
    part = jaxpr.replace(constvars=[], invars=list(values), outvars=wanted, eqns=equations)
    return jax.core.eval_jaxpr(part, (), *values.values())


def _run(closed: Any, active: Flag, arguments: Sequence[Any]) -> list[Any]:
    jaxpr = getattr(closed, "jaxpr", closed)
    values = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
    values |= dict(zip(jaxpr.invars, arguments, strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [each.val if isinstance(each, core.Literal) else values[each] for each in variables]

    for equation in jaxpr.eqns:
        operands = read(equation.invars)
        special = _SPECIAL.get(equation.primitive.name)
        results = special and special(equation, active, operands)
        if results is None:
            pairs = zip(equation.invars, _committed(operands, active), strict=True)
            given = {name: value for name, value in pairs if not isinstance(name, core.Literal)}
            results = evaluate(jaxpr, [equation], given, equation.outvars)
        values |= dict(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)


def _committed(values: Sequence[Any], active: Flag) -> list[Any]:
    """Plain arrays, with every pending write made."""
    due = {id(each): each for each in values if isinstance(each, _Journal) and each.writes}
    # All rows are ready before any is written, or XLA would keep a copy of an array to read from.
    batches = lax.optimization_barrier([each.writes for each in due.values()])
    for journal, writes in zip(due.values(), batches, strict=True):
        indices, rows = _as_one_write(writes, len(journal.array), active)
        journal.array = journal.array.at[indices].set(rows, mode="drop", unique_indices=True)
        journal.writes = ()
    return [each.array if isinstance(each, _Journal) else each for each in values]


def _as_one_write(writes: Sequence[Any], end: int, active: Flag) -> tuple[Array, Array]:
    """A write that is off, or that a later one replaces, is aimed past the array's end."""
    indices, rows = zip(*writes, strict=True)
    aims = []
    for place, index in enumerate(indices):
        counts = active
        for later in indices[place + 1 :]:
            counts &= index != later
        aims.append(jnp.where(counts, index, end + place))
    return jnp.stack(aims), jnp.concatenate(rows)


def _row_index(journal: Any, shape: tuple[int, ...], starts: Sequence[Any]) -> Index | None:
    """Where a slice of this shape lies, if it is one whole row of a journal."""
    if not isinstance(journal, _Journal) or shape != (1, *journal.array.shape[1:]):
        return None
    return jnp.clip(starts[0], 0, len(journal.array) - 1).astype(jnp.uint32)


def _read(equation: Any, active: Flag, operands: list[Any]) -> list[Any] | None:
    journal, starts = operands[0], _committed(operands[1:], active)
    index = _row_index(journal, equation.outvars[0].aval.shape, starts)
    if index is None or not journal.writes:
        return None
    value = lax.dynamic_slice_in_dim(journal.array, index, 1)
    for written, row in journal.writes:
        value = jnp.where(index == written, row, value)
    return [value]


def _write(equation: Any, active: Flag, operands: list[Any]) -> list[Any] | None:
    journal, (row, *starts) = operands[0], _committed(operands[1:], active)
    index = _row_index(journal, jnp.shape(row), starts)
    if index is None:
        return None
    return [_Journal(journal.origin, journal.array, (*journal.writes, (index, row)))]


def _scatter(equation: Any, active: Flag, operands: list[Any]) -> list[Any] | None:
    journal, params = operands[0], equation.params
    if not isinstance(journal, _Journal) or params["mode"] == lax.GatherScatterMode.CLIP:
        return None
    array, indices, updates = _committed(operands, active)
    if not indices.size or jnp.iinfo(indices.dtype).max < max(array.shape):
        return None
    indices = jnp.where(active, indices, max(array.shape))
    params = params | {"mode": lax.GatherScatterMode.FILL_OR_DROP}
    array = equation.primitive.bind(array, *lax.optimization_barrier((indices, updates)), **params)
    return [_Journal(journal.origin, array)]


def _while(equation: Any, active: Flag, operands: list[Any]) -> list[Any]:
    """In a step that is off, a loop makes no pass."""
    params, arrays = equation.params, _committed(operands, active)
    test = params["cond_jaxpr"]
    gated = jax.make_jaxpr(lambda active, *rest: core.jaxpr_as_fun(test)(*rest)[0] & active)
    changes = {
        "cond_jaxpr": gated(active, *test.in_avals),
        "cond_nconsts": params["cond_nconsts"] + 1,
    }
    results = equation.primitive.bind(active, *arrays, **params | changes)
    return list(map(_following, operands[len(operands) - len(results) :], results))


def _scan(equation: Any, active: Flag, operands: list[Any]) -> list[Any] | None:
    """A loop of fixed length keeps that length, and its passes are masked."""
    params, inner = equation.params, equation.params["jaxpr"]
    carried, fixed = (
        sum(each.aval.ndim == aval.ndim for each, aval in zip(outer, avals, strict=True))
        for outer, avals in ((equation.outvars, inner.out_avals), (equation.invars, inner.in_avals))
    )
    starts = operands[fixed - carried : fixed]
    if not any(isinstance(each, _Journal) for each in starts):
        return None
    arrays = _committed(operands, active)

    def body(carry: list[Array], rows: list[Array]) -> Any:
        def one_pass(carry: list[Array]) -> Any:
            results = core.jaxpr_as_fun(inner)(*arrays[: fixed - carried], *carry, *rows)
            return results[:carried], results[carried:]

        return masked(one_pass, active, carry)

    carry, stacks = lax.scan(
        body, arrays[fixed - carried : fixed], arrays[fixed:], params["length"], params["reverse"]
    )
    return [*map(_following, starts, carry), *stacks]


def _following(before: Any, after: Array) -> Any:
    return _Journal(before.origin, after) if isinstance(before, _Journal) else after


_SPECIAL: dict[str, Callable[[Any, Flag, list[Any]], list[Any] | None]] = {
    "jit": lambda equation, active, operands: _run(equation.params["jaxpr"], active, operands),
    "dynamic_slice": _read,
    "dynamic_update_slice": _write,
    "while": _while,
    "scan": _scan,
    **dict.fromkeys(_SCATTERS, _scatter),
}

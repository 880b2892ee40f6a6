"""A pass that lets a step be switched off, and makes it write each array of its state once.

A GPU's loop has a fixed length, so its last steps must change nothing, and each write costs a
kernel. This pass evaluates a step's jaxpr with its writes of rows held back. Later reads see them
through a select, and one scatter makes them all, or none if the step is off.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array

from jaxcd._arrays import Flag, Index, Result, Tree
from jaxcd._xla.interpreter import Atom, Equation, apply, aval, evaluate, split_at, split_scan

_SCATTERS = ("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")


@dataclasses.dataclass
class _WriteBuffer:
    """An array of the carry with its pending writes. In a step that is off, it equals `origin`."""

    origin: Array
    array: Array
    writes: tuple[tuple[Index, Array], ...] = ()

    def fits_row(self, atom: Atom) -> bool:
        """Returns whether a slice has the shape of one whole row."""
        return aval(atom).shape == (1, *self.array.shape[1:])

    def read(self, start: Array) -> Array:
        """Returns a row as it will be after the pending writes."""
        index = self._clipped(start)
        value = lax.dynamic_slice_in_dim(self.array, index, 1)
        for written, row in self.writes:
            value = jnp.where(index == written, row, value)
        return value

    def with_write(self, row: Array, start: Array) -> "_WriteBuffer":
        return _WriteBuffer(self.origin, self.array, (*self.writes, (self._clipped(start), row)))

    def _clipped(self, start: Array) -> Index:
        return jnp.clip(start, 0, len(self.array) - 1).astype(jnp.uint32)


_Operands = Sequence[Array | _WriteBuffer]


def masked(
    step: Callable[[Tree], tuple[Tree, Result]], active: Flag, carry: Tree
) -> tuple[Tree, Result]:
    """Returns `step(carry)`, except that the carry stays as it is unless `active`."""
    jaxpr, shapes = jax.make_jaxpr(step, return_shape=True)(carry)
    before = jax.tree.leaves(carry)
    buffers: _Operands = [_WriteBuffer(leaf, leaf) for leaf in before]
    results = evaluate(jaxpr, functools.partial(_visit, active), buffers)
    arrays = _flushed(active, results)
    for position, (old, new) in enumerate(zip(before, results, strict=False)):
        if not (isinstance(new, _WriteBuffer) and new.origin is old):
            kept = jnp.where(active, arrays[position], old)
            arrays[position] = kept if kept.dtype == old.dtype else kept.astype(old.dtype)
    return jax.tree.unflatten(jax.tree.structure(shapes), arrays)


def _visit(active: Flag, equation: Equation, operands: _Operands) -> _Operands:
    name, inputs, outputs = equation.primitive.name, equation.invars, equation.outvars
    if name == "jit":
        return evaluate(equation.params["jaxpr"], functools.partial(_visit, active), operands)
    if name == "while":
        return _while(active, equation, operands)
    if name == "scan":
        return _scan(active, equation, operands)
    if operands and isinstance(buffer := operands[0], _WriteBuffer):
        if name == "dynamic_slice" and buffer.writes and buffer.fits_row(outputs[0]):
            return [buffer.read(*_flushed(active, operands[1:2]))]
        if name == "dynamic_update_slice" and buffer.fits_row(inputs[1]):
            return [buffer.with_write(*_flushed(active, operands[1:3]))]
        if name in _SCATTERS and equation.params["mode"] != lax.GatherScatterMode.CLIP:
            return _scatter(active, equation, operands)
    return apply(equation, _flushed(active, operands))


def _flushed(active: Flag, values: _Operands) -> list[Array]:
    """Makes every pending write, and returns plain arrays."""
    due = {id(each): each for each in values if isinstance(each, _WriteBuffer) and each.writes}
    # All rows are ready before any is written, or XLA would keep a copy of an array to read from.
    batches = lax.optimization_barrier([each.writes for each in due.values()])
    for buffer, writes in zip(due.values(), batches, strict=True):
        indices, rows = _merged(active, writes, len(buffer.array))
        buffer.array = buffer.array.at[indices].set(rows, mode="drop", unique_indices=True)
        buffer.writes = ()
    return [each.array if isinstance(each, _WriteBuffer) else each for each in values]


def _merged(active: Flag, writes: Sequence[tuple[Index, Array]], end: int) -> tuple[Array, Array]:
    """Stacks the writes. One that is off, or that a later one replaces, goes out of bounds."""
    indices, rows = zip(*writes, strict=True)
    targets = []
    for position, index in enumerate(indices):
        is_kept = active
        for later in indices[position + 1 :]:
            is_kept &= index != later
        targets.append(jnp.where(is_kept, index, end + position))
    return jnp.stack(targets), jnp.concatenate(rows)


def _scatter(active: Flag, equation: Equation, operands: _Operands) -> _Operands:
    """Sends a scatter's indices out of bounds in a step that is off."""
    array, indices, updates = _flushed(active, operands)
    if not indices.size or jnp.iinfo(indices.dtype).max < max(array.shape):
        return apply(equation, [array, indices, updates])
    indices = jnp.where(active, indices, max(array.shape))
    params = equation.params | {"mode": lax.GatherScatterMode.FILL_OR_DROP}
    array = equation.primitive.bind(array, *lax.optimization_barrier((indices, updates)), **params)
    return [_with_origin_of(operands[0], array)]


def _while(active: Flag, equation: Equation, operands: _Operands) -> _Operands:
    """Lets a loop make no pass in a step that is off."""
    params, arrays = equation.params, _flushed(active, operands)
    test = params["cond_jaxpr"]
    gated = jax.make_jaxpr(lambda active, *rest: core.jaxpr_as_fun(test)(*rest)[0] & active)
    params = params | {"cond_jaxpr": gated(active, *test.in_avals)}
    params["cond_nconsts"] += 1
    results = equation.primitive.bind(active, *arrays, **params)
    return list(map(_with_origin_of, operands[len(operands) - len(results) :], results))


def _scan(active: Flag, equation: Equation, operands: _Operands) -> _Operands:
    """Keeps the length of a fixed loop, and masks each of its passes."""
    params, (_, buffers, _) = equation.params, split_scan(equation, operands)
    if not any(isinstance(each, _WriteBuffer) for each in buffers):
        return apply(equation, _flushed(active, operands))
    consts, init, xs = split_scan(equation, _flushed(active, operands))
    step = core.jaxpr_as_fun(params["jaxpr"])

    def body(carry: list[Array], x: list[Array]) -> tuple[list[Array], list[Array]]:
        return masked(lambda old: split_at(step(*consts, *old, *x), len(init)), active, carry)

    carry, ys = lax.scan(body, init, xs, params["length"], params["reverse"])
    return [*map(_with_origin_of, buffers, carry), *ys]


def _with_origin_of(before: Array | _WriteBuffer, after: Array) -> Array | _WriteBuffer:
    return _WriteBuffer(before.origin, after) if isinstance(before, _WriteBuffer) else after

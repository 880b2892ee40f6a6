"""A call that is traced only if it is lowered, so that a CPU pays nothing for a GPU's branch."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxcd._arrays import Tree

_Arrays = Sequence[Array]
_Flat = Callable[..., list[Array]]
_Avals = tuple[jax.core.ShapedArray, ...]

_CALL = core.Primitive("deferred_call")
_CALL.multiple_results = True


def deferred(function: Callable[..., Tree], shapes: Tree) -> Callable[..., Tree]:
    """Defers tracing a function, which closes over no tracer and returns arrays like `shapes`."""
    results, out_tree = jax.tree.flatten(shapes)
    avals = tuple(jax.core.ShapedArray(each.shape, each.dtype) for each in results)

    def call(*args: object) -> Tree:
        leaves, in_tree = jax.tree.flatten(args)

        def flat(*leaves: Array) -> list[Array]:
            found = jax.tree.leaves(function(*jax.tree.unflatten(in_tree, leaves)))
            return [jnp.asarray(a, b.dtype) for a, b in zip(found, avals, strict=True)]

        return jax.tree.unflatten(out_tree, _CALL.bind(*leaves, function=flat, avals=avals))

    return call


def _run(*args: Array, function: _Flat, avals: _Avals) -> list[Array]:
    return function(*args)


def _batch(
    args: _Arrays, axes: Sequence[int | None], function: _Flat, avals: _Avals
) -> tuple[list[Array], list[int]]:
    size = next(each.shape[axis] for each, axis in zip(args, axes, strict=True) if axis is not None)
    avals = tuple(each.update(shape=(size, *each.shape)) for each in avals)
    results = _CALL.bind(*args, function=jax.vmap(function, tuple(axes)), avals=avals)
    return results, [0] * len(results)


def _jvp(args: _Arrays, tangents: _Arrays, function: _Flat, avals: _Avals) -> tuple[_Arrays, ...]:
    return jax.jvp(function, tuple(args), tuple(map(ad.instantiate_zeros, tangents)))


_CALL.def_impl(_run)
_CALL.def_abstract_eval(lambda *_, function, avals: avals)
mlir.register_lowering(_CALL, mlir.lower_fun(_run, multiple_results=True))
batching.primitive_batchers[_CALL] = _batch
ad.primitive_jvps[_CALL] = _jvp

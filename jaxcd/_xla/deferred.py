"""A call that is traced only if it is lowered, so that a CPU pays nothing for a GPU's branch."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir

_CALL = core.Primitive("deferred_call")
_CALL.multiple_results = True


def deferred(function: Callable[..., Any], shapes: Any) -> Callable[..., Any]:
    """`function`, which must close over no tracer and return arrays like `shapes`."""
    results, structure = jax.tree.flatten(shapes)
    avals = tuple(jax.core.ShapedArray(each.shape, each.dtype) for each in results)

    def call(*args: Any) -> Any:
        leaves, given = jax.tree.flatten(args)

        def flat(*leaves: Any) -> list[Any]:
            found = jax.tree.leaves(function(*jax.tree.unflatten(given, leaves)))
            return [jnp.asarray(a, b.dtype) for a, b in zip(found, avals, strict=True)]

        return jax.tree.unflatten(structure, _CALL.bind(*leaves, function=flat, avals=avals))

    return call


def _run(*args: Any, function: Any, avals: Any) -> Any:
    return function(*args)


def _batch(args: Sequence[Any], axes: Sequence[Any], function: Any, avals: Any) -> Any:
    size = next(each.shape[axis] for each, axis in zip(args, axes, strict=True) if axis is not None)
    avals = tuple(each.update(shape=(size, *each.shape)) for each in avals)
    results = _CALL.bind(*args, function=jax.vmap(function, tuple(axes)), avals=avals)
    return results, [0] * len(results)


def _differentiate(args: Sequence[Any], tangents: Sequence[Any], **params: Any) -> Any:
    tangents = tuple(map(ad.instantiate_zeros, tangents))
    return jax.jvp(functools.partial(_run, **params), tuple(args), tangents)


_CALL.def_impl(_run)
_CALL.def_abstract_eval(lambda *_, function, avals: avals)
mlir.register_lowering(_CALL, mlir.lower_fun(_run, multiple_results=True))
batching.primitive_batchers[_CALL] = _batch
ad.primitive_jvps[_CALL] = _differentiate

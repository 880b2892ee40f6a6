"""An Optax optimizer as the local step of each node."""

import dataclasses
import inspect
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._random import random_bits
from jaxcd.errors import ArgumentError, first_line
from jaxcd.problems.consensus.problem import PerNodeVectors
from jaxcd.protocol.net import Net
from jaxcd.rules.primal.schedules import optax_call

if TYPE_CHECKING:
    import optax

_EXAMPLE = "adam(0.01)"


@dataclasses.dataclass(frozen=True)
class _Written:
    """Unlike Optax's closures, it equals another of the same text, so the two share a program."""

    text: str

    def init(self, theta: Any) -> Any:
        return self._built().init(theta)

    def update(self, *args: Any) -> Any:
        return self._built().update(*args)

    def _built(self) -> Any:
        import optax

        names = [name for name, each in vars(optax).items() if _is_optimizer(each)]
        return optax_call(self.text, optax, names, "optimizer")


def _is_optimizer(function: Any) -> bool:
    is_function = inspect.isfunction(function)
    return is_function and "learning_rate" in inspect.signature(function).parameters


def first_moments(optimizer: "optax.GradientTransformation", theta: PerNodeVectors) -> list[Array]:
    """Returns the arrays of each node's optimizer state, other than its random keys."""
    leaves = jax.tree.leaves_with_path(jax.vmap(optimizer.init)(theta))
    return [leaf for path, leaf in leaves if not _is_key(path, leaf)]


def updates(
    optimizer: "optax.GradientTransformation",
    net: Net,
    gradients: PerNodeVectors,
    moments: list[Array],
    theta: PerNodeVectors,
) -> tuple[PerNodeVectors, list[Array]]:
    """Returns each node's update and its new `first_moments`.

    Optax keeps a key in the state of a random optimizer, which would be the same for all nodes and
    seeds. Each update therefore gets that key mixed with random words of the run.
    """
    first, structure = jax.tree.flatten_with_path(jax.vmap(optimizer.init)(theta))
    are_keys, kept = [_is_key(*each) for each in first], iter(moments)
    leaves = [
        _randomised(leaf, net) if is_key else next(kept)
        for (_, leaf), is_key in zip(first, are_keys, strict=True)
    ]
    state = jax.tree.unflatten(structure, leaves)
    moves, state = jax.vmap(optimizer.update)(gradients, state, theta)
    after = zip(jax.tree.leaves(state), are_keys, strict=True)
    return moves, [leaf for leaf, is_key in after if not is_key]


def _is_key(path: jax.tree_util.KeyPath, leaf: Array) -> bool:
    is_raw = leaf.dtype == jnp.uint32 and jax.tree_util.keystr(path).endswith("key")
    return is_raw or jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _randomised(keys: Array, net: Net) -> Array:
    if keys.dtype == jnp.uint32:
        return keys ^ random_bits(net.key(), keys.shape)
    words = _randomised(jax.random.key_data(keys), net)
    return jax.random.wrap_key_data(words, impl=jax.random.key_impl(keys))


def as_optimizer(given: Any) -> Any:
    """From Optax's `GradientTransformation`, or a call that builds one, written as text."""
    optimizer = _Written(given.strip()) if isinstance(given, str) else given
    try:
        jax.eval_shape(lambda x: optimizer.update(x, optimizer.init(x), x), jnp.zeros(2))
    except Exception as error:  # users' code and text can raise anything
        hint = f"fails ({first_line(error)}); give one of Optax's, such as {_EXAMPLE}"
        raise ArgumentError("optimizer", given, hint) from None
    return optimizer

"""An Optax optimizer as the local step of each node."""

import dataclasses
from collections.abc import Callable
from inspect import isfunction, signature
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxcd._arrays import PerNodeVectors
from jaxcd._random import random_bits
from jaxcd.errors import ArgumentError, first_line
from jaxcd.protocol import Net
from jaxcd.protocol.step_sizes import optax_call


class Optimizer(Protocol):
    """What a rule uses of Optax's `GradientTransformation`."""

    @property
    def init(self) -> Callable[[Array], PyTree]: ...

    @property
    def update(self) -> Callable[[Array, PyTree, Array], tuple[Array, PyTree]]: ...


@dataclasses.dataclass(frozen=True)
class _OptaxOptimizer:
    """An Optax optimizer as text. Equal texts share a compiled program, as closures would not."""

    text: str

    def init(self, theta: Array) -> PyTree:
        return self._built().init(theta)

    def update(self, grad: Array, state: PyTree, theta: Array) -> tuple[Array, PyTree]:
        return self._built().update(grad, state, theta)

    def _built(self) -> Optimizer:
        import optax

        functions = {name: f for name, f in vars(optax).items() if isfunction(f)}
        names = [n for n, f in functions.items() if "learning_rate" in signature(f).parameters]
        return optax_call(self.text, optax, names, "optimizer")


def init(optimizer: Optimizer, theta: PerNodeVectors) -> list[Array]:
    """Returns the arrays of each node's optimizer state, other than its random keys."""
    return _without_keys(jax.vmap(optimizer.init)(theta))


def update(
    optimizer: Optimizer, net: Net, grad: PerNodeVectors, arrays: list[Array], theta: PerNodeVectors
) -> tuple[PerNodeVectors, list[Array]]:
    """Returns each node's update and the new arrays of its optimizer state.

    Optax keeps a key in the state of a random optimizer, which would be the same for all nodes and
    seeds. Each update therefore gets that key mixed with random bits of the run.
    """
    first, structure = jax.tree.flatten_with_path(jax.vmap(optimizer.init)(theta))
    kept = iter(arrays)
    leaves = [_randomised(leaf, net) if _is_key(path, leaf) else next(kept) for path, leaf in first]
    updates, state = jax.vmap(optimizer.update)(grad, jax.tree.unflatten(structure, leaves), theta)
    return updates, _without_keys(state)


def _without_keys(state: PyTree) -> list[Array]:
    return [leaf for path, leaf in jax.tree.leaves_with_path(state) if not _is_key(path, leaf)]


def _is_key(path: jax.tree_util.KeyPath, leaf: Array) -> bool:
    is_raw = leaf.dtype == jnp.uint32 and jax.tree_util.keystr(path).endswith("key")
    return is_raw or jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _randomised(keys: Array, net: Net) -> Array:
    if keys.dtype == jnp.uint32:
        return keys ^ random_bits(net.key(), keys.shape)
    bits = _randomised(jax.random.key_data(keys), net)
    return jax.random.wrap_key_data(bits, impl=jax.random.key_impl(keys))


def checked(given: Optimizer | str) -> Optimizer:
    """Checks an Optax optimizer, or a call that builds one, written as text."""
    optimizer = _OptaxOptimizer(given.strip()) if isinstance(given, str) else given
    try:
        jax.eval_shape(lambda x: optimizer.update(x, optimizer.init(x), x), jnp.zeros(2))
    except Exception as error:  # users' code and text can raise anything
        hint = f"fails ({first_line(error)}); give one of Optax's, such as adam(0.01)"
        raise ArgumentError("optimizer", given, hint) from None
    return optimizer

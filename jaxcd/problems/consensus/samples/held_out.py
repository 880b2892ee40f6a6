"""Rows that no node trains on, and how well a model does on them."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcd._arrays import Scalar, Vector, cast_floats
from jaxcd._pytree import Pytree, static
from jaxcd.errors import InputError
from jaxcd.problems.consensus.samples.node_samples import (
    NARROWEST_SPARSE,
    NodeSamples,
    node_samples,
)
from jaxcd.solvers.objective import Objective

# Features of shape (rows, d), dense or sparse, and a target for each row.
Test = tuple[Any, Any]


class HeldOut(Pytree):
    """The mean loss of some `rows`, with no penalty, as a stack of one function."""

    loss: Objective
    rows: int = static()

    def scores(self, theta: Vector) -> dict[str, Scalar]:
        def judged(loss: Any) -> dict[str, Scalar]:
            hits = {"test_accuracy": loss.hits(theta).mean()} if hasattr(loss, "hits") else {}
            return {"test_loss": loss.value(theta)} | hits

        return jax.tree.map(lambda stack: stack[0], self.loss.each(judged))


def held_out(
    test: Test | None,
    like: NodeSamples,
    loss: Callable[[NodeSamples], Objective],
    *,
    sparse: bool = True,
) -> HeldOut | None:
    """Check test rows against the training rows. Many `sparse` ones are not filled in."""
    if test is None:
        return None
    if not isinstance(test, tuple | list) or len(test) != 2:
        raise InputError("test must be a pair (X, y) of rows that no node holds")
    X, y = test
    if len(shape := getattr(X, "shape", None) or jnp.shape(jnp.asarray(X))) != 2 or not shape[0]:
        raise InputError(f"test must have features of shape (rows, {like.dim}), not {shape}")
    if shape[1] != like.dim:
        raise InputError(f"test has {shape[1]} features and X has {like.dim}: prepare them alike")
    try:
        rows = node_samples([X], [y], 0.0, sparse_from=NARROWEST_SPARSE if sparse else math.inf)
        return HeldOut(cast_floats(loss(rows), like.weights.dtype), rows.samples)
    except InputError as error:
        raise InputError(f"in test, {error}") from None

"""Checks of the arrays and functions that a user gives, so that a fault shows before any run."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxcd import limits
from jaxcd._arrays import Scalar, is_concrete, namespace
from jaxcd._user_code import user_function
from jaxcd.errors import ArgumentError, InputError, cause_of


def require_returns(expected: tuple[int, ...], function: Callable[..., Any], *args: Any) -> None:
    name = getattr(function, "__name__", "the function")
    try:
        shape = jax.eval_shape(function, *args).shape
    except Exception as error:  # users' code can raise anything
        cause = cause_of(error)
        raise InputError(f"{name} fails under JAX ({cause}): write it with jax.numpy") from error
    if shape != expected:
        wanted = f"shape {expected}" if expected else "one number"
        raise InputError(f"{name} returns shape {shape}: return {wanted}")


def as_constants(name: str, constant: ArrayLike | None, count: int, dtype: Any) -> Any:
    """Broadcast a curvature bound that a user gave, or pass None through."""
    if constant is None:
        return None
    xp = namespace(constant)
    complaint = ArgumentError(
        name, constant, f"must be one non-negative number, or {count} of them"
    )
    if isinstance(constant, str | bool):
        raise complaint
    values = xp.asarray(constant, dtype)
    if values.shape not in ((), (count,)) or (is_concrete(values) and not np.all(values >= 0)):
        raise complaint
    return xp.broadcast_to(values, (count,))


def scalar_function(
    function: Callable[..., Scalar], theta: Any, *per_node: Any
) -> Callable[..., Scalar]:
    """Tries a user's function on θ and the first entry of each further argument, and marks it."""
    arguments = theta, *jax.tree.map(lambda leaf: leaf[0], per_node)
    require_returns((), function, *arguments)
    return user_function(function, *arguments)


def as_floats(values: Any, xp: Any) -> Any:
    """Keep float32 and float64 as they are, and give anything else the default precision."""
    if is_sparse(values):
        require_fillable(np.prod(values.shape, dtype=float))
        values = values.toarray()
    array = xp.asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def require_finite(name: str, array: Any) -> None:
    if is_concrete(array) and not np.isfinite(array).all():
        require_none(name, np.sum(~np.isfinite(array).reshape(len(array), -1), axis=1))


def require_none(name: str, faults: np.ndarray) -> None:
    if faults.any():
        raise InputError(
            f"{name} holds {faults.sum()} NaN or infinite values, first at node "
            f"{faults.nonzero()[0][0]}: drop or fill them"
        )


def is_sparse(values: Any) -> bool:
    return hasattr(values, "tocoo")


def require_fillable(values: float) -> None:
    limits.require_within(
        values,
        limits.DENSIFIED_VALUES,
        "values once the zeros of sparse rows are filled in",
        "use least_squares or logistic, which keep them sparse",
    )

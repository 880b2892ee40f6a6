"""Checks of the arrays and functions that a user gives, so that a fault shows before any run."""

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, TypeGuard, cast

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, PyTree

from jaxcd import limits
from jaxcd._arrays import Number, Scalar, is_concrete, namespace
from jaxcd._user_code import user_function
from jaxcd.errors import ArgumentError, InputError, cause_of, require_number

if TYPE_CHECKING:
    from scipy.sparse import sparray as SparseMatrix
else:  # SciPy is slow to import
    SparseMatrix = object


def require_returns(
    expected: tuple[int, ...], function: Callable[..., Array], *args: PyTree
) -> None:
    """Refuses a user's function unless JAX can trace it and it returns the expected shape."""
    name = getattr(function, "__name__", "the function")
    try:
        shape = jax.eval_shape(function, *args).shape
    except Exception as error:  # users' code can raise anything
        cause = cause_of(error)
        raise InputError(f"{name} fails under JAX ({cause}): write it with jax.numpy") from error
    if shape != expected:
        wanted = f"shape {expected}" if expected else "one number"
        raise InputError(f"{name} returns shape {shape}: return {wanted}")


def as_constants(name: str, bound: ArrayLike | None, count: int, dtype: DTypeLike) -> Array | None:
    """Checks a bound on the curvature, and broadcasts it to `count` entries. None stays None."""
    if bound is None:
        return None
    xp = namespace(bound)
    if not isinstance(bound, str | bool):
        values = xp.asarray(bound, dtype)
        if values.shape in ((), (count,)) and (not is_concrete(values) or np.all(values >= 0)):
            return xp.broadcast_to(values, (count,))
    raise ArgumentError(name, bound, f"must be one non-negative number, or {count} of them")


def as_nonnegative(key: str, value: ArrayLike) -> Number:
    """Checks that a number or each entry of an array is at least 0, and converts it to floats."""
    if not (isinstance(value, list | tuple) or np.ndim(value)):
        require_number(key, value, least=0)
        return cast(Number, value * 1.0)
    for entry in np.asarray(value, object).flat if is_concrete(value) else ():
        require_number(key, entry, least=0)
    return namespace(value).asarray(value, float)


def scalar_function(
    function: Callable[..., Scalar], theta: Array | jax.ShapeDtypeStruct, *stacks: PyTree
) -> Callable[..., Scalar]:
    """Checks that a user's function returns a scalar, and marks the function as the user's.

    The function is tried on θ and on the first entry of each of `stacks`.
    """
    arguments = theta, *jax.tree.map(lambda leaf: leaf[0], stacks)
    require_returns((), function, *arguments)
    return user_function(function, *arguments)


def stack_length(name: str, data: PyTree, message: str) -> int:
    """Checks that all arrays in `data` are finite and equally long, and returns that length."""
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(data)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(message)
    for leaf in jax.tree.leaves(data):
        require_finite(name, leaf)
    return lengths.pop()[0]


def as_floats(values: object, xp: ModuleType | None = None) -> Array:
    """Returns a dense float array. A float32 or float64 input keeps its precision."""
    if is_sparse(values):
        require_fillable(np.prod(values.shape, dtype=float))
        values = values.toarray()
    array = (xp or namespace(values)).asarray(values)
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def require_finite(name: str, array: Array | np.ndarray) -> None:
    if is_concrete(array) and not np.isfinite(array).all():
        refuse_nonfinite(name, np.sum(~np.isfinite(array).reshape(len(array), -1), axis=1))


def refuse_nonfinite(name: str, counts: np.ndarray) -> None:
    """Refuses an array, given its number of NaN or infinite values at each node, if it has any."""
    if counts.any():
        raise InputError(
            f"{name} holds {counts.sum()} NaN or infinite values, first at node "
            f"{counts.nonzero()[0][0]}: drop or fill them"
        )


def is_sparse(values: object) -> TypeGuard[SparseMatrix]:
    return hasattr(values, "tocoo")


def require_fillable(values: float) -> None:
    """Refuses a sparse matrix that would hold too many values as a dense one."""
    what = "values once the zeros of sparse rows are filled in"
    hint = "use least_squares or logistic, which keep them sparse"
    limits.require_within(values, limits.DENSIFIED_VALUES, what, hint)

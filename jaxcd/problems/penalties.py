"""The constructors of non-smooth terms: l1, boxes, elastic nets and a user's own."""

import math
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Number, Scalar, full_precision, is_concrete, namespace
from jaxcd._pytree import static
from jaxcd._user_code import user_function
from jaxcd.errors import ArgumentError
from jaxcd.problems.validation import as_nonnegative, require_returns
from jaxcd.solvers.penalty import ElasticBox, Penalty


class UserPenalty(Penalty):
    """A term given by a user's `function` for its value and `operator` for its prox."""

    function: Callable[[Array], Scalar] = static()
    operator: Callable[[Array, Number], Array] = static()

    @full_precision
    def value(self, x: Array) -> Scalar:
        return jnp.asarray(self.function(x), x.dtype)

    @full_precision
    def prox(self, centre: Array, step: Number) -> Array:
        return jnp.asarray(self.operator(centre, step), centre.dtype)

    def require_fit(self, x: jax.ShapeDtypeStruct) -> None:
        require_returns((), self.function, x)
        require_returns(x.shape, self.operator, x, x.update(shape=()))

    def marked(self, x: jax.ShapeDtypeStruct) -> Penalty:
        operator = user_function(self.operator, x, x.update(shape=()))
        return UserPenalty(user_function(self.function, x), operator)


def elastic_net(
    l1: ArrayLike = 0.0,
    l2: ArrayLike = 0.0,
    *,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
) -> Penalty:
    """Returns the term g(x) = l1 |x|₁ + l2 |x|², restricted to lower ≤ x ≤ upper.

    Each bound is a number, or has one number for each entry of x. For `penalized`, any of the four
    may have a row for each node, as in `l1=[[0.1], [0.0], [0.3]]`.

    >>> elastic_net(l1=1.0, upper=1.5).prox(jnp.array([-3.0, 0.5, 4.0]), 1.0).tolist()
    [-2.0, 0.0, 1.5]
    """
    weights = _checked_weight("l1", l1), _checked_weight("l2", l2)
    low, high = _checked_bound("lower", lower, math.inf), _checked_bound("upper", upper, -math.inf)
    try:
        np.broadcast_shapes(low.shape, high.shape)
    except ValueError:
        complaint = f"must be as long as the upper bound, {_shown(high)}"
        raise ArgumentError("lower", _shown(low), complaint) from None
    if is_concrete(low, high) and (crossed := low > high).any():
        least, most = (each[crossed][0] for each in np.broadcast_arrays(low, high))
        raise ArgumentError("lower", least, f"must be at most the upper bound, {most}")
    return ElasticBox(*weights, low, high)


def _checked_weight(key: str, weight: ArrayLike) -> Number:
    # A flat list could mean the nodes or the entries, and nothing would show which when n = d.
    if isinstance(weight, list | tuple | np.ndarray) and np.asarray(weight, object).ndim != 2:
        hint = "give one number, or a row for each node, all equally long, as in [[0.1],[0.2]]"
        raise ArgumentError(key, _shown(weight), hint)
    return as_nonnegative(key, weight)


def _shown(given: object) -> object:
    """Returns a value for a message, with an array replaced by its shape so that it fits a line."""
    if isinstance(given, np.ndarray | jax.Array) and given.ndim:
        return f"[{' × '.join(map(str, given.shape))} numbers]"
    return given


def _checked_bound(key: str, bound: ArrayLike, empty: float) -> Array:
    """Checks a bound, and returns it as an array. A bound equal to `empty` would admit no point."""
    entries = np.asarray(bound, object).ravel().tolist() if is_concrete(bound) else []
    if not all(type(entry) is not bool and isinstance(entry, numbers.Real) for entry in entries):
        hint = f"must be a number, or a list of numbers, in equally long rows; {-empty} is no bound"
        raise ArgumentError(key, _shown(bound), hint)
    if any(math.isnan(entry) or entry == empty for entry in entries):
        raise ArgumentError(key, _shown(bound), "leaves no point to choose; give a finite bound")
    return namespace(bound).asarray(bound, float)


def l1(weight: ArrayLike) -> Penalty:
    """Returns the term g(x) = weight · |x|₁."""
    return elastic_net(l1=weight)


def box(lower: ArrayLike, upper: ArrayLike) -> Penalty:
    """Returns the constraint lower ≤ x ≤ upper as a term."""
    return elastic_net(lower=lower, upper=upper)


def penalty(value: Callable[[Array], Scalar], prox: Callable[[Array, Number], Array]) -> Penalty:
    """Returns your own term g, from `value(x)` and `prox(centre, step)`.

    The value of a constraint is 0.
    """
    return UserPenalty(value, prox)

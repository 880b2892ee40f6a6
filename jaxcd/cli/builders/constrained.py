"""Builds the problems with linear constraints."""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcd import limits, problems
from jaxcd._arrays import Scalar
from jaxcd.cli.components import Component, import_function
from jaxcd.data import Dataset
from jaxcd.errors import ArgumentError, InputError, cause_of, require_count, require_number
from jaxcd.problems.penalties import elastic_net
from jaxcd.problems.validation import as_floats
from jaxcd.solvers.penalty import Penalty

_FIRST_OBJECTIVE = 1000


def quadratic(
    n: int, dim: int, constraints: int | None, l1: float, bound: float | None, seed: int
) -> problems.Problem:
    """Builds equation 8 of Reddi et al.: C Σ |x_i - (i mod 10)|², with C such that f(0) = 1000."""
    targets = np.arange(1, n + 1) % 10.0
    weight = _FIRST_OBJECTIVE / (dim * np.sum(targets**2))
    return problems.constrained(
        _squared_distance,
        np.zeros((n, dim)),
        _matrices(np.random.default_rng(seed), n, dim, constraints),
        smoothness=2 * weight,
        blocks=(np.full(n, weight), targets),
        penalty=_penalty(l1, bound),
    )


def least_squares(
    n: int, dim: int, rows: int, constraints: int | None, l1: float, bound: float | None, seed: int
) -> problems.Problem:
    """Builds the mean of (<z, x> - y)²/2 over standard normal z, with a noisy linear target y."""
    require_count("rows", rows)
    hint = "lower n, dim or problem.rows"
    limits.require_within(rows * n * dim, limits.VALUES, "synthetic values", hint)
    rng = np.random.default_rng(seed)
    A = _matrices(rng, n, dim, constraints)
    X = rng.standard_normal((rows, n, dim))
    y = np.tensordot(X, rng.standard_normal((n, dim))) + rng.standard_normal(rows) / 4
    return problems.constrained(
        _squared_error,
        np.zeros((n, dim)),
        A,
        smoothness=np.linalg.norm(X, 2, axis=(0, 2)) ** 2 / rows,
        samples=(X, y),
        penalty=_penalty(l1, bound),
    )


def own(build: str, n: int, dim: int, seed: int) -> problems.Problem:
    """Calls a user's `module.function` with those of `n`, `dim` and `seed` that it takes."""
    part = Component("problem", build, import_function("build", build), {})
    try:
        problem = _built(part.function, **part.arguments(n=n, dim=dim, seed=seed))
    except InputError:
        raise
    except Exception as error:  # users' code can raise anything
        raise ArgumentError("build", build, f"fails ({cause_of(error)}); mend it") from error
    if not isinstance(problem, problems.Problem):
        raise ArgumentError("build", build, "must return jaxcd.problems.constrained(...)")
    return problem


def svm(dataset: Dataset, C: float, optimum: float | None) -> problems.Problem:
    X, y = dataset
    if y.ndim == 2:  # synthetic samples come partitioned over nodes
        X, y = X.reshape(y.size, -1), y.ravel()
    return problems.svm(X, y, C, optimum=optimum)


def generalized_lasso(
    X: Sequence[np.ndarray], y: Sequence[np.ndarray], n: int, weight: float, D: str, l2: float
) -> problems.Problem:
    """Builds the lasso on all the nodes' samples together, since here a node owns a row of D."""
    features = np.concatenate([as_floats(part, np) for part in X])
    problem = problems.generalized_lasso(features, np.concatenate(y), weight, D, l2=l2)
    if (nodes := len(problem.start)) != n:  # type: ignore[attr-defined]
        needed = f"a node for each of the {nodes - 1} rows of D, and one more"
        raise InputError(f"n={n}: this lasso needs {needed}; set n={nodes}")
    return problem


@functools.lru_cache(maxsize=1)
def _built(function: Callable[..., object], **arguments: int) -> object:
    """Caches the call, since a new closure at each seed would be compiled again."""
    return function(**arguments)


def _matrices(
    rng: np.random.Generator, n: int, dim: int, constraints: int | None
) -> np.ndarray | None:
    if constraints is None:
        return None
    require_count("constraints", constraints)
    hint = "lower n, dim or problem.constraints"
    limits.require_within(n * constraints * max(dim, constraints), limits.VALUES, "entries", hint)
    return rng.random((n, constraints, dim))


def _penalty(l1: float, bound: float | None) -> Penalty | None:
    require_number("l1", l1, least=0)
    if bound is None:
        return elastic_net(l1) if l1 else None
    require_number("bound", bound, above=0)
    return elastic_net(l1, lower=-bound, upper=bound)


def _squared_distance(block: Array, data: tuple[Scalar, Scalar]) -> Scalar:
    weight, target = data
    return weight * jnp.sum((block - target) ** 2)


def _squared_error(x: Array, sample: tuple[Array, Scalar]) -> Scalar:
    features, target = sample
    return (jnp.sum(features * x) - target) ** 2 / 2

"""What the engine asks of a problem."""

import abc
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Flag, Scalar, full_precision, is_concrete, namespace
from jaxcd._pytree import Pytree, static
from jaxcd._user_code import has_user_code, with_current_code
from jaxcd._xla.indexing import row
from jaxcd.errors import InputError, InputNotice
from jaxcd.graphs import Network

UNCERTIFIED = "the central optimum cannot be certified"
HINT = "standardize the features, add an l2 term, and check that the loss is smooth and convex"


class Errors(NamedTuple):
    """How far an estimate is from the optimum. `Trace` defines the fields."""

    gap: Scalar
    suboptimality: Scalar
    consensus: Scalar | None = None
    residual: Scalar | None = None


class Solution(Pytree):
    """The result of the central solve.

    Attributes:
        point: The minimiser.
        minimum: The least objective.
        certified: Whether the point is stationary, and nothing shows the problem to be non-convex.
        is_nonconvex: Whether a test has shown that.
    """

    point: Array
    minimum: Scalar
    certified: Flag
    is_nonconvex: Flag

    @property
    def complaint(self) -> tuple[str, str]:
        """Why the point is not certified, and what to do about that."""
        if self.is_nonconvex:
            cause = f"your function is not convex, so {UNCERTIFIED}"
            return cause, "use a convex function, or add an l2 term that makes it convex"
        return UNCERTIFIED, HINT


def flag(certified: bool | Array) -> None:
    """Warn of a failed check. Under `jit` or `vmap` only the value itself can tell."""
    if is_concrete(certified) and not certified:
        warnings.warn(f"{UNCERTIFIED}, so no error can be trusted: {HINT}", InputNotice, 3)


def checked(solve: Callable[[Any], Array]) -> Callable[[Any], Array]:
    """Make a problem's `optimum` warn if its answer cannot be certified."""

    @functools.wraps(solve)
    @full_precision
    def optimum(problem: "Problem") -> Array:
        if not is_concrete(problem):
            return solve(problem)
        solution = with_current_code(problem).solution()
        flag(solution.certified)
        return solution.point

    return optimum


class Problem(Pytree, abc.ABC):
    """Something to minimise over a network.

    Attributes:
        dim: The length of the vectors that nodes hold and send.
        samples: The number of data rows in all, if the problem has data.
    """

    dim: int = static(kw_only=True)
    samples: int | None = static(default=None, kw_only=True)

    @property
    def dtype(self) -> Any:
        """The precision of a run: the data's, within what JAX is set to allow."""
        dtypes = (leaf.dtype for leaf in jax.tree.leaves(self))
        floats = (dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.floating))
        return jax.dtypes.canonicalize_dtype(next(floats, float))

    @property
    def size(self) -> int:
        """How many values the problem holds."""
        return sum(np.size(leaf) for leaf in jax.tree.leaves(self))

    @property
    def vector_bits(self) -> int:
        """The bits in one vector."""
        return self.dim * jnp.finfo(self.dtype).bits

    @property
    def rows_per_gradient(self) -> int | Array:
        """The rows that a local gradient reads: one number, or one for each node if they differ.

        A function without data counts as one row.
        """
        return self.samples or 1

    def rows_read(self, node: ArrayLike) -> int | Array:
        """`rows_per_gradient` at one node."""
        rows = self.rows_per_gradient
        return rows if isinstance(rows, int) else row(rows, node).astype(int)

    def samples_read_by(self, gradients: ArrayLike) -> Array:
        """Returns the samples that some full gradients read, if they are spread over all nodes."""
        per_gradient = self.rows_per_gradient
        if isinstance(per_gradient, int):
            return jnp.asarray(gradients, float) * float(per_gradient)
        passes, rest = jnp.divmod(jnp.asarray(gradients), per_gradient.size)
        return jnp.round((passes + rest / per_gradient.size) * float(self.samples or 0))

    @abc.abstractmethod
    def require_fit(self, graph: Network) -> None:
        """Refuse a network of the wrong kind or size."""

    @property
    def has_optimum(self) -> bool:
        """Whether the problem can be solved centrally, which it can if it defines `optimum`."""
        return type(self).optimum is not Problem.optimum

    def optimum(self) -> Array:
        """Returns the minimiser, solved centrally to rounding."""
        raise InputError(f"{type(self).__name__} has no central solver: define its optimum method")

    def certifies(self, optimum: Array) -> Flag:
        """Whether `optimum()` meets the conditions of optimality. A closed form needs no check."""
        return jnp.isfinite(optimum).all()

    def is_nonconvex(self, optimum: Array) -> Flag:
        """Whether tests show that a user's function is not convex. Built-in ones are not tested."""
        return jnp.array(False)

    @jax.jit
    @full_precision
    def solution(self) -> Solution:
        point = self.optimum()
        is_nonconvex = self.is_nonconvex(point) if has_user_code(self) else jnp.array(False)
        certified = self.certifies(point) & ~is_nonconvex
        return Solution(point, self.minimum(point), certified, is_nonconvex)

    @abc.abstractmethod
    def value(self, point: Array) -> Scalar:
        """The objective, at a point shaped like `optimum()`."""

    def minimum(self, optimum: Array) -> Scalar:
        """The least objective, given `optimum()`. NaN if the problem has no central solver."""
        return self.value(optimum)

    def metrics(
        self, theta: Array, optimum: Array | None = None, *, dual: bool = False
    ) -> dict[str, Scalar]:
        """Returns all that a record holds of a rule's estimate, by the names in `METRICS`.

        Args:
            theta: The rule's estimate.
            optimum: The result of `optimum()`. Without it, the metrics that need it are left out.
            dual: Whether the estimate came from a point of the dual, whose gap is then measured.
        """
        errors = {} if optimum is None else self.errors(theta, optimum, dual=dual)._asdict()
        measured = {name: error for name, error in errors.items() if error is not None}
        return measured | self.test_scores(theta)

    def errors(self, theta: Array, optimum: Array, *, dual: bool) -> Errors:
        """Returns how far an estimate is from the optimum. By default that is its excess value."""
        excess = self.value(theta) - self.minimum(optimum)
        return Errors(gap=excess, suboptimality=excess)

    @abc.abstractmethod
    def details(self, theta: Array) -> dict[str, Array]:
        """What a sweep keeps of the last estimate. Scalars become columns of its tables."""

    def test_scores(self, theta: Array) -> dict[str, Scalar]:
        """The fields of the trace that judge an estimate on held-out rows, if there are any."""
        return {}

    def test_details(self, theta: Array, optimum: Array) -> dict[str, Scalar]:
        """Further such scores of the last estimate, and those of the optimum."""
        return {}


def known(problem: Problem, constant: str) -> Any:
    """The problem's `smoothness` or `strong_convexity`, which must have been given."""
    if (value := getattr(problem, constant, None)) is None:
        raise InputError(f"this needs the problem's {constant}: give it")
    return namespace(value).asarray(value)

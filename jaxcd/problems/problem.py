"""The interface between the engine and a problem: its metrics, and its central optimum."""

import abc
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcd._arrays import Flag, Scalar, full_precision, is_concrete, namespace
from jaxcd._pytree import Pytree, static
from jaxcd._user_code import has_user_code, with_current_code
from jaxcd._xla.indexing import row
from jaxcd.errors import InputError, notify
from jaxcd.graphs import Network

UNCERTIFIED = "the central optimum cannot be certified"
HINT = "standardize the features, add an l2 term, and check that the loss is smooth and convex"

P = TypeVar("P", bound="Problem")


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
        """The reason why the point is not certified, and a hint on what to do."""
        if self.is_nonconvex:
            cause = f"your function is not convex, so {UNCERTIFIED}"
            return cause, "use a convex function, or add an l2 term that makes it convex"
        return UNCERTIFIED, HINT


def warn_if_uncertified(certified: bool | Array) -> None:
    """Warns that the optimum failed its check, unless the result is traced."""
    if is_concrete(certified) and not certified:
        notify(f"{UNCERTIFIED}, so no error can be trusted: {HINT}")


def checked(solve: Callable[[P], Array]) -> Callable[[P], Array]:
    """Makes a problem's `optimum` warn if its answer cannot be certified."""

    @functools.wraps(solve)
    @full_precision
    def optimum(problem: P) -> Array:
        if not is_concrete(problem):
            return solve(problem)
        solution = with_current_code(problem).solution()
        warn_if_uncertified(solution.certified)
        return solution.point

    return optimum


class Problem(Pytree, abc.ABC):
    """Something to minimise over a network.

    Attributes:
        dim: The length of the vectors that nodes hold and send.
        samples: The number of data samples in all, if the problem has data.
    """

    dim: int = static(kw_only=True)
    samples: int | None = static(default=None, kw_only=True)

    @property
    def dtype(self) -> np.dtype:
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
        """The samples that a local gradient reads: one number, or one per node if they differ.

        A function without data counts as one sample.
        """
        return self.samples or 1

    def rows_read(self, node: ArrayLike) -> int | Array:
        """Returns `rows_per_gradient` at one node."""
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
        """Refuses a network of the wrong kind or size."""

    @property
    def has_optimum(self) -> bool:
        """Whether the problem can be solved centrally, which it can if it defines `optimum`."""
        return type(self).optimum is not Problem.optimum

    def optimum(self) -> Array:
        """Returns the minimiser, solved centrally to rounding."""
        raise InputError(f"{type(self).__name__} has no central solver: define its optimum method")

    def certifies(self, optimum: Array) -> Flag:
        """Returns whether `optimum()` meets the optimality conditions, as a closed form does."""
        return jnp.isfinite(optimum).all()

    def is_nonconvex(self, optimum: Array) -> Flag:
        """Returns whether tests show that a user's function is not convex."""
        return jnp.array(False)

    @jax.jit
    @full_precision
    def solution(self) -> Solution:
        """Solves the problem centrally, and checks the result."""
        point = self.optimum()
        is_nonconvex = self.is_nonconvex(point) if has_user_code(self) else jnp.array(False)
        certified = self.certifies(point) & ~is_nonconvex
        return Solution(point, self.minimum(point), certified, is_nonconvex)

    @abc.abstractmethod
    def value(self, point: Array) -> Scalar:
        """Returns the objective at a point shaped like `optimum()`."""

    def minimum(self, optimum: Array) -> Scalar:
        """Returns the least objective, given `optimum()`, or NaN if that is not known."""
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
        """Returns what a sweep keeps of the last estimate. Scalars become columns of its tables."""

    def test_scores(self, theta: Array) -> dict[str, Scalar]:
        """Returns the metrics that judge an estimate on test samples, if there are any."""
        return {}

    def test_details(self, theta: Array, optimum: Array) -> dict[str, Scalar]:
        """Returns further test scores of the last estimate, and those of the optimum."""
        return {}


def known(problem: Problem, constant: str) -> Array:
    """Returns the problem's `smoothness` or `strong_convexity`, which must have been given."""
    if (value := getattr(problem, constant, None)) is None:
        raise InputError(f"this needs the problem's {constant}: give it")
    return namespace(value).asarray(value)

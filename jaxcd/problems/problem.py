"""What the engine asks of a problem."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcd._arrays import Scalar
from jaxcd._pytree import Pytree, static
from jaxcd.graphs import Network


class Errors(NamedTuple):
    """How far an estimate is from the optimum. `Trace` defines the fields."""

    gap: Scalar
    suboptimality: Scalar
    consensus: Scalar | None = None
    residual: Scalar | None = None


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

    @abc.abstractmethod
    def require_fit(self, graph: Network) -> None:
        """Refuse a network of the wrong kind or size."""

    @abc.abstractmethod
    def optimum(self) -> Array:
        """The minimiser, solved centrally to rounding."""

    @abc.abstractmethod
    def value(self, point: Array) -> Scalar:
        """The objective, at a point shaped like `optimum()`."""

    def minimum(self, optimum: Array) -> Scalar:
        """The least objective, given `optimum()`. NaN if the problem has no central solver."""
        return self.value(optimum)

    @abc.abstractmethod
    def errors(self, theta: Array, optimum: Array, *, dual: bool) -> Errors:
        """Judge a rule's estimate. With `dual`, it came from a point of the dual."""

    @abc.abstractmethod
    def details(self, theta: Array) -> dict[str, Array]:
        """What a sweep keeps of the last estimate. Scalars become columns of its tables."""

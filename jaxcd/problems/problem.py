"""The sum of the nodes' functions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcd._arrays import Scalar, Vector, is_concrete, row
from jaxcd._pytree import Pytree, static
from jaxcd.errors import InputError
from jaxcd.problems.objective import Objective


class Problem(Pytree):
    """Minimise Σ f_i(θ), where only node i knows f_i.

    Attributes:
        objectives: Every f_i, stacked along the first axis.
        strong_convexity: Each node's μ_i, or None if unknown.
        smoothness: Each node's M_i, or None if unknown.
        dual_init: The value of every entry of λ at the start, unless `solve` is given another.
        n: The number of nodes.
        dim: The length of θ.
        samples: The number of data rows on all nodes, if the problem has data.
    """

    objectives: Objective
    strong_convexity: Float[Array, " n"] | None
    smoothness: Float[Array, " n"] | None
    dual_init: Scalar
    n: int = static()
    dim: int = static()
    samples: int | None = static(default=None)

    @property
    def dtype(self) -> Any:
        """The precision of a run: the data's, within what JAX is set to allow."""
        return jax.dtypes.canonicalize_dtype(self.dual_init.dtype)

    def local(self, node: ArrayLike) -> Objective:
        """The function of one node."""
        return jax.tree.map(lambda leaf: row(leaf, node), self.objectives)

    def value(self, theta: Vector) -> Scalar:
        """Σ f_i(θ)."""
        return jnp.sum(jax.vmap(lambda local: local.value(theta))(self.objectives))

    @jax.jit
    def optimum(self) -> Vector:
        """The minimiser of Σ f_i, solved centrally to rounding."""
        return self.objectives.pooled_argmin(jnp.zeros(self.dim, self.dtype))

    def require_strong_convexity(self) -> None:
        """Refuse a problem whose dual is not defined."""
        if self.strong_convexity is None or not is_concrete(self.strong_convexity):
            return
        singular = np.flatnonzero(np.asarray(self.strong_convexity) <= 0)
        if len(singular):
            raise InputError(
                f"the local problem is singular at {len(singular)} of {self.n} nodes, first at "
                f"node {singular[0]}: add a penalty, such as problem.l2=0.01"
            )

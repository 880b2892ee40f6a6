"""The bits that a run sends and the samples that it reads, as floats that cannot overflow."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcd.problems import Problem
from jaxcd.rules import Info, Reach

# Bits and samples. One that is None follows from the vectors or the gradients.
Stated = tuple[Any, Any]


class Volumes(NamedTuple):
    """Bits and samples so far. What a sum rounds off is `carried`, so float32 does not drift."""

    sums: Float[Array, "2"]
    carried: Float[Array, "2"]

    @classmethod
    def of(cls, amounts: tuple[Array, Array]) -> Self:
        return cls(jnp.stack(amounts), jnp.zeros(2))

    def plus(self, amounts: tuple[Array, Array]) -> Self:
        more = jnp.stack(amounts) + self.carried
        sums = self.sums + more
        return type(self)(sums, more - (sums - self.sums))


def stated(problem: Problem, info: Info) -> Stated:
    """What a step's vectors and gradients do not tell. Nodes that differ in rows need the link."""
    if info.samples is not None or isinstance(problem.rows_per_gradient, int):
        return info.bits, info.samples
    if info.reach is Reach.ALL:
        return info.bits, None
    count, (node, partner, _) = jnp.asarray(info.gradients), info.link
    rows = (count + 1) // 2 * problem.rows_read(node) + count // 2 * problem.rows_read(partner)
    return info.bits, rows


def amounts(
    problem: Problem, vectors: ArrayLike, gradients: ArrayLike, known: Stated = (None, None)
) -> tuple[Array, Array]:
    """The bits and samples that go with some vectors and gradients."""
    (bits, samples), rows = known, problem.rows_per_gradient
    if bits is None:
        bits = jnp.asarray(vectors, float) * float(problem.vector_bits)
    if samples is None and isinstance(rows, int):
        samples = jnp.asarray(gradients, float) * float(rows)
    elif samples is None:
        rounds, rest = jnp.divmod(jnp.asarray(gradients), jnp.size(rows))
        samples = jnp.round((rounds + rest / jnp.size(rows)) * float(problem.samples or 0))
    return jnp.asarray(bits, float), jnp.asarray(samples, float)

"""What a run pays for: the `Costs` that a rule reports, and the table that describes them."""

import operator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxcd._pytree import Pytree
from jaxcd.problems import Problem

# These are summed as integers. All other costs are summed as floats, which cannot overflow.
INTEGER_COSTS = ("vectors", "gradients", "rounds")


class Costs(Pytree):
    """What a rule's start or one of its steps spends, over all nodes. Costs add with `+`.

    An amount that is left out is 0. An amount of None, as `implied_by` gives, follows from the
    vectors and gradients. `resolve` fills it in, and the costs cannot be added before that.

    Attributes:
        vectors: The vectors of length d that were sent.
        gradients: The local gradients that were taken. An argmin or a prox of f_i counts as one.
        rounds: The exchanges of messages that had to follow one another.
        bits: The bits that were sent.
        samples: The data samples that were read.
    """

    vectors: ArrayLike = 0
    gradients: ArrayLike = 0
    rounds: ArrayLike | None = 0
    bits: ArrayLike | None = 0.0
    samples: ArrayLike | None = 0

    @classmethod
    def implied_by(cls, *, vectors: ArrayLike = 0, gradients: ArrayLike = 0) -> Self:
        """Returns the costs of some whole vectors, sent at once, and of some full gradients."""
        return cls(vectors, gradients, rounds=None, bits=None, samples=None)

    def __add__(self, other: Self) -> Self:
        return jax.tree.map(operator.add, self, other)

    def resolve(self, problem: Problem) -> Self:
        """Returns the costs with every amount filled in, as arrays of the dtypes of their sums."""
        amounts = vars(self).copy()
        if self.rounds is None:
            amounts["rounds"] = jnp.asarray(self.vectors) > 0
        if self.bits is None:
            amounts["bits"] = jnp.asarray(self.vectors, float) * float(problem.vector_bits)
        if self.samples is None:
            amounts["samples"] = problem.samples_read_by(self.gradients)
        return type(self)(
            **{
                name: jnp.asarray(amount, int if name in INTEGER_COSTS else float)
                for name, amount in amounts.items()
            }
        )


class CostSpec(NamedTuple):
    """How results, figures and the report present one cost.

    Attributes:
        title: The label of its axis.
        unit: The words that follow an amount in a sentence, as in "4,244 vectors".
        follows: A cost of which it is often a fixed multiple. Unless it is ranked, it then gets a
            figure only if that multiple differs between the rules.
        field: Its attribute of `Trace`, if that differs from its name.
        column: The column of its final value in the tables, if that differs from its name.
    """

    title: str
    unit: str
    follows: str | None = None
    field: str | None = None
    column: str | None = None


# The loop counts the iterations, and a clock the time. Each other row is a field of `Costs`.
COSTS = {
    "iterations": CostSpec("Iterations", "iterations", field="iteration"),
    "vectors": CostSpec("Vectors sent", "vectors"),
    "gradients": CostSpec("Local gradients", "local gradients"),
    "time": CostSpec("Simulated time", "units of time"),
    "bits": CostSpec("Bits sent", "bits", follows="vectors"),
    "samples": CostSpec("Samples read", "samples", follows="gradients", column="samples_read"),
    "rounds": CostSpec("Communication rounds", "rounds", follows="iterations"),
}

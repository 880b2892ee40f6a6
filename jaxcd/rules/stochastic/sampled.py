"""What the rules that may draw their gradients share: a batch, and a step that may shrink."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxcd._arrays import Number, Scalar
from jaxcd._pytree import static
from jaxcd.problems import Problem
from jaxcd.problems.consensus.batches import has_samples
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.knobs import Knob, Knobs
from jaxcd.protocol.net import Net, Pair, require_batch
from jaxcd.rules.primal.schedules import Schedule, ScheduleLike, as_schedule
from jaxcd.rules.primal.sizing import Sized, checked_step

# Without strong convexity, the default step lasts about this many turns before it falls as 1/√k.
_LONG_STEPS = 100
_BATCH_SIZES = (1, 4, 16, 64, 256, 1024)


class Sampled(Sized):
    """`batch` is None for exact gradients, and `schedule` for the decay of `step_at`."""

    schedule: Schedule | None
    batch: int | None = static()

    def knobs(self, problem: Problem) -> Knobs:
        if not (isinstance(problem, Consensus) and has_samples(problem)):
            return super().knobs(problem)
        # Near the size of a node's data, a batch costs as much as an exact gradient.
        rows = (problem.samples or 0) // problem.n
        sizes = {size for size in _BATCH_SIZES if size < rows} | {self.batch or 1}
        batch = Knob(self.batch, options=(*sorted(sizes), None), costs=("samples",))
        return super().knobs(problem) | {"batch": batch}

    def safe_step(self, net: Net | Pair) -> Scalar:
        return 1 / net.batch_smoothness(self.batch)

    def step_at(self, net: Net | Pair, turn: ArrayLike) -> Scalar:
        """The step at a node's turn k, counted from 0. By default α / (√(1 + k/100) + αμk/2)."""
        first = self.step_size(lambda: self.safe_step(net))
        if self.schedule is not None:
            return first * self.schedule.at(jnp.asarray(turn), net.dtype)
        k = jnp.asarray(turn, net.dtype)
        return first / (jnp.sqrt(1 + k / _LONG_STEPS) + first * net.strong_convexity * k / 2)


def checked_sampling(
    scale: Number, step: Number | None, schedule: ScheduleLike | None, batch: int | None
) -> tuple[Any, Any, Any, Any]:
    """The fields of `Sampled`."""
    require_batch(batch)
    return *checked_step(scale, step), None if schedule is None else as_schedule(schedule), batch

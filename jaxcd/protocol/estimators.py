"""Gradient estimators: the full gradient, a minibatch's, or SAGA's."""

import dataclasses
import re
from typing import Literal, cast

import jax.numpy as jnp

from jaxcd._arrays import PerNodeVectors, Scalar
from jaxcd.errors import ArgumentError
from jaxcd.problems import Consensus, Problem
from jaxcd.problems.consensus.batches import has_samples
from jaxcd.protocol.knobs import Knob, knob
from jaxcd.protocol.net import MAX_BATCH, Net, Pair, require_batch

_BATCH_SIZES = (1, 4, 16, 64, 256, 1024)


def _tunes_batch(estimator: "Estimator", problem: Problem) -> bool:
    return estimator.key == "batch" and isinstance(problem, Consensus) and has_samples(problem)


def _batch_sizes(estimator: "Estimator", problem: Problem) -> Knob:
    # Near the size of a node's data, a batch costs as much as the full gradient.
    samples = (problem.samples or 0) // cast(Consensus, problem).n
    sizes = {size for size in _BATCH_SIZES if size < samples} | {estimator.batch or 1}
    return Knob(estimator.batch, options=(*sorted(sizes), None), costs=("samples",))


@dataclasses.dataclass(frozen=True)
class Estimator:
    """Estimates each node's gradient by the mean over a batch of its samples.

    Attributes:
        batch: How many samples a node draws, with replacement. None gives the full gradient.
        key: The rule's argument that chose the estimator, if any did.
    """

    batch: int | None = knob(None, when=_tunes_batch, search=_batch_sizes)
    key: Literal["batch", "estimator"] | None = None

    @staticmethod
    def of(text: str | None) -> "Estimator":
        """Parses "full", "minibatch(b)" or "saga(b)". None gives the full gradient."""
        if text is None or str(text) == "full":
            return Estimator(key=None if text is None else "estimator")
        call = re.fullmatch(r"(minibatch|saga)\( *([0-9]{1,9}) *\)", str(text))
        if not (call and 1 <= int(call[2]) <= MAX_BATCH):
            hint = f"must be full, minibatch(b) or saga(b), for a batch b from 1 to {MAX_BATCH:,}"
            raise ArgumentError("estimator", text, hint)
        return (Saga if call[1] == "saga" else Estimator)(int(call[2]), "estimator")

    @classmethod
    def of_batch(cls, batch: int | None, text: str | None) -> "Estimator":
        """Returns this class of estimator with a rule's `batch`, unless `text` names another."""
        require_batch(batch)
        return cls(batch, "batch") if text is None else cls.of(text)

    def smoothness(self, net: Net | Pair) -> Scalar:
        """Returns the constant that takes the place of M in a default step."""
        return net.batch_smoothness(self.batch)

    def start_at(self, net: Net, theta: PerNodeVectors) -> PerNodeVectors:
        """Sets the estimator up at a rule's first θ, and returns that θ."""
        return theta

    def first_gradients(self, net: Net, theta: PerNodeVectors) -> PerNodeVectors:
        """Acts as `start_at`, but returns the gradients from which a tracker starts.

        A start cannot draw a batch. A tracker that starts at 0 holds its first estimate after one
        round.
        """
        return net.gradients(theta) if self.batch is None else jnp.zeros_like(theta)

    def gradients(self, net: Net, theta: PerNodeVectors) -> PerNodeVectors:
        """Returns an unbiased estimate of each node's gradient."""
        return net.gradients(theta, batch=self.batch)


@dataclasses.dataclass(frozen=True)
class Saga(Estimator):
    """Corrects a batch by a table of each sample's last gradient, which one full pass fills.

    The noise vanishes at the optimum, so a method that is exact stays exact.
    """

    def smoothness(self, net: Net | Pair) -> Scalar:
        """Returns 2 M_b, since the table is stale and can make the step 1/M_b unstable."""
        return 2 * super().smoothness(net)

    def start_at(self, net: Net, theta: PerNodeVectors) -> PerNodeVectors:
        self.first_gradients(net, theta)
        return theta

    def first_gradients(self, net: Net, theta: PerNodeVectors) -> PerNodeVectors:
        return net.saga_gradients(theta, batch=None)

    def gradients(self, net: Net, theta: PerNodeVectors) -> PerNodeVectors:
        return net.saga_gradients(theta, batch=self.batch)

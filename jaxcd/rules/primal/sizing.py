"""What the rules that take gradient steps on θ share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxcd._arrays import Number, is_concrete
from jaxcd.errors import require_number
from jaxcd.graphs import Graph, Link
from jaxcd.problems import Problem
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.protocol.knobs import Knob, Knobs
from jaxcd.protocol.rule import Rule


class Sized(Rule[Consensus, Graph]):
    """A rule whose step is `scale` times `size`, or by default times a step known to be safe."""

    scale: Number
    size: Number | None

    def knobs(self, problem: Problem) -> Knobs:
        # A scale would undo a step that was given.
        return {"scale": Knob(float(self.scale), 0.02, 4000)} if self.size is None else {}

    def unused_settings(self) -> list[str]:
        return ["step"] if self.size is None else []

    def step_size(self, safe: Callable[[], ArrayLike]) -> Any:
        """`safe` is called only if no step was given, so that its constants need not be known."""
        return self.scale * (safe() if self.size is None else self.size)

    @property
    def constants(self) -> list[str]:
        return ["smoothness"] if self.size is None else []


def checked_step(scale: Number, step: Number | None) -> tuple[Number, Number | None]:
    require_number("scale", scale, above=0)
    if step is not None:
        require_number("step", step, above=0)
    return scale * 1.0, None if step is None else step * 1.0


def idle_in_averaging(**settings: tuple[Any, Any]) -> str | None:
    """The objection to a setting of the gradient step, given as its value and its default."""
    for name, (value, default) in settings.items():
        if is_concrete(value) and value != default:
            return f"takes no gradient in averaging, so drop rule.{name}, or give rule.step too"
    return None


def no_link(node: Any) -> Link:
    """For a step that uses many edges."""
    return Link(node, node, jnp.int32(-1))

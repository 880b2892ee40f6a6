"""The base classes of the rules that take gradient steps on θ, which hold their parts."""

from typing import NamedTuple, Self

from jaxcd._arrays import Index, Number, PerNodeVectors, Scalar, is_concrete
from jaxcd.graphs import Graph
from jaxcd.problems import Consensus
from jaxcd.protocol import Estimator, Net, Pair, Rule, StepSize
from jaxcd.protocol.knobs import part, with_knobs
from jaxcd.protocol.rounds import Rounds


class PrimalRule(Rule[Consensus, Graph]):
    """A rule with a step size."""

    step_size: StepSize = part()

    @property
    def scale(self) -> Number:
        return self.step_size.scale

    @property
    def required_constants(self) -> list[str]:
        """The problem's constants that the default step needs."""
        return ["smoothness"] if self.step_size.size is None else []

    def replace(self, **changes: object) -> Self:
        """Returns a copy with some fields changed, or with the `scale` or `batch` of its parts."""
        inner = [name for name in ("scale", "batch") if name in changes and hasattr(self, name)]
        knobs: dict[str, object] = {name: changes.pop(name) for name in inner}
        return with_knobs(super().replace(**changes), knobs)

    def unused_settings(self) -> list[str]:
        return ["step"] if self.step_size.size is None else []


class GradientMethod(PrimalRule):
    """A rule with a step size and a gradient estimator, which is written against `Net`."""

    estimator: Estimator = part(static=True)

    @property
    def batch(self) -> int | None:
        return self.estimator.batch

    def default_step(self, net: Net | Pair) -> Scalar:
        """Returns the first step, before its scale, if the user gives none."""
        return 1 / self.estimator.smoothness(net)

    def initial_step(self, net: Net | Pair) -> Scalar:
        return self.step_size.initial(lambda: self.default_step(net))

    def step_at(self, net: Net | Pair, iteration: Index) -> Scalar:
        return self.step_size.at(net, iteration, self.initial_step(net))

    def unused_settings(self) -> list[str]:
        unused = "batch" if self.estimator.key == "estimator" else "estimator"
        return [*super().unused_settings(), unused]

    def unused_in_averaging(self, **settings: tuple[object, object]) -> str | None:
        """Returns an objection if a setting of the gradient step, which averaging skips, was given.

        Each of the rule's further `settings` is a pair of its value and its default.
        """
        has_estimator = self.estimator.key == "estimator"
        shared = {"scale": (self.scale, 1), "estimator": (has_estimator, False)}
        for name, (value, default) in (shared | settings).items():
            if is_concrete(value) and value != default:
                return f"takes no gradient in averaging, so drop rule.{name}, or give rule.step too"
        return None


class GradientRounds(GradientMethod, Rounds):
    """A gradient method in which all nodes act at once."""


class TrackingState(NamedTuple):
    """Each node's θ, its estimate of the network's mean gradient, and its own last gradient."""

    theta: PerNodeVectors
    tracker: PerNodeVectors
    grad: PerNodeVectors

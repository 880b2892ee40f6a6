"""The step size of the rules that track the gradient over a directed graph."""

from jaxcd._arrays import Number, Scalar
from jaxcd.protocol.knobs import knob
from jaxcd.protocol.net import Net, Pair
from jaxcd.protocol.step_sizes import StepSize
from jaxcd.rules.gradient_method import GradientRounds


class HeuristicStepSize(StepSize):
    """A step whose default is no bound, so that a search must be able to go far below it."""

    scale: Number = knob(1.0, 1e-3, 1e4, when=lambda step, _: step.size is None)


class DirectedTracking(GradientRounds):
    tolerates = ("changes",)

    def default_step(self, net: Net | Pair) -> Scalar:
        """Uses the power 3/2, at which the largest stable step shrinks on a directed ring."""
        return (1 - net.spectrum.mixing_second) ** 1.5 / (4 * net.batch_smoothness(self.batch))

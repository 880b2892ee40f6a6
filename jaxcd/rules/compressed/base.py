"""What the rules that compress their messages share."""

from typing import Self, cast

from jaxcd._pytree import static
from jaxcd.problems import Problem
from jaxcd.protocol.knobs import Knob, Knobs
from jaxcd.rules.compressed.compressors import Compressor
from jaxcd.rules.stochastic.sampled import Sampled

_MIXING_LIMIT = "beyond which it would mix faster than the weights that the other rules use"


class Compressed(Sampled):
    """A rule with a compressor, whose strength is a knob when bits are ranked."""

    compressor: Compressor = static()

    def strength_knob(self, problem: Problem) -> Knobs:
        if (strength := self.compressor.strength(problem.dim)) is None:
            return {}
        return {strength.name: Knob(strength.value, options=strength.options, costs=("bits",))}

    def with_knobs(self, **values: object) -> Self:
        compressor = self.compressor
        for name in values.keys() & {"keep", "levels"}:
            compressor = compressor.with_strength(cast(float, values.pop(name)))
        return self.replace(compressor=compressor, **values)

    def unused_settings(self) -> list[str]:
        strength = self.compressor.strength(dim=1)
        others = [name for name in ("keep", "levels") if strength is None or name != strength.name]
        return super().unused_settings() + others


def consensus_step(start: float, low: float) -> Knob:
    """Returns the knob for γ. At 1 the rule mixes as fast as its uncompressed form."""
    return Knob(start, low, 1, high_reason=_MIXING_LIMIT)

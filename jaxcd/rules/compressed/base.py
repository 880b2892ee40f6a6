"""What the rules that compress their messages share."""

from jaxcd._arrays import Number
from jaxcd.protocol.knobs import Knob, part
from jaxcd.rules.compressed.compressors import Compressor
from jaxcd.rules.gradient_method import GradientRounds

_MIXING_LIMIT = "beyond which it would mix faster than the weights that the other rules use"


class CompressedMethod(GradientRounds):
    """A gradient method with a compressor as its third part."""

    compressor: Compressor = part(static=True, order=1)

    def unused_settings(self) -> list[str]:
        others = [name for name in ("keep", "levels") if not hasattr(self.compressor, name)]
        return super().unused_settings() + others


def gamma_range(start: Number, low: float) -> Knob:
    """Returns the range of the consensus step γ. At 1 a rule mixes as fast as if uncompressed."""
    return Knob(float(start), low, 1, high_reason=_MIXING_LIMIT)

"""The released import path of the objects that a rule is given."""

from jaxcd.protocol.net import End, Net, Pair, Spectrum

__all__ = ["End", "Net", "Pair", "Spectrum"]

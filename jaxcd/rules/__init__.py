"""The algorithms. Each is an `init` and a `step`, and knows nothing of loops or batches."""

from jaxcd.rules.pairings import pairing, sel, sgs, sgsc, sgsel, sgsl, sgsq, sl, su
from jaxcd.rules.rule import Actor, Info, Reach, Rule, Turn
from jaxcd.rules.walks import tokens, walkman

__all__ = [
    "Actor",
    "Info",
    "Reach",
    "Rule",
    "Turn",
    "pairing",
    "sel",
    "sgs",
    "sgsc",
    "sgsel",
    "sgsl",
    "sgsq",
    "sl",
    "su",
    "tokens",
    "walkman",
]

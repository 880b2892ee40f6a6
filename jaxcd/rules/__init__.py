"""The algorithms. Each is an `init` and a `step`, and knows nothing of loops or batches."""

from jaxcd.rules.rule import Actor, Info, Reach, Rule, Turn
from jaxcd.rules.setwise import sel, sgs, sgsel, sgsl, sl, su
from jaxcd.rules.walks import tokens, walkman

__all__ = [
    "Actor",
    "Info",
    "Reach",
    "Rule",
    "Turn",
    "sel",
    "sgs",
    "sgsel",
    "sgsl",
    "sl",
    "su",
    "tokens",
    "walkman",
]

"""The algorithms. Each is an `init` and a `step`, and knows nothing of loops or batches."""

from jaxcd.rules.accelerated import esdacd
from jaxcd.rules.averaging import gossip, heavy_ball
from jaxcd.rules.chebyshev import msda, ssda
from jaxcd.rules.descents import abg, dgd, pwg
from jaxcd.rules.pairings import pairing, sel, sgs, sgsc, sgsel, sgsl, sgsq, sl, su
from jaxcd.rules.pairs import pairwise
from jaxcd.rules.primal_dual import dadmm, dapd
from jaxcd.rules.rule import Actor, Info, Reach, Rule, Turn
from jaxcd.rules.semi_greedy import sgsa
from jaxcd.rules.tracking import extra, gradient_tracking
from jaxcd.rules.walks import tokens, walkman

__all__ = [
    "Actor",
    "Info",
    "Reach",
    "Rule",
    "Turn",
    "abg",
    "dadmm",
    "dapd",
    "dgd",
    "esdacd",
    "extra",
    "gossip",
    "gradient_tracking",
    "heavy_ball",
    "msda",
    "pairing",
    "pairwise",
    "pwg",
    "sel",
    "sgs",
    "sgsa",
    "sgsc",
    "sgsel",
    "sgsl",
    "sgsq",
    "sl",
    "ssda",
    "su",
    "tokens",
    "walkman",
]

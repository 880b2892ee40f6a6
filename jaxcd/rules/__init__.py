"""The methods, and the base classes and `knob` from which a user writes another."""

from jaxcd.protocol.exchanges import Exchanges
from jaxcd.protocol.knobs import knob
from jaxcd.protocol.rounds import Rounds
from jaxcd.protocol.rule import Actor, Info, Reach, Rule, Turn
from jaxcd.rules.accelerated.esdacd import esdacd
from jaxcd.rules.accelerated.opapc import opapc
from jaxcd.rules.accelerated.sgsa import sgsa
from jaxcd.rules.accelerated.ssda import msda, ssda
from jaxcd.rules.averaging.gossip import gossip
from jaxcd.rules.averaging.heavy_ball import heavy_ball
from jaxcd.rules.compressed.choco import choco
from jaxcd.rules.compressed.compressors import compressor
from jaxcd.rules.compressed.lead import lead
from jaxcd.rules.constrained.pairwise import pairwise
from jaxcd.rules.directed.push_diging import push_diging
from jaxcd.rules.directed.push_pull import push_pull
from jaxcd.rules.directed.push_sum import push_sum
from jaxcd.rules.primal.dapd import dadmm, dapd
from jaxcd.rules.primal.dgd import dgd
from jaxcd.rules.primal.extra import extra
from jaxcd.rules.primal.gossip_descent import abg, pwg
from jaxcd.rules.primal.gradient_tracking import gradient_tracking
from jaxcd.rules.primal.nids import nids
from jaxcd.rules.primal.proxskip import proxskip
from jaxcd.rules.setwise.table import pairing, sel, sgs, sgsc, sgsel, sgsl, sgsq, sl, su
from jaxcd.rules.stochastic.adpsgd import adpsgd
from jaxcd.rules.stochastic.dsgd import dsgd
from jaxcd.rules.stochastic.dsgt import dsgt
from jaxcd.rules.stochastic.gt_saga import gt_saga
from jaxcd.rules.walks.tokens import tokens
from jaxcd.rules.walks.walkman import walkman

__all__ = [
    "Actor",
    "Exchanges",
    "Info",
    "Reach",
    "Rounds",
    "Rule",
    "Turn",
    "abg",
    "adpsgd",
    "choco",
    "compressor",
    "dadmm",
    "dapd",
    "dgd",
    "dsgd",
    "dsgt",
    "esdacd",
    "extra",
    "gossip",
    "gradient_tracking",
    "gt_saga",
    "heavy_ball",
    "knob",
    "lead",
    "msda",
    "nids",
    "opapc",
    "pairing",
    "pairwise",
    "proxskip",
    "push_diging",
    "push_pull",
    "push_sum",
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

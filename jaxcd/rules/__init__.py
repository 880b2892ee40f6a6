"""The algorithms. Each is an `init` and a `step`, and knows nothing of loops or batches."""

from jaxcd.rules.rule import Info, Rule, Turn
from jaxcd.rules.setwise import sel, sgs, sgsel, sgsl, sl, su

__all__ = ["Info", "Rule", "Turn", "sel", "sgs", "sgsel", "sgsl", "sl", "su"]

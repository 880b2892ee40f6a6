"""Every number that a verdict uses: rates, costs to a level, intervals and rankings."""

from jaxcd.analysis.intervals import Estimate, mean_interval, ratio_interval
from jaxcd.analysis.rates import fit_decay, fit_rate

__all__ = ["Estimate", "fit_decay", "fit_rate", "mean_interval", "ratio_interval"]

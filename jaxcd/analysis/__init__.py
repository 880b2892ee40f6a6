"""The statistics behind a verdict: rates, costs to a threshold, intervals and rankings."""

from jaxcd.analysis.intervals import Estimate, mean_interval, ratio_interval
from jaxcd.analysis.rates import fit_decay, fit_rate

__all__ = ["Estimate", "fit_decay", "fit_rate", "mean_interval", "ratio_interval"]

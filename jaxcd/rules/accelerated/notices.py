"""A notice for rules whose momentum is set by the largest smoothness constant."""

import warnings

import numpy as np

from jaxcd._arrays import is_concrete
from jaxcd.errors import InputNotice
from jaxcd.problems.consensus.problem import Consensus

_WIDEST_SPREAD = 10_000


def warn_of_uneven_smoothness(problem: Consensus, rule: str, hint: str = "") -> None:
    """Warns if one M_i dwarfs many others. The text has no value of M, so a sweep says it once."""
    if not is_concrete(problem.smoothness):
        return
    smoothness = np.asarray(problem.smoothness)
    if smoothness.max() > _WIDEST_SPREAD * np.quantile(smoothness, 0.25):
        warnings.warn(
            f"{rule} is tuned to the stiffest node, whose curvature is over {_WIDEST_SPREAD:,} "
            "times that of many others, and gains little from its momentum: choose a milder "
            f"problem, such as least_squares{hint}",
            InputNotice,
            stacklevel=5,
        )

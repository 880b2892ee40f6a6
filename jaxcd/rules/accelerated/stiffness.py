"""A notice for rules whose momentum is tuned to the stiffest node."""

import warnings

import numpy as np

from jaxcd._arrays import is_concrete
from jaxcd.errors import InputNotice
from jaxcd.problems.consensus.problem import Consensus

_WIDEST_SPREAD = 10_000


def mention_stiffness(problem: Consensus, rule: str, other_cure: str = "") -> None:
    """The words hold no value of the problem's, so that a sweep says them once."""
    if not is_concrete(problem.smoothness):
        return
    smoothness = np.asarray(problem.smoothness)
    if smoothness.max() > _WIDEST_SPREAD * np.quantile(smoothness, 0.25):
        warnings.warn(
            f"{rule} is tuned to the stiffest node, whose curvature is over {_WIDEST_SPREAD:,} "
            "times that of many others, and gains little from its momentum: choose a milder "
            f"problem, such as least_squares{other_cure}",
            InputNotice,
            stacklevel=5,
        )

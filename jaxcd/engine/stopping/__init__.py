"""When a run ends: after a number of steps, at a target, or once its budget is spent."""

from jaxcd.engine.stopping.budget import Budget
from jaxcd.engine.stopping.criterion import (
    CostCriterion,
    NamedCosts,
    StoppingCriterion,
    StoppingState,
    Tolerance,
)
from jaxcd.engine.stopping.target import CONFIRMATION_FACTOR, Target

__all__ = [
    "CONFIRMATION_FACTOR",
    "Budget",
    "CostCriterion",
    "NamedCosts",
    "StoppingCriterion",
    "StoppingState",
    "Target",
    "Tolerance",
]

"""When a run ends: after a number of steps, at a target, or once its budget is spent."""

# ruff: noqa: F401
from jaxcd.engine.stopping.budget import Budget
from jaxcd.engine.stopping.criterion import CostCriterion, StoppingCriterion, Tolerance
from jaxcd.engine.stopping.target import CONFIRMATION_FACTOR, Target

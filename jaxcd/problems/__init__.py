"""Problems: one private, strongly convex function per node."""

from jaxcd.problems.classification import logistic
from jaxcd.problems.custom import from_function, from_loss
from jaxcd.problems.problem import Problem
from jaxcd.problems.quadratics import averaging, least_squares, quadratic

__all__ = [
    "Problem",
    "averaging",
    "from_function",
    "from_loss",
    "least_squares",
    "logistic",
    "quadratic",
]

"""What a network minimises."""

from jaxcd.problems.classification import logistic
from jaxcd.problems.constraints import constrained
from jaxcd.problems.custom import from_function, from_loss
from jaxcd.problems.margins import svm
from jaxcd.problems.problem import Problem
from jaxcd.problems.quadratics import averaging, least_squares, quadratic
from jaxcd.problems.server import parameter_server, separable

__all__ = [
    "Problem",
    "averaging",
    "constrained",
    "from_function",
    "from_loss",
    "least_squares",
    "logistic",
    "parameter_server",
    "quadratic",
    "separable",
    "svm",
]

"""What a network minimises."""

from jaxcd.problems.classification import logistic
from jaxcd.problems.consensus import penalized
from jaxcd.problems.constraints import constrained
from jaxcd.problems.custom import from_function, from_loss
from jaxcd.problems.margins import svm
from jaxcd.problems.penalties import box, elastic_net, l1, penalty
from jaxcd.problems.problem import Problem
from jaxcd.problems.quadratics import averaging, least_squares, quadratic
from jaxcd.problems.server import parameter_server, separable

__all__ = [
    "Problem",
    "averaging",
    "box",
    "constrained",
    "elastic_net",
    "from_function",
    "from_loss",
    "l1",
    "least_squares",
    "logistic",
    "parameter_server",
    "penalized",
    "penalty",
    "quadratic",
    "separable",
    "svm",
]

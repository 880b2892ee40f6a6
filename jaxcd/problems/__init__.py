"""The problems that a network minimises, and the non-smooth terms that they can take."""

from jaxcd.problems.consensus.custom import from_function, from_loss
from jaxcd.problems.consensus.least_squares import least_squares
from jaxcd.problems.consensus.logistic import logistic
from jaxcd.problems.consensus.penalized import penalized
from jaxcd.problems.consensus.problem import Consensus as Consensus
from jaxcd.problems.consensus.quadratics import averaging, quadratic
from jaxcd.problems.consensus.softmax import softmax
from jaxcd.problems.constraints.constrained import constrained
from jaxcd.problems.constraints.lasso import generalized_lasso
from jaxcd.problems.constraints.svm import svm
from jaxcd.problems.penalties import box, elastic_net, l1, penalty
from jaxcd.problems.problem import Problem
from jaxcd.problems.server import parameter_server, separable

__all__ = [
    "Problem",
    "averaging",
    "box",
    "constrained",
    "elastic_net",
    "from_function",
    "from_loss",
    "generalized_lasso",
    "l1",
    "least_squares",
    "logistic",
    "parameter_server",
    "penalized",
    "penalty",
    "quadratic",
    "separable",
    "softmax",
    "svm",
]

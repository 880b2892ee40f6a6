"""Problems whose Python arguments a config cannot hold."""

import numpy as np

from jaxcd import problems
from jaxcd.errors import require_count
from jaxcd.problems.rows import PerNode
from jaxcd.sweep.parts import import_function


def averaging(n: int, dim: int, seed: int) -> problems.Problem:
    """The mean of standard normal values."""
    require_count("dim", dim)
    return problems.averaging(np.random.default_rng(seed).standard_normal((n, dim)))


def custom(X: PerNode, y: PerNode, loss: str, l2: float) -> problems.Problem:
    """A user's loss, named as module.function."""
    return problems.from_loss(import_function("loss", loss), X, y, l2)

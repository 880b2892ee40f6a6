"""Parts whose Python arguments a config cannot hold."""

from typing import Any

import numpy as np

from jaxcd import clocks, problems
from jaxcd.cli.importing import import_function
from jaxcd.errors import require_number
from jaxcd.problems.consensus.samples.node_samples import PerNode


def averaging(n: int, dim: int, ones: float | None, seed: int) -> problems.Problem:
    """The mean of standard normal values, or of 1 at the first share of the nodes and 0 after."""
    if ones is not None:
        require_number("ones", ones, above=0, below=1)
        return problems.averaging(np.outer(np.arange(n) < max(1, round(ones * n)), np.ones(dim)))
    return problems.averaging(np.random.default_rng(seed).standard_normal((n, dim)))


def custom(
    X: PerNode,
    y: PerNode,
    loss: str,
    l2: float,
    smoothness: Any = None,
    strong_convexity: Any = None,
    test: Any = None,
) -> problems.Problem:
    """A user's loss, named as module.function."""
    return problems.from_loss(
        import_function("loss", loss),
        X,
        y,
        l2,
        smoothness=smoothness,
        strong_convexity=strong_convexity,
        test=test,
    )


def server_quadratic(edges: np.ndarray, seed: int) -> problems.Problem:
    """Costantini et al., Figure 2: the coordinates on the edges (2k, 2k + 1) start far off."""
    rng, weights = np.random.default_rng(seed), np.zeros(len(edges))
    while (unset := weights <= 0).any():
        weights[unset] = rng.normal(10, 3, unset.sum())
    far = (edges[:, 0] % 2 == 0) & (edges[:, 1] == edges[:, 0] + 1)
    return problems.separable(weights, np.where(far, 100.0, 1.0))


def server_polynomial(edges: np.ndarray, power: int, seed: int) -> problems.Problem:
    """Costantini et al., Figure 4."""
    return problems.separable(np.random.default_rng(seed).integers(1, 101, len(edges)), 10.0, power)


def no_clock() -> None:
    return None


def poisson(
    n: int,
    mean: float,
    delay: Any,
    zipf: float | None,
    loss: float,
    seed: int,
    token_leaves: Any = None,
) -> clocks.Clock:
    require_number("mean", mean, above=0)
    if zipf is not None:
        require_number("zipf", zipf, above=1)
    means = mean if zipf is None else clocks.zipf_means(n, mean, zipf, seed=seed)
    return clocks.poisson(means, delay, loss=loss, token_leaves=token_leaves or "waking")

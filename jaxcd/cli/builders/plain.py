"""Builds the problems and clocks whose Python arguments a config cannot hold."""

from typing import Literal

import numpy as np
from jax.typing import ArrayLike

from jaxcd import clocks, problems
from jaxcd.cli.components import importing
from jaxcd.errors import require_number

custom = importing(problems.from_loss, "loss")


def averaging(n: int, dim: int, ones: float | None, seed: int) -> problems.Problem:
    """Averages standard normal values, or 1 at the first fraction `ones` of nodes and 0 after."""
    if ones is not None:
        require_number("ones", ones, above=0, below=1)
        return problems.averaging(np.outer(np.arange(n) < max(1, round(ones * n)), np.ones(dim)))
    return problems.averaging(np.random.default_rng(seed).standard_normal((n, dim)))


def server_quadratic(edges: np.ndarray, seed: int) -> problems.Problem:
    """Builds Figure 2 of Costantini et al. The coordinates of edges (2k, 2k + 1) start far off."""
    rng, weights = np.random.default_rng(seed), np.zeros(len(edges))
    while (unset := weights <= 0).any():
        weights[unset] = rng.normal(10, 3, unset.sum())
    far = (edges[:, 0] % 2 == 0) & (edges[:, 1] == edges[:, 0] + 1)
    return problems.separable(weights, np.where(far, 100.0, 1.0))


def server_polynomial(edges: np.ndarray, power: int, seed: int) -> problems.Problem:
    """Builds the problem of Costantini et al., Figure 4."""
    return problems.separable(np.random.default_rng(seed).integers(1, 101, len(edges)), 10.0, power)


def no_clock() -> None:
    return None


def poisson(
    n: int,
    mean: float,
    delay: ArrayLike,
    zipf: float | None,
    loss: float,
    seed: int,
    token_leaves: Literal["waking", "at_once"] | None = None,
) -> clocks.Clock:
    """Builds a Poisson clock. With `zipf`, the nodes' mean intervals follow that Zipf law."""
    require_number("mean", mean, above=0)
    if zipf is not None:
        require_number("zipf", zipf, above=1)
    means = mean if zipf is None else clocks.zipf_means(n, mean, zipf, seed=seed)
    return clocks.poisson(means, delay, loss=loss, token_leaves=token_leaves or "waking")

"""Small problems that the tests share, so that they also share compiled programs."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxcd
from jaxcd import graphs, problems, rules

SETWISE = {name: getattr(rules, name)() for name in ("su", "sgs", "sl", "sgsl", "sel", "sgsel")}

N, DIM = 12, 3
# Degrees from 1 to 10, so that the hub needs more than one window of neighbours.
IRREGULAR = graphs.from_edges(
    [*((0, node) for node in range(1, 11)), (2, 1), (2, 3), (4, 3), (5, 6), (7, 9), (10, 11)]
)


def rows(task="regression", seed=0):
    """Features and targets, with 6 to 9 rows a node."""
    X, y = jaxcd.data.synthetic(N, DIM, task=task, rows=9, seed=seed)
    counts = 6 + np.arange(N) % 4
    return [[part[:count] for part, count in zip(each, counts, strict=True)] for each in (X, y)]


def cosh_distance(theta, centre):
    return jnp.sum(jnp.cosh(theta - centre))


@functools.cache
def problem(kind, seed=0):
    centres = np.random.default_rng(seed).normal(size=(N, DIM))
    match kind:
        case "least_squares":
            return problems.least_squares(*rows(seed=seed), l2=0.2)
        case "logistic":
            return problems.logistic(*rows("classification", seed), l2=0.1)
        case "averaging":
            return problems.averaging(centres)
        case "quadratic":
            return problems.quadratic(N, DIM, curvature=1.0, stiff=50.0, stiff_every=4)
        case "custom":
            return problems.from_function(cosh_distance, centres, DIM, strong_convexity=1.0)


KINDS = ("least_squares", "logistic", "averaging", "quadratic", "custom")


def keys(count):
    return jax.vmap(jax.random.key)(np.arange(count))


def incidence(graph):
    matrix = np.zeros((graph.n, graph.num_edges))
    for sign, ends in zip((1, -1), graph.edges.T, strict=True):
        matrix[ends, np.arange(graph.num_edges)] = sign
    return matrix


def assert_same(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


def lane(tree, index):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)

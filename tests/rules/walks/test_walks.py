"""The token methods on a four-node problem whose iterates are known to six decimals."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcd import graphs, problems, rules

GRAPH = graphs.from_edges([(0, 1), (1, 2), (2, 3), (0, 2)])
CURVATURES, CENTRES = np.array([1.0, 2, 3, 4]), np.array([1.0, 0, -1, 2])
ROOTS = np.sqrt(CURVATURES / 2)
PROBLEM = problems.least_squares(ROOTS[:, None, None], (ROOTS * CENTRES)[:, None])


def walk(rule, state, path):
    step = jax.jit(type(rule).step)
    for origin, destination in itertools.pairwise(path):
        neighbours = GRAPH.slot_partners[GRAPH.offsets[origin] : GRAPH.offsets[origin + 1]].tolist()
        draw = (neighbours.index(destination) + 0.5) / len(neighbours)
        state, info = step(rule, PROBLEM, GRAPH, state, rules.Turn(0, 0, draw))
        assert (info.link.partner, info.vectors) == (destination, 1)
    return state


@pytest.mark.parametrize(("update", "expected"), [("prox", 0.319146), ("gradient", 0.573369)])
def test_walkman(update, expected):
    rule = rules.walkman(update, beta=10)
    state = walk(rule, rule.init(PROBLEM, GRAPH), [0, 1, 2, 3, 2, 0, 1])
    assert float(state.token[0]) == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(state.token, np.mean(state.y - state.z / 10, axis=0))


def test_one_token():
    rule = rules.tokens()
    state = rule.init(PROBLEM, GRAPH)._replace(nodes=jnp.int32([1]))
    state = walk(rule, state, [1, 0, 1, 2, 3, 2, 0])
    assert float(state.rho) == pytest.approx(0.173913, abs=1e-6)
    np.testing.assert_allclose(state.theta[:, 0], [0.435779, 0.3125, 0.246559, 1.287364], atol=1e-6)
    invariant = state.share * (state.theta.sum() + state.tokens.sum()) + state.grad.sum()
    assert abs(invariant) < 1e-14

"""Small problems with linear constraints, and a way to step a rule without compiling a driver."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxcd import problems
from jaxcd.engine import stepping
from jaxcd.engine.run import Run
from jaxcd.rules.catalogue import prepare_rule
from tests.cases import N

DIM = 3
_RNG = np.random.default_rng(0)
A = _RNG.normal(size=(N, 2, DIM))
CURVATURES, CENTRES = _RNG.uniform(1, 3, N), _RNG.normal(size=(N, DIM))
FEATURES, TARGETS = _RNG.normal(size=(80, N * DIM)), _RNG.normal(size=80)


def bowl(x, data):
    curvature, centre = data
    return curvature / 2 * jnp.sum((x - centre) ** 2)


def squared_error(x, sample):
    return (jnp.sum(sample[0] * x.ravel()) - sample[1]) ** 2 / 2


def mean_squared_error(x):
    return jnp.mean((FEATURES @ x.ravel() - TARGETS) ** 2) / 2


def bowls(A=A, start=None, **options):
    start = np.zeros((N, DIM)) if start is None else start
    blocks = CURVATURES, CENTRES
    return problems.constrained(bowl, start, A, smoothness=CURVATURES, blocks=blocks, **options)


def regression(form):
    smoothness = np.linalg.norm(FEATURES.reshape(-1, N, DIM), 2, axis=(0, 2)) ** 2 / len(TARGETS)
    build = functools.partial(problems.constrained, start=np.zeros((N, DIM)), A=A)
    if form == "joint":
        return build(mean_squared_error, smoothness=smoothness)
    return build(squared_error, smoothness=smoothness, samples=(FEATURES, TARGETS))


def side_by_side(matrices):
    return np.hstack(list(matrices))


def kkt_solution(hessian, linear):
    """argmin xᵀ H x / 2 - <linear, x> under the constraints `A`."""
    matrix = side_by_side(A)
    system = np.block([[hessian, matrix.T], [matrix, np.zeros((2, 2))]])
    return np.linalg.solve(system, np.r_[linear, 0, 0])[:-2].reshape(N, DIM)


BOWLS_OPTIMUM = kkt_solution(
    np.diag(np.repeat(CURVATURES, DIM)), (CURVATURES[:, None] * CENTRES).ravel()
)
REGRESSION_OPTIMUM = kkt_solution(FEATURES.T @ FEATURES, FEATURES.T @ TARGETS)


def make_run(rule, problem, graph, clock=None, activations=None, seed=0):
    rule = prepare_rule(rule if clock is None else clock.adapt(rule, graph), problem, graph)
    return Run(rule, problem, graph, np.uint32([0, seed]), clock=clock, activations=activations)


def walk(*parts, stops, **options):
    """The engine's live state after each number of steps in `stops`."""
    run = make_run(*parts, **options)
    live, block, first = jax.jit(stepping.init)(run), stepping.RandomBlock.empty(run), 0
    for stop in stops:
        live, block = stepping.take_steps(run, live, block, np.int32(first), np.int32(stop))
        first = stop
        yield jax.tree.map(np.asarray, live)


def path(*parts, stops, **options):
    return np.array([live.rule_state.point.theta for live in walk(*parts, stops=stops, **options)])

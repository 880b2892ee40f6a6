"""What every rule must pass. A new rule adds one row to `RULES`."""

import functools
import re

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import clocks, graphs, problems, rules
from jaxcd._xla import native
from jaxcd.checking.copies import whole_array_work
from jaxcd.engine import forms, loop
from jaxcd.engine.run import Run
from jaxcd.rules import Actor, Turn
from tests import cases, chunked, mine
from tests.cases import IRREGULAR

RULES = {
    **cases.SETWISE,
    "sgsc": rules.sgsc(),
    "sgsq": rules.sgsq(relaxation=1.5),
    "esdacd": rules.esdacd("smoothness"),
    "sgsa": rules.sgsa(),
    "ssda": rules.ssda(),
    "gossip": rules.gossip(),
    "heavy_ball": rules.heavy_ball(),
    "walkman": rules.walkman(),
    "walkman_gradient": rules.walkman("gradient"),
    "tokens": rules.tokens(3),
    "tokens_separate": rules.tokens(2, "separate"),
    "dapd": rules.dapd(),
    "dapd_subset": rules.dapd(probability=0.3),
    "dadmm": rules.dadmm(scale=0.2),  # at 1 it is done by the first record
    "extra": rules.extra(),
    "gradient_tracking": rules.gradient_tracking(),
    "dgd": rules.dgd(),
    "push_sum": rules.push_sum(),
    "push_diging": rules.push_diging(10.0),
    "push_pull": rules.push_pull(10.0),
    "abg": rules.abg(),
    "pwg": rules.pwg(),
    "nids": rules.nids(),
    "opapc": rules.opapc(0.01),  # at 1 it is done by the first record
    "proxskip": rules.proxskip(probability=0.5),
    "dsgd": rules.dsgd(batch=2, local_steps=2),
    "dsgt": rules.dsgt(batch=2),
    "gt_saga": rules.gt_saga(batch=2),
    "adpsgd": rules.adpsgd(batch=2),
    "choco": rules.choco(gamma=0.1),
    "lead": rules.lead(),
    "own_nids": mine.Nids(),
    "pair_ascent": mine.PairAscent(),
}
AVERAGING = ("gossip", "heavy_ball", "choco")
# A shrinking step gives no linear rate.
INEXACT = ("push_sum", "dgd", "abg", "pwg", "dsgd", "dsgt", "adpsgd")
SCHEDULE = {"steps": 400_000, "record_every": 200, "tol": 1e-17}

QUICK = ("sgs", "dapd")
BEYOND_CI = (pytest.mark.slow, pytest.mark.exhaustive)

# The quick suite holds these to a NumPy loop or a trace, or runs another form of them.
COVERED = ("nids", "opapc", "proxskip", "gt_saga", "choco", "lead", "push_diging", "push_pull")
COVERED += ("sgsc", "sgsq", "sgsa", "sgsl", "sgsel", "own_nids")
COVERED += ("walkman_gradient", "tokens_separate", "dapd_subset")

every_rule = pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if name in COVERED else ()) for name in RULES],
)
every_rule_slowly = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in RULES]
)


def problem_of(name):
    return cases.problem("averaging" if name in AVERAGING else "least_squares")


def solver(name, **options):
    return functools.partial(jaxcd.solve, RULES[name], problem_of(name), **SCHEDULE, **options)


@functools.cache
def alone(name, seed):
    steps = 1000 if name in INEXACT else SCHEDULE["steps"]
    return solver(name)(IRREGULAR, jax.random.key(seed), steps=steps)


@every_rule
def test_reaches_the_central_optimum_on_an_irregular_graph(name):
    if name in INEXACT:
        pytest.skip("it only nears the optimum")
    result = alone(name, 0)
    optimum = problem_of(name).optimum()
    np.testing.assert_allclose(result.theta, np.tile(optimum, (cases.N, 1)), atol=1e-6)


# In CI, the next test holds the other rules' batched form to the plain one.
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else BEYOND_CI) for name in RULES]
)
def test_vmap_agrees_with_single_runs(name):
    briefly = solver(name, batching="vmap")
    together = jax.vmap(functools.partial(briefly, steps=1000), (None, 0))(IRREGULAR, cases.keys(2))
    for seed in range(2):
        single = cases.lane(alone(name, seed).trace, slice(6))
        batched = cases.lane(together.trace, seed)
        # Once some edge's gradient is down to rounding, that decides choices and searches.
        clear = single.gap > 1e-12 * single.gap[0]
        assert clear.sum() > 1
        np.testing.assert_array_equal(batched.edge[clear], single.edge[clear])
        # `sel` at first searches the same few edges again, whose gradients soon are only rounding.
        slack = 0.05 * (name == "sel")
        np.testing.assert_allclose(batched.vectors[clear], single.vectors[clear], rtol=slack)
        np.testing.assert_allclose(batched.gap[clear], single.gap[clear], rtol=1e-6)


@every_rule_slowly
def test_the_gpu_form_takes_the_same_steps(name):
    # `sel` soon searches edges whose gradients are only rounding.
    chunked.assert_same_steps(
        RULES[name], problem_of(name), IRREGULAR, steps=5 if name == "sel" else 45
    )


@every_rule_slowly
def test_a_lost_exchange_is_counted_and_changes_nothing(name):
    problem = problem_of(name)
    rule = RULES[name].prepare(problem, IRREGULAR)
    if not rule.heeds_loss:
        pytest.skip("the engine undoes this rule's lost steps")

    @jax.jit
    def step(state, iteration, delivered):
        actor = iteration % rule.actors(IRREGULAR)
        turn = Turn(iteration, actor, jax.numpy.sin(iteration) ** 2, np.uint32([0, 1]), delivered)
        state, info = rule.step(problem, IRREGULAR, state, turn)
        return state, info.vectors + info.gradients, rule.theta(problem, state)

    steady = lossy = jax.jit(lambda: rule.init(problem, IRREGULAR))()
    for iteration in np.arange(20, dtype=np.int32):
        lossy, cost, _ = step(lossy, iteration + 100, False)
        assert cost > 0
        (steady, _, expected), (lossy, _, theta) = (
            step(s, iteration, True) for s in (steady, lossy)
        )
        np.testing.assert_allclose(theta, expected, rtol=1e-12, atol=1e-13)


# `-m gpu_compiler` compiles every built-in rule.
@pytest.mark.parametrize("name", ["sgs", "pair_ascent"])
def test_the_batched_program_lowers_for_cuda_with_no_host_callback(name):
    program = jax.jit(jax.vmap(solver(name), (None, 0)))
    text = jax.export.export(program, platforms=["cuda"])(IRREGULAR, cases.keys(2)).mlir_module()
    assert re.search(r"steps\)*/while", text)
    assert not re.search(r"custom_call @\w*callback", text)
    assert "xla_cpu_small_call" not in text


# XLA fuses, and so copies, differently once a step gets cheaper or loses its masks.
@pytest.mark.parametrize(
    "variant",
    [
        "plain",
        "lockstep",
        *(pytest.param(each, marks=BEYOND_CI) for each in ("averaging", "timed")),
    ],
)
@every_rule_slowly
@pytest.mark.filterwarnings("ignore:this problem has no rows")
def test_a_step_touches_no_whole_array(name, variant):
    if RULES[name].actor is Actor.ALL:
        pytest.skip("a synchronous round moves every node")
    graph = graphs.scale_free(1009, attach=3)
    problem = problems.least_squares(*jaxcd.data.synthetic(1009, 3, rows=6))
    if name in AVERAGING or variant == "averaging":
        problem = problems.averaging(np.ones((graph.n, 3)))
    lockstep, clock = variant == "lockstep", None
    if variant in ("timed", "lockstep"):
        clock = clocks.poisson(clocks.zipf_means(graph.n), loss=0.1)
    run = Run(RULES[name].prepare(problem, graph), problem, graph, np.zeros(2, "u4"), clock=clock)
    progress, points = jax.eval_shape(loop.start, run), np.array([0, 1000], np.int32)
    if lockstep:
        progress = jax.tree.map(lambda leaf: leaf.update(shape=(2, *leaf.shape)), progress)
        run = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), run)
        advance = jax.vmap(forms.advance_in_lockstep, (0, 0, None))
    else:
        advance = forms.advance_alone
    text = jax.jit(advance).lower(run, progress, points).compile().as_text()
    assert lockstep or native.STEPS_ARE_NATIVE_BY_DEFAULT or 'inlineable="false"' in text
    assert whole_array_work(text, {graph.n, graph.num_edges, 2 * graph.num_edges}) == []

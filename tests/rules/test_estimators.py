"""The gradient estimators in every method that takes one, beside NumPy loops."""

import inspect
import itertools
import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import graphs, problems, rules
from jaxcd.errors import InputError, InputNotice
from jaxcd.protocol.knobs import knobs_of
from jaxcd.report import citations
from jaxcd.rules.catalogue import NAMES, settings_of
from jaxcd.sweep.fingerprint import fingerprint
from tests import cases
from tests.cases import DIM, IRREGULAR, N
from tests.stepwise import STEPS, ZEROS, W, assert_close, states

TAKERS = [n for n in NAMES if "estimator" in inspect.signature(getattr(rules, n)).parameters]
SAMPLES, BATCH, L2 = 6, 2, 0.1
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(N, SAMPLES, DIM)), RNG.normal(size=(N, SAMPLES))
PROBLEM = problems.least_squares(X, Y, L2)
M = np.linalg.eigvalsh(2 * X.mT @ X / SAMPLES).max() + 2 * L2
M_B = M + (2 * (X**2).sum(axis=2).max() + 2 * L2 - M) / BATCH
H = 1 + np.linalg.eigvalsh(W)[0]


class Counter(rules.Rounds):
    """On one-hot features with targets of -1/2, a batch's gradient at 0 counts each sample."""

    def start(self, net):
        return net.first_theta

    def round(self, net, state):
        return BATCH * net.gradients(0 * state, batch=BATCH)


@pytest.fixture(scope="module")
def counts():
    """How often each node draws each of its samples in each round, which no rule affects."""
    one_hot = np.tile(np.eye(SAMPLES), (N, 1, 1))
    return states(Counter(), problems.least_squares(one_hot, np.full((N, SAMPLES), -0.5)))[
        0
    ].round()


def estimator(kind, counts):
    """Returns a function that gives the next round's estimates. SAGA's table starts at θ = 0."""

    def of_samples(x):
        return 2 * (np.einsum("isd,id->is", X, x) - Y)[..., None] * X

    table, rounds = of_samples(ZEROS) if kind == "saga" else 0 * X, iter(counts)

    def estimate(x):
        drawn, fresh = next(rounds)[..., None], of_samples(x)
        result = (drawn * (fresh - table)).sum(axis=1) / BATCH + table.mean(axis=1) + 2 * L2 * x
        if kind == "saga":
            table[:] = np.where(drawn > 0, fresh, table)
        return result

    return estimate


def extra(g, margin):
    """The paper's recurrence in two iterates, which the rule does not use."""
    step, before = 0.9 * H / (margin * M_B), ZEROS
    old = g(before)
    x = W @ before - step * old
    while True:
        yield x
        new = g(x)
        x, before, old = x + W @ x - (before + W @ before) / 2 - step * (new - old), x, new


def nids(g, margin):
    """Exact diffusion."""
    x = old = ZEROS
    while True:
        adapted = x - g(x) / (margin * M_B)
        x, old = (np.eye(N) + W) / 2 @ (adapted + x - old), adapted
        yield x


def gradient_tracking(g, margin):
    """With SAGA's estimate this is GT-SAGA, as Xin, Khan and Kar write it."""
    x, y = ZEROS, g(ZEROS)
    old = y
    while True:
        x = W @ x - H**2 / (4 * M_B) * y
        yield x
        new = g(x)
        y, old = W @ y + new - old, new


def push_pull(g, margin):
    links = W > 0
    pull, push = links / links.sum(axis=1, keepdims=True), links / links.sum(axis=0)
    step = (1 - np.linalg.eigvalsh(W)[-2]) ** 1.5 / (4 * M_B)
    x = ZEROS
    y = old = -2 * (Y[..., None] * X).mean(axis=1) if margin == 2 else ZEROS
    while True:
        x = pull @ (x - step * y)
        new = g(x)
        y, old = push @ y + new - old, new
        yield x


@pytest.mark.parametrize(
    ("loop", "kind"),
    [
        (extra, "minibatch"),
        (nids, "saga"),
        (gradient_tracking, "saga"),
        (push_pull, "minibatch"),
        pytest.param(extra, "saga", marks=pytest.mark.slow),
        pytest.param(nids, "minibatch", marks=pytest.mark.slow),
        pytest.param(gradient_tracking, "minibatch", marks=pytest.mark.slow),
        pytest.param(push_pull, "saga", marks=pytest.mark.slow),
    ],
)
def test_a_method_with_its_default_step_follows_a_numpy_loop(loop, kind, counts):
    state, info = states(getattr(rules, loop.__name__)(estimator=f"{kind}({BATCH})"), PROBLEM)
    expected = loop(estimator(kind, counts), margin=2 if kind == "saga" else 1)
    assert_close(state.theta, list(itertools.islice(expected, STEPS)))
    assert (set(info.gradients), set(info.samples)) == ({N}, {BATCH * N})


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(TAKERS) - {"adpsgd"}))
def test_saga_pays_for_one_pass_and_keeps_an_exact_method_exact(name):
    options = {"schedule": 0} if name == "dsgt" else {}
    rule = getattr(rules, name)(estimator="saga(1)", **options)
    trace = jaxcd.solve(rule, PROBLEM, IRREGULAR, jax.random.key(0), steps=40_000).trace
    assert trace.samples[0] == N * SAMPLES
    assert trace.samples[-1] == N * SAMPLES + N * trace.iteration[-1]
    is_exact = name not in ("dgd", "dsgd", "choco", "push_sum")
    assert trace.suboptimality[-1] < (1e-10 if is_exact else 0.2) * trace.suboptimality[0]


@pytest.mark.slow
def test_sagas_default_step_is_stable_where_that_of_a_minibatch_is_not():
    """Orthogonal samples are SAGA's worst case, and rare exchanges leave a node alone with them."""
    targets = np.sin(np.arange(32)).reshape(2, 16)
    problem = problems.least_squares(np.tile(np.eye(16), (2, 1, 1)), targets)

    def progress(scale):
        rule = rules.proxskip(scale, estimator="saga(1)", probability=0.05)
        trace = jaxcd.solve(rule, problem, graphs.complete(2), jax.random.key(0), steps=6000).trace
        return trace.suboptimality[-1] / trace.suboptimality[0]

    assert progress(1.0) < 1e-20
    assert progress(2.0) > 1


@pytest.mark.parametrize(
    ("name", "text", "batch"),
    [("dsgd", "minibatch(3)", 3), ("adpsgd", "full", None), ("gt_saga", "saga( 3 )", 3)],
)
def test_an_estimator_gives_the_program_of_the_same_batch(name, text, batch):
    ours, theirs = (getattr(rules, name)(**kw) for kw in ({"estimator": text}, {"batch": batch}))
    assert ours.batch == batch
    assert ours.prepare(PROBLEM, IRREGULAR)._digest == theirs.prepare(PROBLEM, IRREGULAR)._digest


@pytest.mark.parametrize("name", TAKERS)
def test_an_estimator_is_part_of_a_rules_identity_and_is_not_searched(name):
    build = getattr(rules, name)
    texts = None, "full", "minibatch(16)", "minibatch(2)", "full" if name == "adpsgd" else "saga(2)"
    assert len({fingerprint(build(estimator=text)) for text in texts}) == len(set(texts))
    chosen = build(estimator="minibatch(2)")
    assert "batch" not in {*knobs_of(chosen, PROBLEM), *settings_of(chosen)}
    assert "estimator" not in settings_of(build())


def test_the_scale_and_the_batch_can_be_read_and_replaced():
    rule = rules.gt_saga(2.0, batch=4).replace(scale=3.0, batch=None)
    assert (rule.scale, rule.batch) == (3.0, None)
    assert fingerprint(rule) == fingerprint(rules.gt_saga(3.0, batch=None))
    with pytest.raises(TypeError, match="batch"):
        rules.dapd().replace(batch=4)


@pytest.mark.parametrize(
    "text", ["saga", "saga()", "saga(0)", "saga(-1)", "saga(1.5)", "saga(99999)", "svrg(8)", "", 8]
)
def test_a_bad_estimator_is_refused(text):
    with pytest.raises(InputError, match=r"estimator=.*must be full, minibatch\(b\) or saga\(b\)"):
        rules.nids(estimator=text)


def test_an_estimator_that_cannot_apply_is_refused_or_noted():
    with pytest.raises(InputError, match="either batch or estimator"):
        rules.dsgd(batch=16, estimator="full")
    with pytest.raises(InputError, match="needs a rule that works in rounds"):
        rules.adpsgd(estimator="saga(2)")
    averaging = cases.problem("averaging")
    for build in (rules.push_sum, rules.choco):
        assert "drop rule.estimator" in build(estimator="full").objection(averaging, IRREGULAR)
    with pytest.warns(InputNotice, match="no rows.*rule.estimator=full"):
        rules.nids(estimator="saga(2)").prepare(averaging, IRREGULAR)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("rule=nids,gt_saga rule.batch=16 rule.estimator=saga(8)", "either batch or estimator"),
        ("rule=nids rule.estimator=saga(0)", "rule.estimator=saga(0): must be"),
        ("rule=sgs rule.estimator=full", "has this key"),
    ],
)
def test_the_command_line_refuses_in_one_line(refusal, words, expected):
    assert expected in refusal(f"problem=least_squares n=4 graph=ring {words}")


@pytest.mark.slow
def test_the_command_line_sweeps_estimators_over_the_rules_that_take_one(sweep):
    line = "problem=least_squares n=4 graph=ring seeds=1 steps=5 rule=nids,dsgd,su"
    found = sweep(line, "rule.estimator=null,minibatch(3)")
    samples = [np.diff(trace.samples[0])[-1] / 4 for trace in found.traces.values()]
    assert len(samples) == 5
    assert samples[1:4] == [3, 16, 3]
    settings = [job["setting"] for job in found.manifest["jobs"]]
    assert [each.get("rule.batch") for each in settings] == [None, None, 16, None, None]
    assert "rule.estimator" not in settings[0]  # so that it equals a setting stored without the key


@pytest.mark.slow
def test_a_method_that_stalls_on_minibatches_is_sent_to_a_budget(sweep, capsys):
    line = "problem=least_squares n=4 graph=ring seeds=2 target=1e-8 cost=samples rule=nids"
    found = sweep(line, "rule.estimator=saga(2),minibatch(2)")
    assert found.summary["reached"].tolist() == [2, 0]
    assert "Rules that sample their gradients" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("rule", "setting", "papers"),
    [
        ("nids", {"rule.estimator": "minibatch(8)"}, []),
        ("nids", {"rule.estimator": "saga(8)"}, ["defazio2014saga"]),
        ("gradient_tracking", {"rule.estimator": "minibatch(8)"}, ["pu2021tracking"]),
        (
            "gradient_tracking",
            {"rule.built_as": "gradient_tracking (scale=2, estimator=saga(8))"},
            ["defazio2014saga", "xin2020variance"],
        ),
    ],
)
def test_the_estimator_that_ran_is_cited(rule, setting, papers):
    text = citations.bibtex([SimpleNamespace(rule=rule, setting=setting)])
    assert re.findall(r"@\w+\{(.*),", text) == [*citations.RULES[rule], *papers]

"""Comparisons that invite a confident wrong answer, and what is said of each."""

import html
import re
import shlex
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.analysis import mean_interval, ratio_interval
from jaxcd.analysis.costs import CostToTarget, at_target
from jaxcd.analysis.findings import rank
from tests import plain_loops

FIVE = "rule=sgs,esdacd,dapd,extra,gradient_tracking"
SCALED = "data.standardize=true data.intercept=true"


@pytest.fixture
def wine(real_file):
    graph, data = real_file("Geant2012.graphml"), real_file("winequality-red.csv")
    return f"graph=file graph.path={graph} problem=least_squares data=file data.path={data}"


@pytest.fixture
def said(sweep, capsys, monkeypatch):
    """Run a sweep, and give it with the page's findings, once the terminal and LaTeX agree."""
    monkeypatch.setenv("COLUMNS", "1000")  # a parallel test worker has 80, which wraps sentences
    folders = (Path(f"out{index}") for index in range(99))

    def run(line):
        result, page = sweep(line), (next(folders) / "report.html").read_text()
        printed = capsys.readouterr()
        items = re.findall("<li>(.*?)</li>", re.search('<ul id="findings">.*', page)[0])
        findings = list(map(html.unescape, items))
        latex = html.unescape(page.partition('id="latex"')[2]).replace("\\_", "_")
        assert all(line in printed.out and line in latex for line in findings)
        return result, " ".join(findings), printed.out + printed.err

    return run


def advised(printed):
    return " ".join(shlex.split(printed.partition("python -m jaxcd.run")[2].splitlines()[0]))


def paying(costs, status=1):
    costs, status = np.array(costs, float), np.broadcast_to(status, len(costs))
    return CostToTarget(np.arange(len(costs)), status == 1, status, {"vectors": costs}, 0, 0)


@pytest.mark.parametrize(
    ("others", "close"),
    [
        ([paying([20, 41, 59])], []),
        ([paying([9, 25, 31])], [1]),  # within the noise
        ([paying([10.1, 20.2, 30.3])], [1]),  # within the resolution
        ([paying([15, 30, 45]), paying([9, 400, 30])], [2]),  # not only the runner-up
        ([paying([5, 10, 15], status=0)], [1]),  # out of steps while still ahead
        ([paying([200, 400, 600], status=4)], []),
        ([paying([1, 1, 1], status=[1, 2, 2])], []),  # cheap only where it survived
        ([paying([1, 1, 1], status=[1, 1, 2])], [1]),  # mostly cheaper
        ([paying([20, 40, 60])._replace(rounded_up=0.6)], [1]),
    ],
)
def test_a_winner_must_be_shown_to_beat_every_other(others, close):
    leader, _, undecided = rank(dict(enumerate([paying([10, 20, 30]), *others])), "vectors")
    assert (leader, undecided) == (0, close)


def test_one_seed_names_no_winner():
    for other in paying([100]), paying([100], status=2):
        *_, undecided = rank({0: paying([1]), 1: other}, "vectors")
        assert undecided == [1]


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.exhaustive
def test_no_winner_where_no_run_converged(said, wine):
    _, findings, printed = said(f"{FIVE} {wine} tol=1e-6 seeds=3")
    assert findings == "No winner: no run reached 1e-06 of its own first gap."
    assert "The features are unscaled" in printed
    assert advised(printed).endswith("seeds=3 target=1e-06")
    assert f"seeds=3 target=1e-06 {SCALED}\n" in printed  # another problem, so another command


@pytest.mark.slow
def test_costs_are_not_rounded_up_to_a_record(said):
    result, _, _ = said("problem=least_squares rule=su,extra tol=1e-6 steps=1000000")
    extra = result.summary.iloc[1]
    assert (extra["iterations"], extra["iterations_to_tol"], extra["vectors_to_tol"]) == (
        3334,
        30,
        7680,
    )


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.exhaustive
def test_tol_ranks_no_rules_whose_first_gaps_differ_and_a_target_does(said, wine):
    line = f"rule=esdacd,extra {wine} {SCALED} tol=1e-6 steps=30000 record_every=2 seeds=8"
    _, findings, printed = said(line)
    assert findings.startswith("No winner: tol is a fraction of each rule's own first gap")
    assert said(advised(printed))[1].startswith("esdacd wins")


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.exhaustive
def test_intervals_cover_95_percent_of_real_runs(sweep):
    result = sweep("problem=least_squares n=16 degree=4 rule=su,sgs target=1e-6 seeds=600")
    su, sgs = result.stored_runs.values()

    def paid(runs, seeds):
        return paying(at_target(runs).costs["vectors"][seeds])

    rng = np.random.default_rng(0)
    for estimate in [
        lambda seeds: mean_interval(sgs.rate[seeds]),
        lambda seeds: ratio_interval(sgs.rate[seeds], su.rate[seeds]),
        lambda seeds: paid(sgs, seeds).geometric_mean("vectors"),
        lambda seeds: paid(sgs, seeds).ratio_to(paid(su, seeds), "vectors"),
    ]:
        truth = estimate(np.arange(600)).value
        for size in (2, 3, 4, 8, 16):
            found = np.array([estimate(seeds) for seeds in rng.integers(600, size=(3000, size))])
            assert 0.93 <= np.mean((found[:, 1] <= truth) & (truth <= found[:, 2])) <= 0.97


@pytest.mark.slow
def test_the_optimum_of_a_box_on_unscaled_data(sweep):
    line = "problem=least_squares data=breast_cancer data.standardize=false n=4 graph=ring"
    summary = sweep(f"{line} problem.lower=-1000 problem.upper=1000 rule=extra seeds=2").summary
    assert summary["optimum"][0] == pytest.approx(0.230571, abs=1e-6)


@pytest.mark.slow
def test_an_optimum_without_a_certificate_gives_no_verdict(said, refusal, monkeypatch):
    Path("kinked.py").write_text("def loss(theta, x, y):\n    return abs(x @ theta - y)\n")
    monkeypatch.syspath_prepend(Path.cwd())
    line = (
        "problem=custom problem.loss=kinked.loss n=4 degree=2 rule=extra rule.step=0.01,0.1 seeds=2"
    )
    result, findings, _ = said(f"{line} steps=50")
    assert findings.startswith("No verdict: the central optimum cannot be certified")
    assert result.summary["optimum"].isna().all()
    assert "cannot be certified" in refusal(f"{line} target=1e-3")


@pytest.mark.slow
def test_no_speedup_from_the_runs_that_happened_to_survive(said):
    line = "problem=least_squares graph=erdos_renyi rule=extra rule.step=0.02,0.32"
    result, findings, printed = said(f"{line} tol=1e-10 steps=20000")
    assert result.summary.loc[1, ["rate", "speedup", "speedup_low"]].isna().all()
    assert "times as fast" not in findings
    assert "extra (step=0.32) diverged in 27 of 32 runs" in printed


@pytest.mark.slow
@pytest.mark.parametrize("steps", [600, 6000])
def test_no_rate_for_a_curve_that_bends(said, steps):
    result, findings, _ = said(f"problem=least_squares rule=su,dgd seeds=8 steps={steps}")
    assert result.summary.loc[1, ["rate", "speedup"]].isna().all()
    assert findings.startswith("The rules are not ranked")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_error_sees_all_rows(said):
    line = "problem=least_squares data.rows=2 dim=20 rule=dgd rule.schedule=0 seeds=4"
    result, _, printed = said(line)
    problem = jaxcd.problems.least_squares(*jaxcd.data.synthetic(32, dim=20, rows=2, seed=0))
    graph, steps = jaxcd.graphs.regular(32, 8), int(result.runs["iterations"][0])
    theta = jaxcd.solve(jaxcd.rules.dgd(schedule=0), problem, graph, jax.random.key(0), steps).theta
    whole_sums = [problem.value(own) for own in theta]
    expected = float(np.mean(whole_sums) - problem.value(problem.optimum()))
    assert result.runs["final_error"][0] == pytest.approx(expected, rel=1e-6)
    assert result.traces[0].suboptimality[0, -1] != pytest.approx(expected, rel=0.01)
    assert "Objective error / first" in printed
    assert said(f"{line} target=9e-4")[1].startswith("No winner: no run")


@pytest.mark.slow
def test_powers_of_ten_point_to_the_full_search(said):
    assert "tune=true" in said("problem=averaging rule=extra rule.scale=tuned seeds=1 steps=9")[2]


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.optimized
def test_plain_loops_confirm_the_tuned_verdict_on_wine(said, wine, real_file):
    result, findings, _ = said(f"{FIVE} {wine} {SCALED} target=1e-6 tune=true seeds=8")
    edges = jaxcd.graphs.read(real_file("Geant2012.graphml")).edges
    data = jaxcd.data.read(real_file("winequality-red.csv"), standardize=True, intercept=True)
    nets = [plain_loops.Network(*jaxcd.data.split(data, 40, seed=seed), edges) for seed in range(8)]
    rng, theirs, gains = np.random.default_rng(0), {}, {}

    def cost(rule, nets, **knobs):
        paid = [net.vectors_to(1e-6, getattr(plain_loops, rule)(net, rng, **knobs)) for net in nets]
        return np.exp(np.log(paid).mean())

    for job, row in zip(result.manifest["jobs"], result.summary.itertuples(), strict=True):
        rule, knobs = job["rule"], job["tuning"]["chosen"]
        theirs[rule] = cost(rule, nets, **knobs)
        # Rounds repeat the same run exactly. The others draw their own turns, which adds its noise.
        noise = 2**0.5 * (row.vectors_to_target_high / row.vectors_to_target - 1)
        slack = 1e-9 if rule in ("extra", "gradient_tracking") else noise
        assert row.vectors_to_target == pytest.approx(theirs[rule], rel=slack)
        gains[rule] = 1 - cost(rule, nets[:3], **knobs) / cost(rule, nets[:3])
    assert findings.startswith(f"{min(theirs, key=theirs.get)} wins")
    assert min(gains.values()) > 0.2


@pytest.mark.slow
def test_a_first_estimate_that_stalls_a_search_is_named(sweep):
    line = (
        "problem=logistic graph=erdos_renyi graph.p=0.5 rule=sel rule.start=1e-3 steps=1500 seeds=2"
    )
    said = sweep(line, "rule.estimate=0.01,5").verdict
    assert "sel (estimate=0.01) never tried" in said
    assert "set rule.estimate=" in said
    assert "sel (estimate=5) never tried" not in said

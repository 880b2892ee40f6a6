"""Runs that spend a budget, and what is said of them."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcd
from jaxcd import Status, data, graphs, problems, rules
from jaxcd.report import figures
from jaxcd.report.page_data import plot_data
from jaxcd.results.loading import sweep_of

BUDGET, STAR = 203, graphs.star(5)
ROWS = data.bundled("breast_cancer", task="classification", test=0.2)


def regression(test_sign=1):
    X, y = data.split(data.Dataset(ROWS.X[:, :3], ROWS.y), 5)
    return problems.least_squares(X, y, 0.1, test=(ROWS.test.X[:, :3], test_sign * ROWS.test.y))


@pytest.fixture(scope="module")
def sweep():
    """On a star, a step of sgs costs 2 vectors or 5, and one of su always 2."""
    return jaxcd.compare([rules.sgs(), rules.su()], regression(), STAR, seeds=4, budget=BUDGET)


def altered(sweep, *changes):
    """The sweep with each job's runs changed by a function."""
    stored = {job: change(sweep.stored_runs[job]) for job, change in enumerate(changes)}
    return jaxcd.Sweep.of(sweep_of(sweep.metadata, stored))


def ending(errors, accuracy=None, **fields):
    def change(runs):
        trace = runs.trace
        if accuracy is not None:
            trace = trace.replace(test_accuracy=np.array(accuracy)[:, None] + 0 * trace.gap)
            fields["details"] = runs.details | {"optimum_test_accuracy": np.full(4, 0.9)}
        final = np.array(errors) * runs.first_error
        return runs._replace(final_error=final, trace=trace, **fields)

    return change


def test_the_tables_show_a_budget_spent_and_never_more(sweep):
    runs = sweep.runs
    assert set(runs["status"]) == {"spent"}
    assert runs["vectors"].between(BUDGET - 4, BUDGET).all()
    assert runs["vectors"][4:].tolist() == [202] * 4
    assert runs["bits"].tolist() == (runs["vectors"] * 3 * 64).tolist()
    assert runs["samples_read"].tolist() == (runs["gradients"] * 91).tolist()
    assert set(runs["samples"]) == {455}


@pytest.mark.slow
def test_every_run_stops_at_the_last_step_that_it_can_pay_for(sweep):
    runs, problem = sweep.runs, regression()
    for seed in range(4):
        trace = jaxcd.solve(rules.sgs(), problem, STAR, jax.random.key(seed), 110, 1).trace
        last = np.searchsorted(trace.vectors, BUDGET, "right") - 1
        assert runs["iterations"][seed] == last
        assert runs["test_loss"][seed] == pytest.approx(trace.test_loss[last])


@pytest.mark.slow
def test_runs_in_lockstep_stop_at_the_same_steps(sweep):
    options = {"seeds": 4, "budget": BUDGET, "batching": "vmap"}
    together = jaxcd.compare([rules.sgs()], regression(), STAR, **options).runs
    assert together["iterations"].tolist() == sweep.runs["iterations"][:4].tolist()
    np.testing.assert_allclose(together["final_error"], sweep.runs["final_error"][:4], rtol=1e-6)


@pytest.mark.slow
def test_tuning_lowers_the_training_error_and_never_looks_at_the_test_rows():
    def run(sign, tune=True):
        options = {"seeds": 2, "budget": 20 * 455, "cost": "samples", "tune": tune}
        rule = rules.gradient_tracking()
        return jaxcd.compare([rule], regression(sign), STAR, **options).summary.iloc[0]

    tuned, flipped, plain = run(1), run(-1), run(1, tune=False)
    assert tuned["samples_read"] == 20 * 455
    assert tuned["error_at_budget"] < plain["error_at_budget"]
    assert tuned["tuned.scale"] == flipped["tuned.scale"]
    assert tuned["test_loss"] < flipped["test_loss"]


def test_a_problem_that_cannot_be_built_at_the_trial_seeds_fails_with_its_own_error():
    by_seed = [problems.averaging(np.arange(5.0))]
    with pytest.raises(RuntimeError, match="IndexError"):
        jaxcd.compare([rules.su()], lambda seed: by_seed[seed], STAR, seeds=1, budget=9, tune=True)


SPREAD = np.array([1e-3, 2e-3, 1.5e-3, 3e-3])


@pytest.mark.parametrize(
    ("first", "second", "said", "advised"),
    [
        (ending(SPREAD), ending(3 * SPREAD), "sgs wins: it ends at 0.00173", None),
        (ending(SPREAD), ending(1.01 * SPREAD), "No clear winner", None),
        (ending(SPREAD), ending(1.1 * SPREAD[::-1]), "No clear winner", "seeds=16"),
        (ending(1e-27 * SPREAD), ending(1e-14 * SPREAD), "also exact to rounding", "budget=20.3"),
        (ending(1e4 * SPREAD), ending(1e5 * SPREAD), "no rule gets below", "budget=2030"),
        (ending(SPREAD), ending(SPREAD / 9, budget=np.ones(4)), "su cannot start", "budget=2030"),
        (ending(SPREAD), ending(3 * SPREAD, status=np.zeros(4, int)), "before spending the", None),
        (ending(SPREAD), ending([1e-9] * 3 + [np.nan]), "lower but can diverge", "tune=True"),
    ],
)
def test_the_verdict_goes_by_the_error_at_the_budget(sweep, first, second, said, advised):
    changed = altered(sweep, first, second)
    assert said in changed.verdict
    commands = [command for _, command in changed._judged()[1].advice]
    assert advised in commands[0] if advised else not commands


def test_rules_are_tied_only_if_all_their_runs_end_at_rounding(sweep):
    exact = ending(1e-27 * SPREAD)
    assert str(altered(sweep, exact, ending(1e-14 * SPREAD))).count(" tied ") == 2
    assert " tied " not in str(altered(sweep, exact, ending([1e-20] * 3 + [1e-3])))


def test_accuracies_are_compared_seed_by_seed(sweep):
    low, lead = np.array([0.5, 0.9, 0.7, 0.8]), np.array([0.02, 0.03, 0.02, 0.04])
    verdict = altered(sweep, ending(SPREAD, low), ending(3 * SPREAD, low + lead)).verdict
    ends = 100 * np.array(stats.ttest_1samp(lead, 0).confidence_interval())
    assert f"Seed by seed it leads sgs by 2.75 points [{ends[0]:.2f}, {ends[1]:.2f}]." in verdict
    assert "Test accuracy at the end is highest for su, at 75.25%" in verdict
    assert "The mean of the nodes' models is tested, on 114 held-out rows" in verdict
    less_than_a_row = altered(sweep, ending(SPREAD, low), ending(SPREAD, low + lead / 10))
    assert "no clear difference" in less_than_a_row.verdict
    cut = altered(sweep, ending(SPREAD, low, status=np.zeros(4, int)), ending(SPREAD, low + lead))
    assert "at unequal costs" in cut.verdict
    assert cut.summary["error_at_budget"].isna().tolist() == [True, False]


def test_a_cost_gets_a_figure_only_if_it_tells_something_new(sweep, tmp_path):
    def drawn(sweep):
        return {each.args[1].path.name for each in figures.drawings(sweep, tmp_path)}

    assert drawn(sweep) == {"convergence_vectors", "convergence_iterations", "test"}
    compressed = altered(
        sweep, lambda runs: runs, lambda r: r._replace(trace=r.trace.replace(bits=r.trace.bits / 8))
    )
    assert drawn(compressed) - drawn(sweep) == {"convergence_bits"}
    page = json.loads(json.dumps(plot_data(sweep), allow_nan=False))
    assert "bits" in page["costs"]
    last = page["jobs"][1]["metrics"]["test_loss"]["median"][-1]
    assert last == pytest.approx(sweep.runs["test_loss"][4:].median(), rel=1e-3)


def test_a_stalled_rule_that_samples_leads_to_a_budget(sweep):
    def stalled(runs):
        trace = runs.trace.replace(samples=runs.trace.gradients * 1.0)
        return runs._replace(status=np.full(4, Status.STALLED), trace=trace)

    jobs = [job.replace(budget=None, target=1e-6) for job in sweep.jobs]
    metadata = sweep.metadata.replace(jobs=jobs, arguments={"target": 1e-6})
    aimed = altered(dataclasses.replace(sweep, manifest=metadata.to_json()), stalled, stalled)
    assert aimed._judged()[1].advice[0][1] == "jaxcd.compare(..., budget=200.0)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget=0"),
        ({"budget": 9, "target": 0.1}, "budget and target both say when to stop"),
        ({"budget": 9, "tol": 0.1}, "budget and tol"),
        ({"budget": 9, "give_up": 3}, "give_up has no effect"),
    ],
)
def test_a_budget_is_the_only_way_to_stop(options, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.compare([rules.su()], regression(), STAR, **options)

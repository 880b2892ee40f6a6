"""The stopping criteria, on error curves that are written out in advance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from experiments.audit.checks import cost_to_stay_below
from jaxcd import graphs, problems, rules

MEAN_OF_ONE, RING = problems.averaging([0.0, 1.0, 2.0]), graphs.ring(3)
K = np.arange(1.0, 2**15 + 1)
NOISE = np.random.default_rng(0).chisquare(2, (8, len(K))) / 2


class Scripted(rules.Rounds):
    """After k rounds its error is `errors[k - 1]` of the first, and in the end the last of them."""

    errors: jnp.ndarray

    def start(self, net):
        return net.first_theta, net.first_theta

    def round(self, net, state):
        error = self.errors[jnp.minimum(net.number, len(K) - 1)]
        return 0 * state[0] + 1 - jnp.sqrt(error), net.mix(state[1])


def runs(curves, **options):
    """Each curve runs as a condition of its own, so that none has a leader."""
    found = [
        jaxcd.compare([Scripted(curve)], MEAN_OF_ONE, RING, seeds=1, cost="iterations", **options)
        for curve in curves
    ]
    return [each.runs.iloc[0] for each in found], found


def defined_cost(curve, target):
    return cost_to_stay_below(np.append(0, K), np.append(1, curve), target, min_steps=8)


def test_the_definition_itself():
    errors = np.array([9, 9, 0, 9, 9, 0, 0, 0, 0, 0, 0, 9, 0, 0])
    assert cost_to_stay_below(np.arange(14), errors, 1) == 5
    assert cost_to_stay_below(np.arange(14), errors, 1, min_steps=11) == np.inf
    assert cost_to_stay_below(10 + np.arange(14), errors, 1) == np.inf  # a costly start


@pytest.mark.slow
def test_a_target_is_reached_where_the_error_stays_below_it():
    dip = np.where((K > 40) & (K < 60), 1e-9, 0.99**K)
    curves = [0.99**K, dip, 0.99**K * np.cos(K / 30) ** 2, *(NOISE / K)]
    found, _ = runs(curves, target=1e-3)
    expected = [defined_cost(curve, 1e-3) for curve in curves]
    assert expected[:2] == [688, 688]
    assert [run["iterations_to_target"] for run in found] == pytest.approx(expected, rel=1e-3)
    assert all(run["iterations"] == 2 * run["iterations_to_target"] for run in found)


@pytest.mark.slow
def test_with_no_steps_left_only_a_steady_fall_counts():
    noisy = np.where(K % 2, 0.99**K, 100 * 0.99**K)
    (steady, cut), (_, sweep) = runs(
        [0.99**K, np.where(K < 690, noisy, 0.99**K)], target=1e-3, steps=700
    )
    assert (steady["status"], steady["iterations_to_target"]) == ("converged", 688)
    assert cut["status"] == "max_steps"
    assert "over 689" in str(sweep)  # it may have reached the target there, and not at 700
    assert "ended below the target, but too soon to confirm" in sweep.verdict


@pytest.mark.slow
def test_a_run_stalls_or_diverges_by_its_trend_over_several_doublings():
    curves = {
        "stalled": [0.1 + 0.5**K, 0.1 * NOISE[0]],
        "diverged": [1.1 ** np.minimum(K, 1000), np.minimum(K, 50)],
        "gave_up": [1 - 1e-12 * K],  # it still falls, too slowly ever to arrive
        "converged": [np.where(K < 9000, 1e3 * NOISE[1] / K, 0), K * (K < 900)],
    }
    for status, own in curves.items():
        assert [run["status"] for run in runs(own, target=1e-6)[0]] == [status] * len(own)


@pytest.mark.slow
def test_runs_in_lockstep_stop_where_they_do_alone():
    problem = problems.least_squares(*jaxcd.data.synthetic(3, 2))
    alone, together = (
        jaxcd.compare(
            rules.dsgd(batch=1), problem, RING, seeds=5, target=1e-2, tol=0.1, batching=form
        ).runs
        for form in ("map", "vmap")
    )
    columns = ["iterations", "iterations_to_target", "iterations_to_tol", "status"]
    assert alone[columns].equals(together[columns])
    assert alone["iterations"].nunique() == 5


@pytest.mark.parametrize(
    "line",
    [
        "rule=gossip cost=gradients",
        "rule=heavy_ball cost=samples network=links",
        "rule=choco cost=gradients",
    ],
)
def test_a_budget_that_would_never_be_spent_is_refused(refusal, line):
    assert "would never use up budget=100" in refusal(f"{line} problem=averaging budget=100")


class Brief(rules.Rounds):
    rounds: int

    def start(self, net):
        return net.first_argmins

    def round(self, net, x):
        return jax.lax.cond(net.number < self.rounds, net.mix, lambda x: x, x)


@pytest.mark.slow
def test_a_rule_that_stops_spending_ends():
    sweep = jaxcd.compare(Brief(3), MEAN_OF_ONE, RING, seeds=1, budget=100)
    assert sweep.runs["iterations"][0] < 2000
    assert sweep.summary["error_at_budget"].isna().all()
    assert "ran out of steps" not in sweep.verdict

    values, ring = problems.averaging(np.arange(6.0)), graphs.ring(6)
    run = jaxcd.compare(Brief(20), values, ring, seeds=1, target=1e-6).runs.iloc[0]
    assert 10 < run["iterations_to_target"] < 20
    assert run["iterations"] < 20 * run["iterations_to_target"]


@pytest.mark.slow
def test_a_brief_peak_of_noise_is_not_missed():
    curve = 0.99**K * (1 + NOISE[0] / 100)
    curve[1000] = 2e-3
    (run,), _ = runs([curve], target=1e-3)
    assert run["iterations_to_target"] == defined_cost(curve, 1e-3) == 1002

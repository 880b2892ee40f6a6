"""Commands that once named the wrong winner or a false bound, against their long runs."""

import numpy as np
import pytest

from experiments.audit import cases
from experiments.audit.checks import faults_in

pytestmark = [pytest.mark.slow, pytest.mark.optimized]

NOISY = "rule=dsgd,gt_saga graph=complete n=8 cost=samples rule.batch=1"
TALL = "problem=least_squares dim=3 data.rows=200"
_OF_A_COMPARISON = ("rule", "target", "budget", "tune", "give_up", "steps")


@pytest.fixture
def housing(real_file):
    return f"problem=least_squares problem.l2=0.05 data=file data.path={real_file('housing_scale')}"


@pytest.fixture
def audited(sweep):
    """Run a command, and require that its long runs bear out all that it prints."""

    def run(line):
        result = sweep(line)

        def long_run(job, steps):
            entry, words = result.manifest["jobs"][job], line.split()
            keys = [word.partition("=")[0] for word in words]
            kept = [
                word
                for key, word in zip(keys, words, strict=True)
                if key not in _OF_A_COMPARISON and (key[:5] != "rule." or key in entry["setting"])
            ]
            for name, value in (entry["tuning"]["chosen"] if entry["tuning"] else {}).items():
                key = name if name == "initial_point" else f"rule.{name}"
                kept.append(f"{key}={'null' if value is None else value}")
            return sweep(
                f"rule={entry['rule']} steps={steps} record_every=1 error=objective", *kept
            )

        assert faults_in(result, long_run) == []
        return result

    return run


def test_a_tiny_first_gap_is_no_divergence(audited, sweep):
    result = audited("rule=extra graph=ring target=1e-6 seeds=2")
    assert result.summary["reached"].tolist() == [2]
    assert not sweep("rule=extra graph=ring seeds=2").summary["diverged"].any()


def test_early_stops_change_no_tuned_verdict(audited, sweep):
    line = f"{NOISY} {TALL} target=1e-4 seeds=16 tune=true"
    stopped, unstopped = audited(line), sweep(f"{line} steps=1000000")
    assert stopped.verdict.split(":")[0] == unstopped.verdict.split(":")[0]
    costs = (each.summary["samples_to_target"] for each in (stopped, unstopped))
    np.testing.assert_allclose(*costs, rtol=0.3)


@pytest.mark.parametrize("seeds", [8, pytest.param(32, marks=pytest.mark.exhaustive)])
def test_noise_is_no_stall(audited, seeds):
    result = audited(f"{NOISY} {TALL} target=3e-5 seeds={seeds} rule.scale=1 give_up=1000")
    assert result.summary["reached"].tolist() == [seeds, seeds]


def test_a_noisy_dip_does_not_reach_the_target(audited, housing):
    result = audited(f"{NOISY} {housing} target=2e-4 seeds=16 tune=true")
    curves = result.curves.merge(result.runs[["job", "seed", "samples_to_target"]])
    assert curves.query("samples >= samples_to_target")["relative_error"].max() <= 2e-4


def test_the_batch_is_tuned_when_samples_are_ranked(audited, housing):
    line = "rule=nids,gt_saga n=16 graph=ring cost=samples target=1e-6 tune=true seeds=8"
    result = audited(f"{line} {housing}")
    assert result.verdict.startswith("gt_saga wins")
    assert result.summary["tuned.batch"][1] == 1
    assert "stayed at their defaults: schedule=0 for gt_saga." in result.verdict


def test_tuning_gives_a_primal_rule_the_start_of_a_dual_one(audited, sweep, real_file):
    graph, data = real_file("Geant2012.graphml"), real_file("winequality-red.csv")
    line = f"rule=esdacd,extra graph=file graph.path={graph} problem=least_squares data=file"
    line += f" data.path={data} data.standardize=true data.intercept=true target=1e-3 seeds=8"
    result = audited(f"{line} tune=true")
    assert result.verdict.startswith("extra wins")
    assert result.summary["tuned.initial_point"][1] == "local"
    assert "different points" not in result.verdict
    assert "The rules start from different points" in sweep(line).verdict


def test_a_start_counts_against_the_budget(audited, housing):
    line = "rule=su,dsgd,gt_saga,tokens,ssda n=8 graph=ring cost=samples budget=120 seeds=8"
    result = audited(f"{line} rule.batch=1 {housing}")
    assert result.verdict.startswith("dsgd wins")
    assert result.verdict.count("has no rank: its start costs 506.") == 4


def test_lower_bounds_name_no_runner_up(audited):
    line = "rule=dgd,gradient_tracking,walkman graph=ring n=16 problem=least_squares"
    sentence = audited(f"{line} target=1e-6 tune=true seeds=4").verdict.splitlines()[0]
    assert sentence.startswith("walkman wins")
    assert "runner-up" not in sentence


@pytest.mark.parametrize("number", [7, 23, 35, pytest.param(20, marks=pytest.mark.exhaustive)])
def test_random_comparisons(number):
    assert cases.draw(number).audit()[1] == []


def test_the_audit_notices_a_false_cost():
    case = cases.draw(7)
    sweep, _ = case.audit()
    other = {"steps": 500, "record_every": 1, "error": "objective"}
    faults = faults_in(sweep, lambda job, steps: case.compare({"su": {}}, **other))
    assert any("is said to win" in fault for fault in faults)
    assert any("the long runs give" in fault for fault in faults)

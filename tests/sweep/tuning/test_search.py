"""The search for knobs, on costs whose best point is known."""

import math

import numpy as np
import pytest

import jaxcd
from jaxcd import Status
from jaxcd.protocol.knobs import Knob, knobs_of, with_knobs
from jaxcd.rules.catalogue import NAMES
from jaxcd.sweep.tuning.search import TRIAL_SEEDS, KnobSearch, TrialResult
from tests import cases

SCALE = {"scale": Knob(1.0, 0.02, 4000)}


def searched(knobs, cost):
    """The chosen values, and all that the trials spent."""
    spent = []

    def run(trials):
        results = []
        for values, seed, budget in trials:
            own = cost(seed - TRIAL_SEEDS.start, **values)
            status = Status.CONVERGED if own <= budget else Status.GAVE_UP
            ended = TrialResult(status, min(own, budget), own)
            results.append(ended if math.isfinite(own) else TrialResult(Status.DIVERGED, 0, own))
        spent.extend(each.spent for each in results)
        return results

    search = KnobSearch(knobs, run)
    search.minimise(1e5, 1e6)
    return search.values(search.best), sum(spent)


@pytest.mark.parametrize("cliff", [0.1, 0.7, 1.5, 2.9, 37, 900])
def test_it_comes_within_a_tenth_of_a_cliff(cliff):
    chosen, _ = searched(SCALE, lambda _, scale: 100 / scale if scale < cliff else math.inf)
    assert 0.92 * cliff < chosen["scale"] < cliff


def test_it_stays_short_of_the_cliff_of_every_trial_seed():
    cliffs = np.linspace(3, 2, len(TRIAL_SEEDS))
    chosen, _ = searched(SCALE, lambda seed, scale: 9 / scale if scale < cliffs[seed] else math.inf)
    assert 1.8 < chosen["scale"] < 2


def test_it_follows_a_valley_across_two_knobs_and_a_choice():
    def cost(_, kind, a, b):
        across, along = math.log(a / b), math.log(a * b / 900)
        return (100 if kind == "good" else 150) * (1 + 3 * across**2 + 0.05 * along**2)

    knobs = {"kind": Knob("bad", options=("bad", "good")), "a": SCALE["scale"], "b": SCALE["scale"]}
    assert cost(0, **searched(knobs, cost)[0]) < 110


def test_losers_are_dropped_early_and_a_flat_knob_keeps_its_default():
    chosen, spent = searched(SCALE, lambda _, scale: 100 if 0.3 < scale < 3 else 9e4)
    assert chosen == {"scale": 1}
    assert spent < 4000


@pytest.mark.parametrize("name", NAMES)
def test_every_knob_is_a_key_of_its_rule_over_its_whole_range(name):
    build = getattr(jaxcd.rules, name)
    knobs = knobs_of(build(), cases.problem("averaging"))
    assert knobs or name in ("gossip", "push_sum")
    for key, knob in knobs.items():
        for value in knob.options or (knob.value(-99), knob.value(99)):
            cases.assert_same(with_knobs(build(), {key: value}), build(**{key: value}))


def test_an_option_is_judged_at_its_own_best_numbers():
    """At the scale that suits the default batch, every smaller batch diverges."""

    def cost(_, batch, scale):
        return batch**2 * 100 / scale if scale < batch / 10 else math.inf

    chosen, _ = searched({"batch": Knob(16, options=(1, 4, 16, 64))} | SCALE, cost)
    assert chosen["batch"] == 1
    assert 0.09 < chosen["scale"] < 0.1


@pytest.mark.slow
def test_the_compressor_is_tuned_for_bits_alone_and_mixes_no_faster_than_nids(sweep):
    line = "problem=averaging dim=20 n=4 graph=ring rule=choco target=1e-4 tune=true seeds=2"
    for_bits, for_vectors = (sweep(f"{line} cost={cost}") for cost in ("bits", "vectors"))
    assert "tuned.keep" not in for_vectors.summary
    assert "compressor=top_k, keep for choco" in for_vectors.verdict
    trials = for_bits.manifest["jobs"][0]["tuning"]["trials"]
    assert {trial["values"]["keep"] for trial in trials} == {0.03, 0.1, 0.3, 1.0}
    assert for_bits.summary["tuned.gamma"][0] <= 1

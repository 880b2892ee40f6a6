"""Presets, and the keys that a user lays over them."""

import pkgutil
from pathlib import Path

import numpy as np
import pytest

from jaxcd.cli.config.bundled import CONFIG_FOLDER
from jaxcd.cli.settings import settings_of
from jaxcd.report.figures import KINDS

PRESETS = sorted(path.stem for path in (CONFIG_FOLDER / "experiment").glob("*.yaml"))


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.slow
def test_every_word_of_a_preset_is_valid_and_takes_effect(jobs, name):
    found = jobs(f"experiment={name}")
    assert len(list(settings_of(found))) == len(found)
    preset = found[0].config["experiment"]
    written = {word.partition("=")[0] for line in preset["sweeps"] for word in line.split()}
    assert written <= {key for job in found for key in job.overrides}
    assert preset["figure"].get("kind", "convergence") in KINDS


def test_typed_keys_replace_a_presets(jobs):
    found = jobs("experiment=setwise_fig5 graph=ring rule=su,sl problem.l2=0.5")
    values = [[job.value(key) for key in ("graph", "rule", "problem.l2")] for job in found]
    assert values == [["ring", "su", 0.5], ["ring", "sl", 0.5]]


def test_a_key_of_swept_rules_that_the_default_rule_lacks(jobs):
    assert [job.value("rule.start") for job in jobs("rule=sel,sgsel rule.start=2")] == [2, 2]


def test_a_key_goes_to_the_swept_rules_that_have_it(jobs):
    found = jobs("rule=sl,sel rule.start=1,2")
    assert [(job.value("rule"), job.value("rule.start")) for job in found] == [
        ("sl", None),
        ("sel", 1),
        ("sel", 2),
    ]


@pytest.mark.slow
def test_speedups_per_unit_time_and_the_presets_figure(sweep):
    result = sweep("experiment=setwise_fig6 clock.zipf=null", figures=True)
    greedy = result.summary.query("rule == 'sgs'").set_index(["clock.mean", "clock.delay"])
    speedups = greedy.loc[[(10, 0), (10, 1), (5, 1)], "time_speedup"]
    np.testing.assert_allclose(speedups, [7.2, 2.5, 1.6], rtol=0.15)
    assert Path("out0/figures/setwise_fig6.pdf").exists()


@pytest.mark.parametrize(
    ("released", "now"),
    [
        ("sweep.builders.poisson", "plain.poisson"),
        ("sweep.terms.logistic", "terms.logistic"),
        ("sweep.coupled.svm", "constrained.svm"),
        ("sweep.own.pairing", "rules.pairing"),
    ],
)
def test_the_targets_in_users_copies_of_the_configs_still_resolve(released, now):
    expected = pkgutil.resolve_name(f"jaxcd.cli.builders.{now}")
    assert pkgutil.resolve_name(f"jaxcd.{released}") is expected

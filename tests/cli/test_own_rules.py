"""A user's rule and loss on the command line."""

from unittest import mock

import numpy as np
import pytest

import jaxcd
from jaxcd import problems
from jaxcd.engine import build

RANDOM = "problem=least_squares dim=2 graph=erdos_renyi graph.p=0.4 n=8 seeds=4"


def test_a_users_rule_has_its_name_its_keys_and_its_true_costs(sweep):
    line = f"{RANDOM} steps=50 rule=tests.mine.Nids,tests.mine.nids rule.scale=0.5,1 rule.gamma=0.5"
    result = sweep(line)
    assert result.summary["rule"].tolist() == ["tests.mine.Nids"] * 2 + ["tests.mine.nids"]
    np.testing.assert_array_equal(result.traces[0].gap, result.traces[2].gap)
    assert result.runs["edges"].nunique() > 1
    assert (result.runs["vectors"] == 50 * 2 * result.runs["edges"]).all()


def test_its_keys_show_in_the_help(command, capsys):
    command("rule=tests.mine.nids", "--help")
    assert "gamma: 1.0" in capsys.readouterr().out


@pytest.mark.slow
def test_it_is_tuned_and_timed_like_any_other_and_runs_on_workers(sweep):
    line = f"{RANDOM} rule=extra,tests.mine.Nids target=1e-6 tune=true clock=recursion"
    result = sweep(line, "cluster=local")
    assert result.summary["tuned.scale"].notna().all()
    assert (result.runs["time_to_target"] == result.runs["iterations_to_target"]).all()


@pytest.mark.slow
def test_a_replaced_target_names_the_row_and_a_miscount_is_in_the_verdict(sweep, capsys):
    result = sweep("problem=averaging rule._target_=tests.mine.Miscounted n=12 seeds=2 steps=9")
    assert result.summary["rule"].tolist() == ["tests.mine.Miscounted"]
    noted = capsys.readouterr().err
    for words in ("reach=Reach.ALL", "graph.real_edges"):
        assert words in noted
        assert words in result.verdict


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rule=dapd,extra rule._target_=tests.mine.nids", "rule=dapd,extra,tests.mine.nids"),
        ("rule=extra,tests.mine.Nidz", "no such name; did you mean"),
        ("rule=tests.mine.nids rule.gama=1", "did you mean rule.gamma"),
        ("rule=tests.mine.nids rule.gamma=big", "must be a number"),
        ("rule=tests.mine.huber", "rule.theta=null"),
        ("rule=tests.mine.Typo", "mine.py, line"),
        (
            "problem=custom problem.loss=tests.mine.huber problem.smoothness=big",
            "problem.smoothness",
        ),
    ],
)
def test_refused(refusal, line, expected):
    assert expected in refusal(line)


@pytest.mark.slow
def test_a_loss_runs_with_its_constants_given_or_estimated(sweep):
    line = (
        "problem=custom problem.loss=tests.mine.huber rule=extra n=8 degree=4 seeds=2 target=1e-6"
    )
    estimated, given = sweep(line), sweep(line, "problem.smoothness=50")
    assert estimated.summary["reached"][0] == given.summary["reached"][0] == 2
    assert "estimated" in estimated.verdict
    assert "estimated" not in given.verdict


@pytest.mark.slow
def test_a_tuned_scale_and_its_run_share_the_estimated_constants(sweep):
    line = "problem=custom problem.loss=tests.mine.huber rule=extra n=4 degree=2 seeds=1 steps=5"
    with mock.patch.object(build, "with_estimates", wraps=build.with_estimates) as estimate:
        sweep(line, "rule.scale=tuned")
    assert estimate.call_count == 1


def test_the_estimates_of_a_quadratic_loss_are_its_constants():
    X, y = jaxcd.data.synthetic(4, 2)
    own = problems.from_loss(lambda theta, x, y: (x @ theta - y) ** 2, X, y, l2=0.0)
    exact = problems.least_squares(X, y)
    with pytest.warns(jaxcd.InputNotice, match="estimated"):
        found = problems.consensus.custom.with_estimates(own, exact.optimum())
    for name in ("smoothness", "strong_convexity"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name))

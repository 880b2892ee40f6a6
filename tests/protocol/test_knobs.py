"""Declaring knobs on a rule and on its parts."""

import pytest

from jaxcd import rules
from jaxcd.protocol.knobs import knobs_of, with_knobs
from tests import cases, mine

PROBLEM = cases.problem("least_squares")


@pytest.mark.parametrize(
    ("name", "knobs"),
    [
        ("lead", ["scale", "batch", "gamma", "rho", "levels"]),
        ("esdacd", ["sigma", "probabilities", "convexity"]),
        ("sgsa", ["sigma", "convexity"]),
        ("sgsc", ["relaxation", "explore"]),
        ("nids", ["scale"]),
    ],
)
def test_the_knobs_of_a_rule_and_its_parts_keep_the_order_in_which_they_are_searched(name, knobs):
    assert list(knobs_of(getattr(rules, name)(), PROBLEM)) == knobs


def test_a_given_step_leaves_no_scale_to_search():
    assert knobs_of(rules.nids(step=0.1), PROBLEM) == {}


def test_a_compressor_in_a_users_field_is_not_searched():
    class Compressing(mine.Nids):
        compressor: object = rules.compressor("top_k")

    assert list(knobs_of(Compressing(), PROBLEM)) == ["scale"]
    assert with_knobs(Compressing(), {"scale": 0.5}).scale == 0.5


def test_a_misspelt_argument_is_refused():
    with pytest.raises(TypeError, match="hihg"):
        rules.knob(1.0, hihg=2.0)

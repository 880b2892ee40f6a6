"""The median and spread of runs, as a log axis can show them."""

import numpy as np
import pytest

from jaxcd.analysis.bands import band


@pytest.mark.parametrize("last", [0.0, np.inf, np.nan])
def test_a_curve_ends_at_the_last_error_that_a_log_axis_can_show(last):
    cost, error = np.array([[0.0, 1, 2, 3]]), np.array([[1, 1e-2, 1e-4, last]])
    curve = band(cost, error, points=301)
    drawn = np.isfinite(curve.median)
    np.testing.assert_allclose(curve.median[:201], 100.0 ** -curve.x[:201])
    assert curve.x[drawn].max() < 2.02


@pytest.mark.parametrize("runs", [2, 3, 8])
def test_the_median_of_runs_that_converged_falls_until_it_is_below_their_target(runs):
    ends = 10.0 * 2 ** np.arange(runs)
    cost = ends[:, None] * np.linspace(0, 1, 50)
    curve = band(cost, 1e-6 ** (cost / ends[:, None]), has_converged=np.ones(runs, bool))
    assert curve.median[-1] == pytest.approx(1e-6)
    assert (np.diff(curve.median) < 0).all()


def test_a_band_begins_at_the_cost_of_the_start():
    assert band(np.array([[506.0, 600]]), np.array([[0.1, 0.01]])).x[[0, -1]].tolist() == [506, 600]


def test_a_signed_band_keeps_zeros_and_negative_values_and_drops_a_divergence():
    cost, values = np.array([[0.0, 1, 2, 3]]), np.array([[-2.0, 0, 3, np.nan]])
    curve = band(cost, values, points=7, signed=True)
    np.testing.assert_allclose(curve.median, [-2, -1, 0, 1.5, 3, np.nan, np.nan])

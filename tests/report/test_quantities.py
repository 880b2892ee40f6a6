"""A new row of `COSTS` or `METRICS` reaches the table, the verdict, the figures and the page."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxcd
from jaxcd.problems.metrics import METRICS, MetricSpec
from jaxcd.protocol.costs import COSTS, CostSpec
from jaxcd.report import figures, quantities
from jaxcd.report.page_data import plot_data
from jaxcd.results.loading import sweep_of
from tests.report.test_report import browse, column  # noqa: F401
from tests.results.test_format import STORED


@pytest.fixture
def extended(monkeypatch):
    """A stored sweep, ranked by a cost of 7 joules a vector, with a metric from -3 to 2."""
    monkeypatch.setitem(COSTS, "energy", CostSpec("Energy used", "joules"))
    monkeypatch.setitem(METRICS, "margin", MetricSpec("Least margin", "higher", "linear"))
    sweep = jaxcd.load(STORED.with_name("format_3"))

    def with_rows(runs):
        trace = runs.trace
        margin = 5 * trace.iteration / trace.iteration[:, -1:] - 3
        paid = {
            group: own | {"energy": 7 * own["vectors"]}
            for group in ("to_tol", "to_target", "target_bound")
            if (own := getattr(runs, group))
        }
        extra = {"energy": 7.0 * trace.vectors, "margin": margin}
        return runs._replace(trace=trace.replace(extra=extra), **paid)

    jobs = [job.replace(cost="energy") for job in sweep.jobs]
    stored = {job: with_rows(runs) for job, runs in sweep.stored_runs.items()}
    yield jaxcd.Sweep.of(sweep_of(sweep.metadata.replace(jobs=jobs), stored))
    pyplot.close("all")


def test_a_new_cost_is_ranked_and_is_an_axis(extended):
    paid = min(np.exp(np.log(r.to_target["vectors"]).mean()) for r in extended.stored_runs.values())
    assert f"with {7 * paid:,.0f} joules" in extended.verdict
    assert f"{7 * paid:,.0f}" in column(extended, "Energy to target")
    assert extended.plot().get_xlabel() == plot_data(extended)["costs"]["energy"] == "Energy used"


def test_a_new_metric_is_plotted_on_its_own_scale(extended, tmp_path):
    axes = extended.plot(measure="margin")
    assert (axes.get_yscale(), axes.get_ylabel().splitlines()[0]) == ("linear", "Least margin")
    assert axes.get_ylim()[0] < -2 < 2 < axes.get_ylim()[1]
    assert set(column(extended, "Least margin")) == {"2.000"}
    data = plot_data(extended)
    assert data["metrics"]["margin"]["scale"] == "linear"
    assert data["jobs"][0]["metrics"]["margin"]["median"][::79] == [-3, 2]

    drawings = {each.args[1].path.name: each for each in figures.drawings(extended, tmp_path)}
    assert "convergence_energy" in drawings
    drawings["margin"]()
    numbers = pd.read_csv(tmp_path / "margin.csv")
    assert (set(numbers["cost"]), numbers["median"].min()) == ({"energy"}, -3)


def test_a_folder_without_rounds_offers_no_such_axis():
    sweep = jaxcd.load(STORED.with_name("format_3"))
    assert "rounds" not in plot_data(sweep)["costs"]
    with pytest.raises(jaxcd.errors.InputError, match="rounds"):
        sweep.plot("rounds")


def test_the_page_looks_at_each_job_once_to_name_the_error(monkeypatch):
    sweep, named = jaxcd.load(STORED.with_name("format_3")), []
    monkeypatch.setattr(quantities, "error_name", lambda job: named.append(job) or "Mine")
    assert plot_data(sweep)["error"] == "Mine / first"
    assert len(named) == len(sweep.jobs)


@pytest.mark.browser
def test_the_page_draws_a_new_metric_against_a_new_cost(extended, browse):  # noqa: F811
    found = browse(
        extended,
        1200,
        """
        choose('#convergence [name="Plot"]', "margin");
        const points = curvePoints({...data.jobs[0].metrics.margin, span: [10, 30]});
        return {
          texts: texts("#convergence text"),
          ends: [points[0], points.at(-1)].map((point) => point.slice(0, 2)),
          broken: all("path").filter((path) => /NaN|Infinity/.test(path.getAttribute("d"))).length,
        };""",
    )
    assert {"Energy used", "Least margin", "-2", "0", "2"} <= set(found["texts"])
    assert (found["ends"], found["broken"]) == ([[10, -3], [30, 2]], 0)

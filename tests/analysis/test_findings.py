"""What is decided of runs whose costs are written out, and how that is put into words."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxcd
from jaxcd import Status, graphs, networks, problems, rules
from jaxcd.analysis.caveats import Caveat
from jaxcd.analysis.findings import Conclusion
from jaxcd.results.comparisons import findings_of
from jaxcd.results.loading import sweep_of
from tests.results.test_format import STORED

PAID = np.array([100.0, 200, 300])


def with_costs(**compared):
    """A stored sweep with other costs. A pair of costs and a status stands for runs cut short."""
    sweep = jaxcd.load(STORED.with_name("format_3"))
    entry, example, jobs, stored = sweep.jobs[0], sweep.stored_runs[0], [], {}
    for job, (name, own) in enumerate(compared.items()):
        costs, status = own if isinstance(own, tuple) else (own, Status.CONVERGED)
        bound = dict.fromkeys(example.to_target, costs)
        reached = bound if status == Status.CONVERGED else dict.fromkeys(bound, np.full(3, np.inf))
        stored[job] = example._replace(
            status=np.full(3, status), to_target=reached, target_bound=bound, budget=1000 * PAID
        )
        jobs.append(entry.replace(rule=name, swept={"rule": name}, give_up=1000))
    return jaxcd.Sweep.of(sweep_of(sweep.metadata.replace(jobs=jobs), stored))


@pytest.mark.parametrize(
    ("b", "c", "runner_up", "said"),
    [
        (3 * PAID, 2 * PAID, 2, "The runner-up, c, needs 2.00 times"),
        (3 * PAID, (5 * PAID, Status.GAVE_UP), 1, "The runner-up, b, needs 3.00 times"),
        (9 * PAID, (5 * PAID, Status.GAVE_UP), None, "c needs over 5 times as many, and b needs 9"),
        ((6 * PAID, Status.STALLED), (5 * PAID, Status.GAVE_UP), None, "c and b each need over 5"),
    ],
)
def test_a_lower_bound_is_not_sorted_as_a_value(b, c, runner_up, said):
    sweep = with_costs(a=PAID, b=b, c=c)
    (finding,) = findings_of(sweep)
    assert (finding.conclusion, finding.leader, finding.runner_up) == (
        Conclusion.WINNER,
        0,
        runner_up,
    )
    assert said in sweep.verdict


def test_a_bound_counts_no_budget_that_was_not_spent():
    (finding,) = findings_of(with_costs(a=PAID, b=(0.9 * PAID, Status.STALLED)))
    assert finding.conclusion is Conclusion.NO_CLEAR_WINNER
    assert (finding.ratios[1].value, finding.ratios[1].high) == (pytest.approx(0.9), np.inf)
    assert finding.caveat(Caveat.STALLED) == {1: 3}


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"target": 1e-3}, {"budget": 50}])
def test_a_first_error_of_zero_gives_no_verdict(options):
    centred = problems.averaging([0.1, 0.2, -0.3])
    sweep = jaxcd.compare([rules.extra(), rules.su()], centred, graphs.ring(3), seeds=2, **options)
    assert sweep.verdict.startswith("No verdict: the first error is 0")
    assert not sweep.runs.get("reached", np.zeros(1)).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("compared", "options", "kind", "said"),
    [
        (
            [rules.lead(), rules.nids()],
            {},
            Caveat.UNLIKE_VECTORS,
            "from 73 bits for lead to 192",
        ),
        (
            [rules.gt_saga(batch=1), rules.nids()],
            {"cost": "gradients"},
            Caveat.UNLIKE_GRADIENTS,
            "from 1 samples for gt_saga to 12",
        ),
        (
            [rules.su(), rules.gradient_tracking()],
            {"network": networks.links(0.3, burst=20)},
            Caveat.UNLIKE_OUTAGES,
            "did not meet equal failures",
        ),
    ],
)
def test_unlike_units_are_named(compared, options, kind, said):
    problem = problems.least_squares(*jaxcd.data.synthetic(4, 3, rows=12))
    sweep = jaxcd.compare(compared, problem, graphs.ring(4), seeds=2, target=1e-3, **options)
    (finding,) = findings_of(sweep)
    units = {Caveat.UNLIKE_VECTORS, Caveat.UNLIKE_GRADIENTS, Caveat.UNLIKE_OUTAGES}
    assert finding.caveats.keys() & units == {kind}
    assert said in sweep.verdict


@pytest.mark.slow
def test_errors_at_rounding_get_no_number():
    values = problems.averaging([1.0, 2.0, 6.0, 4.0])
    sweep = jaxcd.compare([rules.su(), rules.dgd()], values, graphs.ring(4), seeds=2, budget=2000)
    assert "su wins: it ends at rounding within 2,000 vectors" in sweep.verdict
    assert "ends with over" in sweep.verdict
    assert str(sweep).splitlines()[2].count("at rounding") == 2


@pytest.mark.slow
def test_a_budget_of_rounds_warns_of_rules_whose_rounds_could_overlap():
    problem = problems.least_squares(*jaxcd.data.synthetic(8, 3, rows=12))
    compared = [rules.su(), rules.dapd(), rules.msda(3), rules.extra()]
    sweep = jaxcd.compare(compared, problem, graphs.ring(8), seeds=2, cost="rounds", budget=30)
    assert sweep.summary["iterations"].tolist() == [30, 30, 10, 30]
    (finding,) = findings_of(sweep)
    assert list(finding.caveat(Caveat.UNLIKE_ROUNDS)) == [0, 1]
    assert "within 30 rounds" in sweep.verdict
    assert "For su and dapd, each exchange on one edge or at one node" in sweep.verdict
    assert sweep.plot(ax=Figure().add_subplot()).get_xlabel() == "Communication rounds"
    for alike in (0, 1), (2, 3):
        stored = {job: sweep.stored_runs[job] for job in alike}
        assert "overlap" not in jaxcd.Sweep.of(sweep_of(sweep.metadata, stored)).verdict


@pytest.mark.slow
def test_a_synchronous_rule_that_sends_little_is_not_taken_for_a_local_one():
    problem = problems.least_squares(*jaxcd.data.synthetic(4, 3, rows=12))
    compared, network = [rules.su(), rules.dgd()], networks.links(0.8)
    sweep = jaxcd.compare(
        compared, problem, graphs.ring(4), network=network, seeds=1, cost="rounds", budget=30
    )
    assert [job["synchronous"] for job in sweep.manifest["jobs"]] == [False, True]
    (finding,) = findings_of(sweep)
    assert list(finding.caveat(Caveat.UNLIKE_ROUNDS)) == [0]

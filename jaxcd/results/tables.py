"""The tables of a sweep: a row per run, and a row per setting."""

import collections
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd.analysis import Estimate, mean_interval, ratio_interval
from jaxcd.analysis.budgets import ERROR, at_budget, overspent, underspent
from jaxcd.analysis.costs import at_target, at_tolerance, costs_in
from jaxcd.analysis.intervals import BLANK
from jaxcd.analysis.rates import shape_of
from jaxcd.analysis.scores import last_scores, mean_score
from jaxcd.engine.trace import Status
from jaxcd.protocol.costs import COSTS
from jaxcd.results.store import StoredRuns, write_text

if TYPE_CHECKING:
    import pandas as pd

# A job as the manifest describes it.
Job = Mapping[str, Any]

BASELINE = "su"
# The name of a graph, problem or clock that a Python caller gave without one.
UNNAMED = "given"
_ERRORS = ("gap", "suboptimality", "consensus", "residual", "error")
_SCORES = ("test_loss", "test_accuracy")
_STATUS_NAMES = np.array([status.name.lower() for status in Status])


def runs_table(jobs: Sequence[Job], stored: Mapping[int, StoredRuns]) -> "pd.DataFrame":
    import pandas as pd

    def rows(index: int, runs: StoredRuns) -> "pd.DataFrame":
        outcome = {
            "seed": runs.seed,
            "status": _status_names(jobs[index], runs.status),
            "iterations": runs.trace.iteration[:, -1],
            "vectors": runs.trace.vectors[:, -1],
            "final_gap": runs.trace.gap[:, -1],
            "rate": runs.rate,
            "guaranteed_rate": runs.guaranteed_rate,
            **({} if runs.time_rate is None else {"time_rate": runs.time_rate}),
            **_last_values(runs),
            **{name: last_scores(runs, name) for name in _scores_in(runs)},
            "certified": runs.certified,
            **_own_costs(jobs[index], runs),
            **_tuned(jobs[index]),
            "job": index,
        }
        return pd.DataFrame(_as_cells(_setting(jobs[index], runs.edges, runs.max_degree)) | outcome)

    tables = [rows(*item) for item in stored.items()]
    return _stacked(tables)


def summary_table(jobs: Sequence[Job], stored: Mapping[int, StoredRuns]) -> "pd.DataFrame":
    import pandas as pd

    baselines = baselines_of(jobs)

    shapes = {
        index: shape_of(runs.trace.iteration, runs.trace.gap, jobs[index]["tol"])
        for index, runs in stored.items()
    }
    # The runs that happen to have a rate would be a flattering sample.
    fitted = {
        index
        for index, runs in stored.items()
        if np.isfinite(runs.rate).all() and not shapes[index].bent
    }

    def rates(index: int, rate: str, speedup: str) -> dict[str, float]:
        runs, baseline = stored[index], baselines[index]
        own = mean_interval(getattr(runs, rate)) if index in fitted else BLANK
        ratio = _speedup(rate, runs, stored[baseline]) if {index, baseline} <= fitted else BLANK
        return _with_bounds(rate, own) | _with_bounds(speedup, ratio)

    def row(index: int, runs: StoredRuns) -> dict[str, Any]:
        baseline = baselines[index]
        timed = {} if runs.time_rate is None else rates(index, "time_rate", "time_speedup")
        return {
            **_setting(jobs[index], _mean_count(runs.edges), _mean_count(runs.max_degree)),
            "runs": len(runs.seed),
            "converged": np.sum(runs.status == Status.CONVERGED),
            "diverged": np.sum(runs.status == Status.DIVERGED),
            "optimum": runs.optimum.mean(dtype=float) if runs.certified.all() else np.nan,
            "final_gap": _median(runs.trace.gap[:, -1]),
            **rates(index, "rate", "speedup"),
            "baseline": jobs[baseline]["rule"],
            "guaranteed_rate": runs.guaranteed_rate.mean(),
            **timed,
            "iterations": _median(runs.trace.iteration[:, -1]),
            "vectors": _median(runs.trace.vectors[:, -1]),
            **{name: _median(values) for name, values in _last_values(runs).items()},
            **_at_the_end(jobs[index], runs),
            "settled": index in fitted and shapes[index].settled and runs.certified.all(),
            "certified": runs.certified.all(),
            **_costs(jobs[index], runs),
            **_tuned(jobs[index]),
            **({"unranked": jobs[index]["unranked"]} if jobs[index]["unranked"] else {}),
            "missing": planned_runs(jobs[index]) - len(runs.seed),
            "job": index,
        }

    return pd.DataFrame([row(*item) for item in stored.items()])


def curves_table(jobs: Sequence[Job], stored: Mapping[int, StoredRuns]) -> "pd.DataFrame":
    import pandas as pd

    def rows(index: int, runs: StoredRuns) -> "pd.DataFrame":
        trace = runs.trace
        is_new = np.diff(trace.iteration, prepend=-1) > 0  # a run that stopped repeats its last
        records = costs_in(trace) | {name: getattr(trace, name) for name in _ERRORS + _SCORES}
        if trace.error is not None:
            first = np.where(runs.first_error > 0, runs.first_error, np.nan)
            records["relative_error"] = trace.error / first[:, None]
        columns = {key: jobs[index][key] for key in ("rule", "graph", "problem")}
        columns |= _as_cells(jobs[index]["swept"]) | {"seed": runs.seed.repeat(is_new.sum(axis=1))}
        columns |= {name: each[is_new] for name, each in records.items() if each is not None}
        return pd.DataFrame(columns | {"job": index})

    tables = [rows(*item) for item in stored.items()]
    return _stacked(tables)


def _stacked(tables: Sequence["pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    with warnings.catch_warnings():  # pandas 2 warns of a key that only some rules have
        warnings.filterwarnings("ignore", ".*empty or all-NA", FutureWarning)
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _as_cells(values: dict[str, Any]) -> dict[str, Any]:
    """A swept list, such as data.ignore=[a,b], is one cell and not a column."""
    return {
        key: str(each) if isinstance(each, list | dict) else each for key, each in values.items()
    }


def conditions(job: Job) -> dict[str, Any]:
    """The swept values that say what a job's rule was run on."""
    return {key: value for key, value in job["swept"].items() if key.split(".")[0] != "rule"}


def rule_options(job: Job) -> dict[str, Any]:
    """The swept values of the job's own rule."""
    swept = job["swept"].items()
    return {key: value for key, value in swept if _is_option(key) and value is not None}


def _is_option(key: str) -> bool:
    return key.startswith("rule.") and key != "rule._target_"  # which is in the rule's name


def knobs_of(job: Job) -> dict[str, Any]:
    """The values that `tune=true` chose for the job's rule."""
    return job["tuning"]["chosen"] if job["tuning"] else {}


def planned_runs(job: Job) -> int:
    """How many seeds the job's ranges hold. Those of merged folders may overlap."""
    count = reached = 0
    for first, end in sorted(job["seeds"]):
        count += max(0, end - max(first, reached))
        reached = max(reached, end)
    return count


def peer_groups(jobs: Sequence[Job]) -> list[list[int]]:
    """The jobs that differ in their rule alone, for each of the sweep's conditions."""
    groups = collections.defaultdict(list)
    for index, job in enumerate(jobs):
        groups[repr(conditions(job))].append(index)
    return list(groups.values())


def baselines_of(jobs: Sequence[Job]) -> dict[int, int]:
    """For each job, among those with all else equal: `su`, or else the first rule.

    Variants meet the baseline's variant with the same options. If there is no other rule, they
    meet the first variant.
    """
    baselines = {}
    for peers in peer_groups(jobs):
        rules = [jobs[peer]["rule"] for peer in peers]
        rule = BASELINE if BASELINE in rules else rules[0]
        variants = [peer for peer in peers if jobs[peer]["rule"] == rule]
        matched = reversed(variants) if len(variants) < len(peers) else ()
        by_options = {repr(rule_options(jobs[peer])): peer for peer in matched}
        for peer in peers:
            baselines[peer] = by_options.get(repr(rule_options(jobs[peer])), variants[0])
    return baselines


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table so that no spreadsheet takes a user's text for a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    texts = {
        name: column.map(as_text) for name, column in table.items() if column.dtype.kind == "O"
    }
    write_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def _setting(job: Job, edges: Any, max_degree: Any) -> dict[str, Any]:
    columns = {key: job[key] for key in ("rule", "graph", "problem", "n")}
    columns |= {
        "edges": edges,
        "max_degree": max_degree,
        "dim": job["dim"],
        "samples": job["samples"],
    }
    return columns | {key: value for key, value in job["swept"].items() if key not in columns}


def _last_values(runs: StoredRuns) -> dict[str, np.ndarray]:
    """Each run's further costs and errors at its end, and the scalars that its problem reports."""
    names = {name: name for name in ("gradients", "time", "bits")}
    names["samples_read"] = "samples"  # the column of that name holds the size of the data
    names |= {f"final_{name}": name for name in ("suboptimality", "consensus", "residual")}
    records = {column: getattr(runs.trace, name) for column, name in names.items()}
    last = {column: values[:, -1] for column, values in records.items() if values is not None}
    last |= {"first_error": runs.first_error, "final_error": runs.final_error}
    return last | {name: values for name, values in runs.details.items() if values.ndim == 1}


def _status_names(job: Job, status: np.ndarray) -> np.ndarray:
    return np.where(
        (status == Status.GAVE_UP) & bool(job["budget"]), "spent", _STATUS_NAMES[status]
    )


def _scores_in(runs: StoredRuns) -> list[str]:
    return [name for name in _SCORES if getattr(runs.trace, name) is not None]


def _at_the_end(job: Job, runs: StoredRuns) -> dict[str, float]:
    """Means with their intervals: of the error that a budget leaves, and of the test scores."""
    means = {name: mean_score(runs, name) for name in _scores_in(runs)}
    if job["budget"]:
        is_ranked = not (overspent(runs, job["cost"]) or underspent(runs))
        means["error_at_budget"] = at_budget(runs).typical(ERROR) if is_ranked else BLANK
    return {k: v for name, mean in means.items() for k, v in _with_bounds(name, mean).items()}


def _own_costs(job: Job, runs: StoredRuns) -> dict[str, np.ndarray]:
    """A run that fell short has an infinite cost to `tol`, and none to the target."""
    columns: dict[str, np.ndarray] = {}
    if job["tol"]:
        arrivals = at_tolerance(runs)
        columns |= {f"{cost}_to_tol": arrivals.each(cost, np.inf) for cost in arrivals.costs}
    if job["target"]:
        arrivals = at_target(runs)
        columns["reached"] = arrivals.reached
        columns |= {f"{cost}_to_target": np.full(len(runs.seed), np.nan) for cost in COSTS}
        columns |= {f"{cost}_to_target": arrivals.each(cost, np.nan) for cost in arrivals.costs}
    return columns


def _costs(job: Job, runs: StoredRuns) -> dict[str, float]:
    """Medians to `tol`. To the target, only the lower bound is given unless all runs arrived."""
    own = _own_costs(job, runs)
    columns = {name: _median(values) for name, values in own.items() if name.endswith("_to_tol")}
    if job["target"]:
        arrivals = at_target(runs)
        columns["reached"] = arrivals.reached.sum()
        for cost in COSTS:
            typical = arrivals.typical(cost) if cost in arrivals.costs else BLANK
            known = typical if arrivals.reached.all() else typical._replace(value=np.nan)
            columns |= _with_bounds(f"{cost}_to_target", known)
    return columns


def _tuned(job: Job) -> dict[str, Any]:
    # A batch of None reads all rows, and an empty cell would say that it was not tuned.
    chosen = knobs_of(job).items()
    return {f"tuned.{name}": "null" if value is None else value for name, value in chosen}


def _median(values: Any) -> float:
    """A diverged run counts as infinite, so that it is never hidden."""
    return np.median(np.where(np.isnan(values), np.inf, values))


def _mean_count(counts: np.ndarray) -> float:
    """The mean over seeds, which stays an integer for a graph that is not random."""
    return counts[0] if np.ptp(counts) == 0 else counts.mean()


def _with_bounds(name: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def _speedup(rate: str, runs: StoredRuns, baseline: StoredRuns) -> Estimate:
    _, own, theirs = np.intersect1d(runs.seed, baseline.seed, return_indices=True)
    return ratio_interval(getattr(runs, rate)[own], getattr(baseline, rate)[theirs])

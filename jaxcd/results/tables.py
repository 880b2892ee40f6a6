"""Builds the tables of a sweep, which have a row per setting, per run or per record.

Each row of `COSTS` and of `METRICS` gets its columns from the loops here.
"""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxcd.analysis import Estimate, mean_interval, ratio_interval
from jaxcd.analysis.budgets import ERROR, at_budget, overspent, underspent
from jaxcd.analysis.costs import at_target, at_tolerance
from jaxcd.analysis.intervals import BLANK
from jaxcd.analysis.rates import shape_of
from jaxcd.analysis.runs import StoredRuns
from jaxcd.analysis.scores import last_scores, mean_score
from jaxcd.engine.trace import Status
from jaxcd.problems.metrics import METRICS
from jaxcd.protocol.costs import COSTS
from jaxcd.results.records import JobRecord, baselines_of
from jaxcd.results.store import write_text

if TYPE_CHECKING:
    import pandas as pd

_STATUS_NAMES = np.array([status.name.lower() for status in Status])


def runs_table(jobs: Sequence[JobRecord], stored: Mapping[int, StoredRuns]) -> "pd.DataFrame":
    """Returns the table of `runs.csv`."""

    def columns(job: JobRecord, runs: StoredRuns) -> dict[str, object]:
        final, is_spent = _final_values(runs), (runs.status == Status.GAVE_UP) & bool(job.budget)
        return {
            **_setting(job, runs.edges, runs.max_degree),
            "seed": runs.seed,
            "status": np.where(is_spent, "spent", _STATUS_NAMES[runs.status]),
            **{name: final.pop(name) for name in ("iterations", "vectors", "final_gap")},
            "rate": runs.rate,
            "guaranteed_rate": runs.guaranteed_rate,
            **({} if runs.time_rate is None else {"time_rate": runs.time_rate}),
            **final,
            **{name: last_scores(runs, name) for name in _metrics(runs, held_out=True)},
            "certified": runs.certified,
            **_costs_per_run(job, runs),
            **_tuned(job),
        }

    return _stacked({index: columns(jobs[index], runs) for index, runs in stored.items()})


def summary_table(jobs: Sequence[JobRecord], stored: Mapping[int, StoredRuns]) -> "pd.DataFrame":
    """Returns the table of `summary.csv`."""
    import pandas as pd

    baselines = baselines_of(jobs)
    shapes, fitted = {}, set()
    for index, runs in stored.items():
        shapes[index] = shape_of(runs.trace.iteration, runs.trace.gap, jobs[index].tol)
        # The runs that happen to have a rate would be a flattering sample.
        if np.isfinite(runs.rate).all() and not shapes[index].bent:
            fitted.add(index)

    def rates(index: int, rate: str, speedup: str) -> dict[str, float]:
        runs, baseline = stored[index], baselines[index]
        own = mean_interval(getattr(runs, rate)) if index in fitted else BLANK
        ratio = _speedup(rate, runs, stored[baseline]) if {index, baseline} <= fitted else BLANK
        return _with_bounds(rate, own) | _with_bounds(speedup, ratio)

    def row(index: int, runs: StoredRuns) -> dict[str, object]:
        job = jobs[index]
        final = {name: _median(values) for name, values in _final_values(runs).items()}
        return {
            **_setting(job, _mean_count(runs.edges), _mean_count(runs.max_degree)),
            "runs": len(runs.seed),
            "converged": np.sum(runs.status == Status.CONVERGED),
            "diverged": np.sum(runs.status == Status.DIVERGED),
            "optimum": runs.optimum.mean(dtype=float) if runs.certified.all() else np.nan,
            "final_gap": final.pop("final_gap"),
            **rates(index, "rate", "speedup"),
            "baseline": jobs[baselines[index]].rule,
            "guaranteed_rate": runs.guaranteed_rate.mean(),
            **({} if runs.time_rate is None else rates(index, "time_rate", "time_speedup")),
            **final,
            **_final_means(job, runs),
            "settled": index in fitted and shapes[index].settled and runs.certified.all(),
            "certified": runs.certified.all(),
            **_typical_costs(job, runs),
            **_tuned(job),
            **({"unranked": job.unranked} if job.unranked else {}),
            "missing": job.planned_runs - len(runs.seed),
            "job": index,
        }

    return pd.DataFrame([row(*item) for item in stored.items()])


def curves_table(jobs: Sequence[JobRecord], stored: Mapping[int, StoredRuns]) -> "pd.DataFrame":
    """Returns a row per record of every run, with its setting, costs and metrics."""

    def columns(job: JobRecord, runs: StoredRuns) -> dict[str, object]:
        trace = runs.trace
        is_new = np.diff(trace.iteration, prepend=-1) > 0  # a run that stopped repeats its last
        curves = {**trace.costs, **_metrics(runs), "error": trace.error}
        curves |= _metrics(runs, held_out=True)
        if trace.error is not None:
            first = np.where(runs.first_error > 0, runs.first_error, np.nan)
            curves["relative_error"] = trace.error / first[:, None]
        setting = {"rule": job.rule, "graph": job.graph, "problem": job.problem, **job.swept}
        return {
            **setting,
            "seed": runs.seed.repeat(is_new.sum(axis=1)),
            **{name: each[is_new] for name, each in curves.items() if each is not None},
        }

    return _stacked({index: columns(jobs[index], runs) for index, runs in stored.items()})


def _stacked(columns: Mapping[int, dict[str, object]]) -> "pd.DataFrame":
    """Stacks the columns of each job into one table, and adds the column `job`."""
    import pandas as pd

    tables = []
    for job, own in columns.items():
        # A swept list, such as data.ignore=[a,b], becomes text, so that it fills one cell.
        texts = {key: str(each) for key, each in own.items() if isinstance(each, list | dict)}
        tables.append(pd.DataFrame(own | texts | {"job": job}))
    with warnings.catch_warnings():  # pandas 2 warns of a key that only some rules have
        warnings.filterwarnings("ignore", ".*empty or all-NA", FutureWarning)
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Writes a table so that no spreadsheet takes a user's text for a formula."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    texts = {name: each.map(as_text) for name, each in table.items() if each.dtype.kind == "O"}
    write_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def _setting(job: JobRecord, edges: ArrayLike, max_degree: ArrayLike) -> dict[str, object]:
    """Returns the first columns of a table, which say what was run."""
    columns: dict[str, object] = {"rule": job.rule, "graph": job.graph, "problem": job.problem}
    columns |= {"n": job.n, "edges": edges, "max_degree": max_degree}
    columns |= {"dim": job.dim, "samples": job.samples}
    return columns | {key: value for key, value in job.swept.items() if key not in columns}


def _metrics(runs: StoredRuns, *, held_out: bool = False) -> dict[str, Array]:
    """Returns the recorded metrics of the training problem, or else those of the test samples."""
    metrics = runs.trace.metrics.items()
    return {name: values for name, values in metrics if METRICS[name].held_out == held_out}


def _final_values(runs: StoredRuns) -> dict[str, ArrayLike]:
    """Returns each run's costs and errors at its end, and the scalars that its problem reports."""
    curves = {COSTS[name].column or name: each for name, each in runs.trace.costs.items()}
    curves |= {f"final_{name}": each for name, each in _metrics(runs).items()}
    return {
        **{column: values[:, -1] for column, values in curves.items()},
        "first_error": runs.first_error,
        "final_error": runs.final_error,
        **{name: values for name, values in runs.details.items() if values.ndim == 1},
    }


def _final_means(job: JobRecord, runs: StoredRuns) -> dict[str, float]:
    """Returns the mean test scores and the mean error that a budget leaves, with intervals."""
    means = {name: mean_score(runs, name) for name in _metrics(runs, held_out=True)}
    if job.budget:
        is_ranked = not (overspent(runs, job.cost) or underspent(runs))
        means["error_at_budget"] = at_budget(runs).geometric_mean(ERROR) if is_ranked else BLANK
    return {k: v for name, mean in means.items() for k, v in _with_bounds(name, mean).items()}


def _costs_to_tol(job: JobRecord, runs: StoredRuns) -> dict[str, np.ndarray]:
    """Returns each run's costs to `tol`, which are infinite if the run fell short."""
    if not job.tol:
        return {}
    paid = at_tolerance(runs)
    return {f"{cost}_to_tol": paid.per_run(cost, np.inf) for cost in paid.costs}


def _costs_per_run(job: JobRecord, runs: StoredRuns) -> dict[str, ArrayLike]:
    """Returns each run's costs to `tol` and to the target. The latter are NaN if it fell short."""
    columns: dict[str, ArrayLike] = {**_costs_to_tol(job, runs)}
    if job.target:
        paid = at_target(runs)
        columns["reached"] = paid.reached
        for cost in COSTS:
            per_run = paid.per_run(cost, np.nan) if cost in paid.costs else np.nan
            columns[f"{cost}_to_target"] = per_run
    return columns


def _typical_costs(job: JobRecord, runs: StoredRuns) -> dict[str, float]:
    """Returns the median costs to `tol`, and the geometric mean costs to the target.

    Unless all runs reached the target, only the lower bound of such a mean is given.
    """
    columns = {name: _median(values) for name, values in _costs_to_tol(job, runs).items()}
    if job.target:
        paid = at_target(runs)
        columns["reached"] = paid.reached.sum()
        for cost in COSTS:
            typical = paid.geometric_mean(cost) if cost in paid.costs else BLANK
            known = typical if paid.reached.all() else typical._replace(value=np.nan)
            columns |= _with_bounds(f"{cost}_to_target", known)
    return columns


def _tuned(job: JobRecord) -> dict[str, object]:
    # A batch of None reads all samples, and an empty cell would say that it was not tuned.
    chosen = job.chosen_knobs.items()
    return {f"tuned.{name}": "null" if value is None else value for name, value in chosen}


def _median(values: ArrayLike) -> float:
    """Returns the median. A diverged run counts as infinite, so that it is never hidden."""
    return np.median(np.where(np.isnan(values), np.inf, values))


def _mean_count(counts: np.ndarray) -> float:
    """Returns the mean over seeds, which stays an integer for a graph that is not random."""
    return counts[0] if np.ptp(counts) == 0 else counts.mean()


def _with_bounds(name: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def _speedup(rate: str, runs: StoredRuns, baseline: StoredRuns) -> Estimate:
    _, own, theirs = np.intersect1d(runs.seed, baseline.seed, return_indices=True)
    return ratio_interval(getattr(runs, rate)[own], getattr(baseline, rate)[theirs])

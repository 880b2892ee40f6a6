"""Checks what a sweep printed against the same runs, taken much further.

Nothing here calls jaxcd's stopping criteria or its analysis. The costs come from the definitions in
the manual, and the claims are read from the printed text.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxcd

# Returns the runs of one job of the sweep, for a number of steps, with a record at every step.
LongRun = Callable[[int, int], jaxcd.Sweep]

# A long run goes this many times as far as the audited one did.
_FURTHER, _MAX_STEPS = 3, 300_000
# The manual's resolution of a cost, and the rounding of three printed digits.
_RESOLUTION, _PRINTED = 0.02, 0.006
_NUMBER = r"(\d[\d,]*\.?\d*(?:e[-+]\d+)?)"


class Truth(NamedTuple):
    """One job's long runs.

    Attributes:
        scores: Each run's cost to the target, or its error at the budget. It is infinite for a run
            that did not get there, or could not start.
        at_least: A lower bound on each score, from all that the long run shows.
        within_spent: That bound, capped at what the audited run spent.
        ends: Each run's last error, as a share of the first.
        fell: The factor by which the error's mean fell after the audited run had ended.
    """

    scores: np.ndarray
    at_least: np.ndarray
    within_spent: np.ndarray
    ends: np.ndarray
    fell: np.ndarray


def cost_to_stay_below(
    costs: np.ndarray, errors: np.ndarray, target: float, min_steps: int = 0
) -> float:
    """Returns the first cost from which the error stays below the target up to twice that cost."""
    is_below = errors <= target
    above = np.append(np.flatnonzero(~is_below), len(errors))
    for entry in np.flatnonzero(is_below & ~np.append(False, is_below[:-1])):
        end = max(2 * int(entry), min_steps)
        if costs[min(end, len(costs) - 1)] > costs[entry]:
            end = max(end, int(np.searchsorted(costs, 2 * costs[entry])))
        if above[np.searchsorted(above, entry)] > end:
            return float(costs[entry])
    return np.inf


def truth_of(sweep: jaxcd.Sweep, job: int, long_run: LongRun) -> Truth:
    entry, audited = sweep.manifest["jobs"][job], sweep.runs[sweep.runs["job"] == job]
    taken = audited["iterations"].to_numpy()
    long = long_run(
        job, int(np.clip(_FURTHER * taken.max(), 100, max(_MAX_STEPS, taken.max() + 1)))
    )
    trace, cost = long.traces[0], entry["cost"]
    costs = np.asarray(getattr(trace, "iteration" if cost == "iterations" else cost), float)
    errors = np.asarray(trace.error) / long.runs["first_error"].to_numpy()[:, None]
    errors = np.nan_to_num(errors, nan=np.inf)
    if entry["budget"]:
        last = [np.searchsorted(own, entry["budget"], "right") - 1 for own in costs]
        scores = np.where(np.array(last) < 0, np.inf, errors[np.arange(len(errors)), last])
        at_least = within_spent = scores
    else:
        moves_all = (np.asarray(trace.edge) < 0).all()
        moves_all &= trace.gradients[0, 2] - trace.gradients[0, 1] >= entry["n"]
        turn = 1 if moves_all else entry["n"]
        pairs = zip(costs, errors, strict=True)
        scores = np.array([cost_to_stay_below(*each, entry["target"], 8 * turn) for each in pairs])
        last_above = [np.flatnonzero(own > entry["target"])[-1:].sum() for own in errors]
        at_least = np.where(np.isfinite(scores), scores, costs[np.arange(len(costs)), last_above])
        within_spent = np.minimum(at_least, audited[cost].to_numpy())
    with np.errstate(all="ignore"):
        pairs = zip(errors, taken, strict=True)
        fell = [own[end // 2 : end + 1].mean() / own[len(own) // 2 :].mean() for own, end in pairs]
    return Truth(scores, at_least, within_spent, errors[:, -1], np.array(fell))


def faults_in(sweep: jaxcd.Sweep, long_run: LongRun) -> list[str]:
    """Returns what is false in a sweep of one condition, whose rules have distinct names."""
    jobs = sweep.manifest["jobs"]
    truths = {job["rule"]: truth_of(sweep, index, long_run) for index, job in enumerate(jobs)}
    with np.errstate(all="ignore"):
        return [*_in_runs(sweep, truths), *_in_table(sweep, truths), *_in_sentence(sweep, truths)]


def _in_runs(sweep: jaxcd.Sweep, truths: dict[str, Truth]) -> Iterator[str]:
    for name, truth in truths.items():
        status = sweep.runs.loc[sweep.runs["rule"] == name, "status"].to_numpy()
        if np.any((status == "diverged") & (truth.ends < 1)):
            yield f"{name} is said to diverge, and ends below its first error"
        if np.any((status == "stalled") & ((truth.fell > 2) & (truth.ends > 1e-20))):
            yield f"{name} is said to stall, and its error goes on falling"


def _in_table(sweep: jaxcd.Sweep, truths: dict[str, Truth]) -> Iterator[str]:
    entry = sweep.manifest["jobs"][0]
    column = "error_at_budget" if entry["budget"] else f"{entry['cost']}_to_target"
    rows = {line.split()[0]: line for line in str(sweep).splitlines()[2 : 2 + len(truths)]}
    leader = _leader(sweep)
    for (name, truth), score in zip(truths.items(), sweep.summary[column], strict=True):
        true = stats.gmean(np.maximum(truth.scores, np.finfo(float).eps if entry["budget"] else 0))
        is_comparable = not np.isnan(score) and truth.scores.all()
        if is_comparable and not np.isclose(score, true, rtol=_RESOLUTION, atol=0):
            yield f"{name} has {column}={score:.4g}, and the long runs give {true:.4g}"
        for bound, is_ratio in re.findall(rf"over {_NUMBER}(×?)", rows[name]):
            scale = truths[leader].scores if is_ratio and leader else 1
            yield from _bound(name, _value(bound), truth.at_least / scale)


def _in_sentence(sweep: jaxcd.Sweep, truths: dict[str, Truth]) -> Iterator[str]:
    sentence = sweep.verdict.splitlines()[0]
    if not (leader := _leader(sweep)):
        return
    ratios = {name: own.at_least / truths[leader].scores for name, own in truths.items()}
    finite = {name: stats.gmean(own) for name, own in ratios.items() if name != leader}
    finite = {name: ratio for name, ratio in finite.items() if (truths[name].ends < 1).all()}
    for name, ratio in finite.items() if sentence.startswith(f"{leader} wins") else ():
        # Larger costs for some seeds can widen an interval. One that holds for lower bounds on the
        # costs also holds for the costs.
        capped = truths[name].within_spent / truths[leader].scores
        if not (ratio > 1 and (_lies_above_one(ratios[name]) or _lies_above_one(capped))):
            yield f"{leader} is said to win, and {name} has {ratio:.3g} times its score"
    if second := re.search(r"runner-up, (\S+),", sentence):
        measured = {name: r for name, r in finite.items() if np.isfinite(truths[name].scores).all()}
        if (
            second[1] in finite
            and min(measured.values(), default=np.inf) * 1.03 < finite[second[1]]
        ):
            yield f"{second[1]} is said to be the runner-up, and the ratios are {finite}"
    claims = rf"([\w.]+)(?: and ([\w.]+) each|,)? (?:needs?|ends with) (over )?{_NUMBER} times"
    for *names, over, number in re.findall(claims, sentence):
        for name in filter(None, names):
            true = stats.gmean(ratios[name])
            if over:
                yield from _bound(name, _value(number), ratios[name])
            elif not np.isclose(_value(number), true, rtol=_RESOLUTION + _PRINTED):
                yield f"{name} is given the ratio {number}, and the long runs show {true:.3g}"


def _lies_above_one(ratios: np.ndarray) -> bool:
    """Returns whether the 95% interval of the ratios' geometric mean, if any, is above 1."""
    logs = np.log(ratios)
    if not np.isfinite(logs).all() or np.ptp(logs) < 1e-9:
        return True
    return bool(stats.ttest_1samp(logs + _RESOLUTION, 0).confidence_interval().low > 0)


def _leader(sweep: jaxcd.Sweep) -> str | None:
    """Returns the rule that the verdict names first, against which the ratios are measured."""
    named = re.match(r"(\S+) wins|No clear winner: (\S+)", sweep.verdict)
    return named[1] or named[2] if named else None


def _bound(name: str, bound: float, known: np.ndarray) -> Iterator[str]:
    if (true := stats.gmean(known)) * (1 + _RESOLUTION) < bound:
        yield f"{name} is said to be over {bound:g}, and the long runs show only {true:.4g}"


def _value(printed: str) -> float:
    return float(printed.replace(",", ""))

"""The sentences about scores on the test samples."""

from collections.abc import Iterator

from jaxcd.analysis.comparison import Comparison
from jaxcd.analysis.scores import common_metrics, held_out, judge_scores
from jaxcd.problems.metrics import METRICS
from jaxcd.report import labels
from jaxcd.results import StoredSweep


def best_score(sweep: StoredSweep, comparison: Comparison, named: bool) -> Iterator[str]:
    """Yields a sentence on the best score, with its lead on each other rule at an equal budget."""
    entry = sweep.jobs[comparison.jobs[0]]
    if not entry.test_rows or (found := judge_scores(comparison, entry.test_rows)) is None:
        return
    spec, spell = METRICS[found.metric], labels.metric_formatter(found.metric)
    names = {job: labels.rule_label(sweep.jobs[job]) for job in found.means}
    scores = {job: spell(own.value) + labels.bounds(own, spell) for job, own in found.means.items()}
    best, *others = found.means
    title = labels.heading(found.metric)
    text = f"{labels.describe(entry.conditions)}: {title.lower()}" if named else title
    text += " at the end is "
    if not others:
        yield f"{text}{scores[best]} for {names[best]}."
    elif not found.leads:
        ends = (f"{scores[job]} for {names[job]}" for job in (others[-1], best))
        yield f"{text}from {' to '.join(ends)}, at unequal costs."
    else:
        amount, unit = (labels.points, " points") if spec.is_fraction else (labels.number, "")
        leads = labels.listed(
            f"{names[job]} by {amount(lead.value)}{unit}{labels.bounds(lead, amount)}"
            for job, lead in found.leads.items()
        )
        text += "highest" if spec.direction == "higher" else "lowest"
        text += f" for {names[best]}, at {scores[best]}. Seed by seed it leads {leads}"
        if found.undecided and spec.is_fraction:
            text += f", where one row is {labels.points(1 / entry.test_rows)}"
        if found.undecided:
            text += ": no clear difference"
        if 0 < len(found.undecided) < len(others):
            text += f" from {labels.listed(names[job] for job in found.undecided)}"
        yield text + "."


def score_caveat(sweep: StoredSweep) -> Iterator[str]:
    """Yields a sentence that says which model is tested, and on how many samples."""
    if not (metrics := held_out(common_metrics(sweep.traces.values()))):
        return
    counts = dict.fromkeys(f"{sweep.jobs[job].test_rows:,}" for job in sweep.traces)
    text = f"The mean of the nodes' models is tested, on {' or '.join(counts)} held-out rows"
    optima = sweep.summary.get(f"optimum_{metrics[0]}", ())
    scores = set(map(labels.metric_formatter(metrics[0]), optima))
    if len(scores) == 1 and sweep.summary["certified"].all():
        text += f", where the optimum scores {min(scores)}"
    yield f"{text}. Intervals leave out the luck of which rows those are."

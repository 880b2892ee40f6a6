"""The sentences on test rows."""

from collections.abc import Iterator

from jaxcd.analysis.comparison import Comparison
from jaxcd.analysis.scores import judge_scores, score_field
from jaxcd.report import labels
from jaxcd.results import Sweep
from jaxcd.results.tables import conditions


def on_test_rows(sweep: Sweep, comparison: Comparison, named: bool) -> Iterator[str]:
    """Yields the best score, and at one budget each other rule's distance from it."""
    jobs = sweep.manifest["jobs"]
    entry = jobs[comparison.jobs[0]]
    if (found := judge_scores(comparison, entry["test_rows"])) is None:
        return
    is_accuracy = found.field == "test_accuracy"
    spell, amount = (
        (labels.percent, labels.points) if is_accuracy else (labels.precise, labels.number)
    )
    names = {job: labels.rule_label(jobs[job]) for job in found.means}
    scores = {
        job: spell(mean.value) + labels.bounds(mean, spell) for job, mean in found.means.items()
    }
    best, *others = found.means
    prefix = f"{labels.describe(conditions(entry))}: " if named else ""
    text = labels.sentence(prefix, f"test {found.field.removeprefix('test_')} at the end is ")
    if not others:
        yield f"{text}{scores[best]} for {names[best]}."
    elif not found.leads:
        ends = (f"{scores[job]} for {names[job]}" for job in (others[-1], best))
        yield f"{text}from {' to '.join(ends)}, at unequal costs."
    else:
        unit = " points" if is_accuracy else ""
        leads = [
            f"{names[job]} by {amount(lead.value)}{unit}{labels.bounds(lead, amount)}"
            for job, lead in found.leads.items()
        ]
        text += f"{'highest' if is_accuracy else 'lowest'} for {names[best]}, at {scores[best]}."
        text += f" Seed by seed it leads {labels.listed(leads)}"
        if found.undecided and is_accuracy:
            text += f", where one row is {labels.points(1 / entry['test_rows'])}"
        if found.undecided:
            text += ": no clear difference"
        if 0 < len(found.undecided) < len(others):
            text += f" from {labels.listed([names[job] for job in found.undecided])}"
        yield text + "."


def whose_model(sweep: Sweep) -> Iterator[str]:
    if not (field := score_field(list(sweep.traces.values()))):
        return
    counts = dict.fromkeys(f"{sweep.manifest['jobs'][job]['test_rows']:,}" for job in sweep.traces)
    optimum = sweep.summary[f"optimum_{field}"]
    spell = labels.percent if field == "test_accuracy" else labels.precise
    scores = set(map(spell, optimum))
    known = len(scores) == 1 and sweep.summary["certified"].all()
    yield (
        f"The mean of the nodes' models is tested, on {' or '.join(counts)} held-out rows"
        + f", where the optimum scores {min(scores)}" * bool(known)
        + ". Intervals leave out the luck of which rows those are."
    )

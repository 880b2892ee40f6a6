"""The figure of what each trial of a search cost, against each knob."""

from matplotlib.axes import Axes

from jaxcd.protocol.costs import COSTS
from jaxcd.report import labels
from jaxcd.report.figures import style
from jaxcd.report.figures.style import Canvas
from jaxcd.report.quantities import error_name
from jaxcd.results import StoredSweep
from jaxcd.results.records import TrialRecord, TuningRecord, peer_groups

_MAX_PANELS = 16
_BLUE, _RED = "#0072B2", "#D55E00"
_FINISHED = ("converged", "unsafe")
# The label, marker, colour and fill of the trials that have these statuses.
_MARKERS = {
    ("converged",): ("reached the target", "o", _BLUE, None),
    ("unsafe",): ("failed on another seed", "o", _RED, "none"),
    ("gave_up", "stalled", "max_steps"): ("dropped as too costly", "^", _BLUE, "none"),
    ("diverged",): ("diverged", "x", _RED, None),
}
_BUDGET_LABELS = {"converged": "error at the budget", "gave_up": "ended above its start"}
TITLE = "Trials at the first tuning seed: a number with the rest as chosen, an option at its best"


def draw_tuning(sweep: StoredSweep, canvas: Canvas) -> None:
    """Draws a panel for each rule and knob, for as many conditions as fit."""
    groups, options = [], canvas.options
    for peers in peer_groups(sweep.jobs):
        jobs = filter(options.shows, (sweep.jobs[job] for job in peers))
        if own := [(j, j.tuning, name) for j in jobs if j.tuning for name in j.tuning.knobs]:
            groups.append(own)
    if not groups:
        return
    shown = groups[: max(1, _MAX_PANELS // max(map(len, groups)))]
    cells = [cell for group in shown for cell in group]
    caption = "" if shown == groups else f"({len(shown)} of {len(groups)} conditions)"
    with canvas.grid(len(cells), caption, 4 if len(cells) > 9 else 0) as grid:
        for axes, (job, tuning, name) in zip(grid, cells, strict=True):
            heading = f"{options.label(job)}, {labels.describe(job.conditions)}".removesuffix(", ")
            trials = _trials_along(tuning, name)
            _draw_knob(axes, tuning, trials, name, bool(job.budget))
            to_target = f"{COSTS[job.cost].title} to the target"
            y = f"{error_name(job)} / first" if job.budget else to_target
            axes.set(title=heading.strip(), xlabel=labels.key_of(name), ylabel=y)
            canvas.record(
                panel=heading,
                knob=name,
                value=[each.values[name] for each in trials],
                spent=[each.spent for each in trials],
                status=[each.status for each in trials],
                chosen=[each.values == tuning.chosen for each in trials],
            )


def _trials_along(tuning: TuningRecord, name: str) -> list[TrialRecord]:
    """Returns the trials that vary one number, or the best trial of each of a knob's options."""
    chosen, trials = tuning.chosen, tuning.trials
    if not (options := tuning.knobs[name].options):
        return [each for each in trials if {**each.values, name: chosen[name]} == chosen]
    best = [each for each in trials if each.values == chosen]
    for option in options:
        own = [each for each in trials if each.values[name] == option != chosen[name]]
        own.sort(key=lambda each: each.spent)
        best += [each for each in own if each.status == "converged"][:1] or own[-1:]
    return best


def _draw_knob(
    axes: Axes, tuning: TuningRecord, trials: list[TrialRecord], name: str, has_budget: bool
) -> None:
    options = tuning.knobs[name].options
    place = options.index if options else float
    paid = max((each.spent for each in trials if each.values == tuning.chosen), default=0)
    for statuses, (label, marker, colour, fill) in _MARKERS.items():
        points = sorted(
            (place(each.values[name]), each.spent)
            for each in trials
            # A lower bound below the chosen cost says nothing.
            if each.status in statuses and (each.spent >= paid or len(statuses) == 1)
        )
        if not points:
            continue
        (x, y), transform = zip(*points, strict=True), axes.transData
        if statuses[0] not in _FINISHED:  # these have no cost, so they stand along the top
            y, transform = (0.97,) * len(x), axes.get_xaxis_transform()
        label = _BUDGET_LABELS.get(statuses[0], label) if has_budget else label
        form = f"{marker}-" if "converged" in statuses and not options else marker
        axes.plot(x, y, form, lw=0.8, label=label, c=colour, fillstyle=fill, transform=transform)
    axes.axvline(place(tuning.chosen[name]), color="0.3", linestyle=":", label="chosen")
    if has_budget:
        errors = [each.spent for each in trials if each.status in _FINISHED] or [1]
        style.use_log_scale(axes, "y", (min(errors) / 2, max(errors) * 3))
    else:
        axes.set_ylim(0, 1.15 * max(paid, axes.dataLim.y1, 1e-9))
        axes.yaxis.set_major_formatter(style.compact_numbers())
    if options:
        axes.set_xticks(range(len(options)), list(map(labels.as_typed, options)))
        axes.set_xlim(-0.5, len(options) - 0.5)
    elif not tuning.knobs[name].is_limit:
        style.use_log_scale(axes, "x")

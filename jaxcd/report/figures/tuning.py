"""What each trial of a search cost, against each knob."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from jaxcd.report import labels
from jaxcd.report.axes import COST_TITLES, error_name
from jaxcd.report.figures import style
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep
from jaxcd.results.tables import conditions, peer_groups

_MOST_PANELS = 16
_BLUE, _RED = "#0072B2", "#D55E00"
# The statuses of trials, with their name and look.
_LOOKS: dict[tuple[str, ...], tuple[str, dict[str, Any]]] = {
    ("converged",): ("reached the target", {"marker": "o", "color": _BLUE}),
    ("unsafe",): ("failed on another seed", {"marker": "o", "color": _RED, "fillstyle": "none"}),
    ("gave_up", "stalled", "max_steps"): (
        "dropped as too costly",
        {"marker": "^", "color": _BLUE, "fillstyle": "none"},
    ),
    ("diverged",): ("diverged", {"marker": "x", "color": _RED}),
}
_BY_ERROR = {"converged": "error at the budget", "gave_up": "ended above its start"}


def draw_tuning(sweep: Sweep, path: Path, options: FigureOptions = DEFAULT) -> None:
    """A panel for each rule and knob, for as many conditions as fit."""
    jobs, groups = sweep.manifest["jobs"], []
    for peers in peer_groups(jobs):
        tuned = [jobs[job] for job in peers if jobs[job]["tuning"] and options.shows(jobs[job])]
        groups += [[(job, name) for job in tuned for name in job["tuning"]["knobs"]]] * bool(tuned)
    if not groups:
        return
    shown = groups[: max(1, _MOST_PANELS // max(map(len, groups)))]
    cells = [cell for group in shown for cell in group]
    title = (
        "Trials at the first tuning seed: a number with the rest as chosen, an option at its best"
    )
    title += f" ({len(shown)} of {len(groups)} conditions)" * (len(shown) < len(groups))
    with style.new_figure(
        path, len(cells), 4 if len(cells) > 9 else None, title, options
    ) as drawing:
        for axes, (job, name) in zip(drawing.panels, cells, strict=True):
            heading = f"{options.label(job)}, {labels.describe(conditions(job))}".removesuffix(", ")
            trials = _trials_along(job["tuning"], name)
            _draw_knob(axes, job["tuning"], trials, name, bool(job["budget"]))
            y = f"{COST_TITLES[job['cost']]} to the target"
            y = f"{error_name(job)} / first" if job["budget"] else y
            style.name_axes(axes, heading, labels.key_of(name), y)
            drawing.record(
                panel=heading,
                knob=name,
                value=[each["values"][name] for each in trials],
                spent=[each["spent"] for each in trials],
                status=[each["status"] for each in trials],
                chosen=[each["values"] == job["tuning"]["chosen"] for each in trials],
            )


def _trials_along(tuning: dict[str, Any], name: str) -> list[Any]:
    """Returns the trials that vary one number, or the best trial of each of a knob's options."""
    chosen, trials = tuning["chosen"], tuning["trials"]
    along = [each for each in trials if each["values"] | {name: chosen[name]} == chosen]
    if not (options := tuning["knobs"][name].get("options")):
        return along
    best = [each for each in along if each["values"] == chosen]
    for option in options:
        own = [each for each in trials if each["values"][name] == option != chosen[name]]
        own.sort(key=lambda each: each["spent"])
        best += [each for each in own if each["status"] == "converged"][:1] or own[-1:]
    return best


def _draw_knob(
    axes: Axes, tuning: dict[str, Any], trials: list[Any], name: str, by_error: bool
) -> None:
    chosen, knob = tuning["chosen"], tuning["knobs"][name]
    options = knob.get("options")
    place: Any = (lambda value: options.index(value)) if options else float
    paid = max((each["spent"] for each in trials if each["values"] == chosen), default=0)
    for statuses, (label, look) in _LOOKS.items():
        points = sorted(
            (place(each["values"][name]), each["spent"])
            for each in trials
            # A bound below the chosen cost says nothing.
            if each["status"] in statuses and (each["spent"] >= paid or len(statuses) == 1)
        )
        if not points:
            continue
        x, y = zip(*points, strict=True)
        if statuses[0] not in ("converged", "unsafe"):  # along the top, as they have no cost
            y, look = (0.97,) * len(x), look | {"transform": axes.get_xaxis_transform()}
        label = _BY_ERROR.get(statuses[0], label) if by_error else label
        joined = "converged" in statuses and not options
        axes.plot(x, y, ls="-" if joined else "", lw=0.8, label=label, **look)
    axes.axvline(place(chosen[name]), color="0.3", linestyle=":", label="chosen")
    if by_error:
        errors = [each["spent"] for each in trials if each["status"] in ("converged", "unsafe")]
        style.use_log_scale(axes, "y", (min(errors, default=1) / 2, max(errors, default=1) * 3))
    else:
        axes.set_ylim(0, 1.15 * max(paid, axes.dataLim.y1, 1e-9))
        axes.yaxis.set_major_formatter(style.compact_numbers())
    if options:
        axes.set_xticks(
            range(len(options)), ["null" if each is None else str(each) for each in options]
        )
        axes.set_xlim(-0.5, len(options) - 0.5)
    elif not knob["is_limit"]:
        style.use_log_scale(axes, "x")

"""The figures of a sweep."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from jaxcd.report.figures.convergence import draw_convergence, draw_scores
from jaxcd.report.figures.layout import arrange
from jaxcd.report.figures.ranking import draw_ranking
from jaxcd.report.figures.speedup import draw_scaling, draw_speedup
from jaxcd.report.figures.style import Canvas
from jaxcd.report.figures.tuning import TITLE, draw_tuning
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.report.quantities import plotted_costs, plotted_metrics, score_metrics
from jaxcd.results import StoredSweep

# The values of a preset's `figure.kind`. A function's optional arguments are that figure's keys.
KINDS: dict[str, Callable[..., None]] = {
    "convergence": draw_convergence,
    "speedup": draw_speedup,
    "scaling": draw_scaling,
    "ranking": draw_ranking,
    "test": draw_scores,
}


def drawings(
    sweep: StoredSweep, folder: Path, options: FigureOptions = DEFAULT
) -> list[Callable[[], None]]:
    """Returns a function that draws each of the usual figures, and one for a preset's own."""
    figures = {}

    def add(name: str, draw: Callable[..., None], title: str = "", **keys: object) -> None:
        figures[name] = partial(draw, sweep, Canvas(folder / name, options, title), **keys)

    preset = sweep.metadata.experiment
    keys = dict(preset.figure) if preset else {}
    own, lines = KINDS[keys.pop("kind", "convergence")], keys.get("lines", ())
    (panels, caption), costs = arrange(sweep, options, lines), plotted_costs(sweep)
    if not panels:
        return []
    if preset:
        add(preset.name, own, preset.title, **keys)
    # Beside a preset's own figure, a sample of its many conditions is slow to draw and says little.
    for cost in [] if preset and caption else costs:
        add(f"convergence_{cost}", draw_convergence, costs=[cost], lines=lines)
    if (scores := score_metrics(sweep)) and own is not draw_scores:
        add("consensus" if scores == ["consensus"] else "test", draw_scores, lines=lines)
    for name in plotted_metrics(sweep):
        if name not in scores and name not in figures:
            add(name, draw_convergence, costs=costs[:1], error=name, lines=lines)
    if "degree" in sweep.jobs[0].swept and own is not draw_speedup:
        add("speedup_vs_nmax", draw_speedup)
    if any(job.tuning for job in sweep.jobs):
        add("tuning", draw_tuning, TITLE)
    return list(figures.values())

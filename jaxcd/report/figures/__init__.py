"""The figures of a sweep."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from jaxcd.report.figures.convergence import draw_convergence, draw_scores
from jaxcd.report.figures.layout import arrange
from jaxcd.report.figures.ranking import draw_ranking
from jaxcd.report.figures.speedup import draw_scaling, draw_speedup
from jaxcd.report.figures.tuning import draw_tuning
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.report.quantities import plotted_costs, plotted_metrics, score_metrics
from jaxcd.results import StoredSweep

# The values of a preset's `figure.kind`. Each function's keyword arguments are that figure's keys.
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
    preset = sweep.metadata.experiment
    keys = dict(preset.figure) if preset else {}
    draw, lines = KINDS[keys.pop("kind", "convergence")], keys.get("lines", ())
    layout, costs = arrange(sweep, lines, options=options), plotted_costs(sweep)
    if not layout.panels:
        return []
    figures = {preset.name: partial(draw, title=preset.title, **keys)} if preset else {}
    # Beside a preset's own figure, a sample of its many conditions is slow to draw and says little.
    for cost in [] if preset and layout.caption else costs:
        figures[f"convergence_{cost}"] = partial(draw_convergence, costs=[cost], lines=lines)
    if (scores := score_metrics(sweep)) and draw is not draw_scores:
        figures["consensus" if scores == ["consensus"] else "test"] = partial(
            draw_scores, lines=lines
        )
    for name in plotted_metrics(sweep):
        if name not in scores:
            figures.setdefault(
                name, partial(draw_convergence, costs=costs[:1], error=name, lines=lines)
            )
    if "degree" in sweep.jobs[0].swept and draw is not draw_speedup:
        figures["speedup_vs_nmax"] = partial(draw_speedup)
    if any(job.tuning for job in sweep.jobs):
        figures["tuning"] = partial(draw_tuning)
    return [partial(each, sweep, folder / name, options) for name, each in figures.items()]

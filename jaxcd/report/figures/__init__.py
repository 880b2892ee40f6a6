"""The figures of a sweep."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxcd.report.axes import costs_of, measures_of
from jaxcd.report.figures.convergence import draw_convergence
from jaxcd.report.figures.layout import arrange
from jaxcd.report.figures.measures import draw_measures
from jaxcd.report.figures.ranking import draw_ranking
from jaxcd.report.figures.scaling import draw_scaling
from jaxcd.report.figures.speedup import draw_speedup
from jaxcd.report.figures.tuning import draw_tuning
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep


def drawings(
    sweep: Sweep, folder: Path, options: FigureOptions = DEFAULT
) -> list[Callable[[], None]]:
    """A function for each of the usual figures, and for a preset's own."""
    preset = sweep.manifest["experiment"]
    own: dict[str, Any] = dict(preset["figure"]) if preset else {}
    draw, lines = KINDS[own.pop("kind", "convergence")], own.get("lines", ())
    layout = arrange(sweep, lines, options=options)
    figures = {preset["name"]: partial(draw, title=preset["title"], **own)} if preset else {}
    # Beside a preset's own figure, a sample of its many conditions is slow to draw and says little.
    for cost in [] if preset and layout.caption else costs_of(sweep):
        figures[f"convergence_{cost}"] = partial(draw_convergence, costs=[cost], lines=lines)
    if (fields := measures_of(sweep)) and draw is not draw_measures:
        figures["test" if "test_loss" in fields else "consensus"] = partial(
            draw_measures, lines=lines
        )
    if "degree" in sweep.manifest["jobs"][0]["swept"] and draw is not draw_speedup:
        figures["speedup_vs_nmax"] = partial(draw_speedup)
    if any(job["tuning"] for job in sweep.manifest["jobs"]):
        figures["tuning"] = partial(draw_tuning)
    shown = figures if layout.panels else {}
    return [partial(each, sweep, folder / name, options) for name, each in shown.items()]


# What a preset's `figure.kind` may name.
KINDS: dict[str, Any] = {
    "convergence": draw_convergence,
    "speedup": draw_speedup,
    "scaling": draw_scaling,
    "ranking": draw_ranking,
    "test": draw_measures,
}

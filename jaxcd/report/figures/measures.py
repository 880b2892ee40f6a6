"""Test accuracy, test loss and the consensus error, against the ranked cost."""

from collections.abc import Sequence
from pathlib import Path

from jaxcd.report.axes import costs_of, measures_of
from jaxcd.report.figures import style
from jaxcd.report.figures.convergence import draw_bands, fit_measure
from jaxcd.report.figures.layout import arrange
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results import Sweep

_MOST_CONDITIONS = 3


def draw_measures(
    sweep: Sweep,
    path: Path,
    options: FigureOptions = DEFAULT,
    *,
    lines: Sequence[str] = (),
    title: str = "",
) -> None:
    """A row for each condition, and a column for each measure that the runs have."""
    cost, fields = costs_of(sweep)[0], measures_of(sweep) or ["consensus"]
    layout = arrange(sweep, lines, most_panels=_MOST_CONDITIONS, options=options)
    cells = [(field, *panel) for panel in layout.panels.items() for field in fields]
    columns = len(fields) if len(fields) > 1 and not options.inches else None
    title = title or ("" if len(layout.panels) > 1 or options.inches else next(iter(layout.panels)))
    with style.new_figure(
        path, len(cells), columns, f"{title} {layout.caption}", options
    ) as drawing:
        for axes, (field, heading, drawn) in zip(drawing.panels, cells, strict=True):
            panel = f"{heading}, {field}"
            fit_measure(axes, draw_bands(drawing, axes, sweep, drawn, panel, cost, field), field)
            axes.set_title(heading * (len(layout.panels) > 1))

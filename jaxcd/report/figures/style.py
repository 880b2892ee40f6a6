"""What all figures share: their size, type and legend, and how they are saved."""

import contextlib
import dataclasses
import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullLocator

from jaxcd._atomic import replacing
from jaxcd.report.options import DEFAULT, FigureOptions
from jaxcd.results.tables import write_csv

FORMATS = ("png", "pdf")
_DEFAULTS: dict[str, object] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    # STIX matches the Times of most journals, and embeds four times as fast as DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "grid.color": "0.92",
    "legend.columnspacing": 1.2,
    "legend.frameon": False,
    "legend.handlelength": 3.4,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "mathtext.fontset": "stix",
    "savefig.dpi": 150,
}
# These override any style, since publishers refuse Type 3 fonts, a figure must keep its width,
# and a user's text is never a formula.
_ALWAYS = {
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "ps.fonttype": 42,
    "savefig.bbox": "standard",
    "text.parse_math": True,
    "text.usetex": False,
}
_SIZES = "axes.labelsize axes.titlesize legend.fontsize xtick.labelsize ytick.labelsize"
_NARROWEST_PANEL, _DEFAULT_PANEL = 2.1, 3.4


@dataclasses.dataclass(frozen=True)
class Canvas:
    """The path, options and title of one figure, and the numbers that are drawn on it.

    Attributes:
        path: The name of its files, without a suffix. A figure without one is not saved.
    """

    path: Path | None
    options: FigureOptions = DEFAULT
    title: str = ""
    numbers: list[pd.DataFrame] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def grid(self, count: int, caption: str = "", columns: int = 0) -> Iterator[list[Axes]]:
        """Yields `count` axes to draw on, then adds the title and one legend, and saves."""
        columns = columns or (2 if count == 4 else min(count, 3))
        width = self.options.inches or max(4.8, _DEFAULT_PANEL * columns)
        columns = min(columns, max(1, int(width / _NARROWEST_PANEL)))
        rows, title = math.ceil(count / columns), f"{self.title} {caption}"
        with settings(self.options):
            figure = Figure(figsize=size_of(width, rows, columns), layout="constrained")
            yield [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
            if title.strip() and not self.options.inches:  # a paper's caption takes its place
                figure.suptitle(wrapped(title, width))
            self.finish(figure, FORMATS)

    def record(self, **columns: object) -> None:
        """Adds numbers to the CSV file that is saved beside the figure."""
        self.numbers.append(pd.DataFrame(columns))

    def finish(self, figure: Figure, formats: Sequence[str]) -> None:
        """Lays the figure out, and saves it with its numbers."""
        _lay_out(figure)
        if self.path is None:
            return
        for suffix in formats:
            with replacing(Path(f"{self.path}.{suffix}")) as file:
                figure.savefig(file, format=suffix)
        if self.numbers:
            write_csv(Path(f"{self.path}.csv"), pd.concat(self.numbers))


def settings(options: FigureOptions) -> contextlib.AbstractContextManager[None]:
    """Returns a context in which matplotlib uses the report's style, with the user's on top."""
    chosen: Any = _DEFAULTS | dict(options.style_settings()) | _ALWAYS
    if options.font_size:
        chosen |= dict.fromkeys(_SIZES.split(), "medium") | {"font.size": options.font_size}
    return mpl.rc_context(chosen)


def size_of(width: float, rows: int = 1, columns: int = 1) -> tuple[float, float]:
    return width, rows * min(2.8, 0.35 + 0.6 * width / columns)


def _lay_out(figure: Figure) -> None:
    """Puts one legend under all panels, and fixes the layout."""
    _add_legend(figure)
    for axes in figure.axes:
        room = figure.get_figwidth() / axes.get_gridspec().ncols - 0.5  # type: ignore[union-attr]
        axes.title.set_text(wrapped(axes.get_title(), room))
    _keep_as_text(figure)
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)  # or each format would lay the figure out again


def _keep_as_text(figure: Figure) -> None:
    """Turns off formulas, except for the powers of ten on a logarithmic axis."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            for tick in axis.majorTicks if axis.get_scale() == "log" else ():
                tick.label1.set_parse_math(True)


def warm_up() -> None:
    """Loads the fonts, parsers and back ends that the first figure of a process would wait for."""
    with settings(DEFAULT):
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, _power_of_ten(0.1, 0))
        for suffix in FORMATS:
            figure.savefig(io.BytesIO(), format=suffix)


def wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, max(12, int(inches / _letter_width())))


def share(panels: Sequence[Axes], which: str) -> None:
    """Gives all panels the range of x or y that holds each of theirs."""
    low, high = zip(*(getattr(axes, f"get_{which}lim")() for axes in panels), strict=True)
    for axes in panels:
        axes.set(**{f"{which}lim": (min(low), max(high))})


def use_log_scale(axes: Axes, which: str = "y", limits: tuple[float, float] | None = None) -> None:
    axes.set(**{f"{which}scale": "log"})
    if limits:
        axes.set(**{f"{which}lim": limits})
    axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power_of_ten))


def compact_numbers() -> EngFormatter:
    return EngFormatter(sep="", usetex=False, useMathText=False)


def _power_of_ten(value: float, _: int) -> str:
    exponent = round(math.log10(value))
    if not math.isclose(value, 10.0**exponent):
        return f"{value:.3g}"
    return rf"$\mathdefault{{10^{{{exponent}}}}}$"


def _letter_width() -> float:
    """Returns a generous estimate of a letter's width, in inches."""
    share = 0.46 if mpl.rcParams["font.family"] == _DEFAULTS["font.family"] else 0.56
    return share * mpl.rcParams["font.size"] / 72


def _add_legend(figure: Figure) -> None:
    entries = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: artist for each in entries for artist, label in each}
    if not handles:
        return
    width, letter = figure.get_figwidth(), _letter_width()
    names = [wrapped(name, width - 12 * letter) for name in handles]

    def letters(columns: int) -> int:
        return sum(11 + each.max() for each in np.array_split(list(map(len, names)), columns))

    fitting = [count for count in range(1, len(names) + 1) if letters(count) * letter <= width]
    columns = math.ceil(len(names) / math.ceil(len(names) / max(fitting, default=1)))
    figure.legend(handles.values(), names, loc="outside lower center", ncols=columns)
    lines = math.ceil(len(names) / columns) + sum(name.count("\n") for name in names)
    figure.set_figheight(figure.get_figheight() + 1.5 * lines * mpl.rcParams["font.size"] / 72)

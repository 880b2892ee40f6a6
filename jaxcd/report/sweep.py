"""The public `Sweep`, which shows itself in a terminal, a notebook, a figure or a folder."""

import dataclasses
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from jaxcd import results
from jaxcd.io.messages import PathLike
from jaxcd.report import publish, table
from jaxcd.report.options import FigureOptions, Style
from jaxcd.report.verdict import Verdict, verdict_of
from jaxcd.results import store
from jaxcd.results.comparisons import findings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep(results.StoredSweep):
    """The results that `compare` and `load` return. Printing one shows its table and verdict."""

    @classmethod
    def of(cls, stored: results.StoredSweep) -> Self:
        """Wraps a stored sweep, so that it can be printed, plotted and saved."""
        return cls(*(getattr(stored, field.name) for field in dataclasses.fields(stored)))

    @property
    def verdict(self) -> str:
        """The findings and their caveats, with one sentence on each line."""
        verdict = self._judged()[1]
        return "\n".join(verdict.findings + verdict.caveats)

    def plot(
        self,
        cost: str | None = None,
        ax: "Axes | None" = None,
        *,
        width: str | int | None = None,
        font_size: float | None = None,
        rules: Sequence[str] | None = None,
        names: Mapping[str, str] | None = None,
        style: Style | None = None,
        path: PathLike | None = None,
        measure: str | None = None,
        **where: object,
    ) -> "Axes":
        """Draws each setting's median error against a cost, with its 10th to 90th percentile.

        Args:
            cost: A cost that the runs count, such as "vectors". By default the ranked one.
            ax: Your own axes, which keep your style. By default those of a new pyplot figure.
            width: "one" or "two" columns of a paper, or a length such as "3.25in" or "252pt".
            font_size: In points, at that width.
            rules: The rules to show. By default all.
            names: The name to print for each rule, as plain text.
            style: A matplotlib style: its name, its file or a dict of settings.
            path: A file such as "fig.pdf" to save, with fonts embedded as publishers require.
                The numbers that are drawn go beside it, in "fig.csv".
            measure: A metric that the runs record, such as "test_accuracy" or "consensus", to draw
                in place of the error.
            **where: Swept keys, each with the value or the list of values to keep, as in
                `graph="ring"` or `degree=[8, 12]`.
        """
        from jaxcd.report.figures.convergence import plot_convergence

        rules = [rules] if isinstance(rules, str) else rules
        options = FigureOptions(width, font_size, rules, names or {}, style)
        options.check(self)
        file = None if path is None else Path(path).expanduser()
        return plot_convergence(self, cost, ax, where, options, file, measure)

    def save(self, folder: PathLike) -> None:
        """Writes the usual output folder, with its report. It must hold no results yet."""
        folder = Path(folder).expanduser()
        store.require_vacant(folder, "folder")
        store.write_sweep(folder, self.metadata, self.stored_runs)
        publish.write_report(self, folder)

    def __str__(self) -> str:
        from jaxcd.report.terminal import as_text

        return as_text(*self._judged()) if self.stored_runs else repr(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str | None:
        if not self.stored_runs:
            return None
        summary, verdict = self._judged()
        lines = list(map(escape, verdict.findings + verdict.caveats))
        lines[0] = f"<b>{lines[0]}</b>"
        lines += [f"{escape(text)} <code>{escape(how)}</code>" for text, how in verdict.advice]
        # A notebook would read a pair of dollar signs as a formula.
        shown = f"<p>{'<br>'.join(lines)}</p>{table.as_html(summary, sortable=False)}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{shown}</div>'

    def _judged(self) -> tuple[table.SummaryTable, Verdict]:
        findings = findings_of(self)
        return table.make_table(self, findings), verdict_of(self, findings)


def load(folder: PathLike, *others: PathLike) -> Sweep:
    """Opens the output folder of a sweep. An unfinished one gives the runs that are done.

    Several folders give one sweep, in which equal settings pool their seeds.
    """
    return Sweep.of(results.load(folder, *others))

"""The table and the verdict as LaTeX."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from jaxcd.report.table import Cell, SummaryTable
from jaxcd.report.verdict import Verdict

_LONGEST_ON_A_PAGE = 40
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_SYMBOLS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "…": r"\ldots{}",
    "×": r"$\times$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "√": r"$\surd$",
    "\n": " ",
} | {symbol: f"\\{symbol}" for symbol in "#$%&_{}"}


def as_latex(
    table: SummaryTable, verdict: Verdict, title: str, names: Mapping[str, str] = {}
) -> str:
    """The table, shrunk if it is wider than the line, and the verdict as a paragraph under it."""
    rules = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, names)) or '(?!)'})(?!\.?\w)")

    def named(text: str) -> str:
        return rules.sub(lambda found: str(names[found[1]]), text)

    def row(cells: Iterable[Cell]) -> str:
        return _row(named(f"{cell.text} {cell.interval}".strip()) for cell in cells)

    sentences = f"{title}.", *verdict.findings, *verdict.caveats
    shown = {title: cells for title, cells in table.columns.items() if title not in table.minor}
    table = table._replace(columns=shown)
    long = len(table.rows) > _LONGEST_ON_A_PAGE
    environment = "longtable" if long else "tabular"
    alignment = "l" * table.names + "r" * (len(table.columns) - table.names)
    return "\n".join(
        [
            rf"% \usepackage{{booktabs,{'longtable' if long else 'graphicx'}}}",
            *[r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
            * (not long),
            rf"\begin{{{environment}}}{{{alignment}}}",
            r"\toprule",
            _row(map(named, table.columns)),
            r"\midrule" + r" \endhead" * long,
            *map(row, table.rows),
            r"\bottomrule",
            rf"\end{{{environment}}}" + "}" * (not long),
            "",
            r"{\raggedright",
            *(_escaped(named(each)) for each in sentences),
            r"\par}",
            "",
        ]
    )


def _row(texts: Iterable[str]) -> str:
    row = " & ".join(map(_escaped, texts)) + r" \\"
    return "{}" * row.startswith(("[", "*")) + row  # or the line before would take it as an option


def _escaped(text: str) -> str:
    return "".join(_greek(each) if each in _GREEK else _SYMBOLS.get(each, each) for each in text)


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"

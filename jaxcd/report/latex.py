"""The table and the verdict as LaTeX."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from jaxcd.report.table import SummaryTable
from jaxcd.report.verdict import Verdict

_LONGEST_ON_A_PAGE = 40
_SHRINK = r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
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
    """Returns the table, shrunk if it is wider than the line, and the verdict under it.

    `names` holds the text to print in place of a rule's name.
    """
    rules = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, names)) or '(?!)'})(?!\.?\w)")

    def named(text: str) -> str:
        return rules.sub(lambda found: str(names[found[1]]), text)

    table = table.narrowed()
    align = "l" * table.text_columns + "r" * (len(table.columns) - table.text_columns)
    if len(table.rows) > _LONGEST_ON_A_PAGE:
        opening = [r"% \usepackage{booktabs,longtable}", rf"\begin{{longtable}}{{{align}}}"]
        rule, closing = r"\midrule \endhead", r"\end{longtable}"
    else:
        opening = [r"% \usepackage{booktabs,graphicx}", _SHRINK, rf"\begin{{tabular}}{{{align}}}"]
        rule, closing = r"\midrule", r"\end{tabular}}"
    head, *body = (_row(named(str(cell)) for cell in row) for row in (table.columns, *table.rows))
    sentences = map(_escaped, map(named, (f"{title}.", *verdict.findings, *verdict.caveats)))
    lines = [*opening, r"\toprule", head, rule, *body, r"\bottomrule", closing]
    return "\n".join([*lines, "", r"{\raggedright", *sentences, r"\par}", ""])


def _row(texts: Iterable[str]) -> str:
    row = " & ".join(map(_escaped, texts)) + r" \\"
    # Without the braces, the line before would take a leading [ or * as its option.
    return "{}" + row if row.startswith(("[", "*")) else row


def _escaped(text: str) -> str:
    return "".join(_greek(each) if each in _GREEK else _SYMBOLS.get(each, each) for each in text)


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"

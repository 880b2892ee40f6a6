"""Markdown extensions for the manual's site, which render formulas and docstrings' examples."""

import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

_DOCTEST = re.compile(r"(?<=\n\n)>>> .*?(?=\n\n|\Z)", re.DOTALL)
_BEFORE_FENCES = 28


def formula(source: str, *_: object, **__: object) -> str:
    """Converts a `math` fence to MathML, which a browser draws with no script."""
    lines = re.sub(r"\\(begin|end)\{gathered\}", "", source).split("\\\\\n")
    shown = (convert(line.strip(), display="block") for line in lines)
    return "".join(
        f'<div style="overflow: auto hidden; padding: 0.4em">{each}</div>' for each in shown
    )


class _FenceDoctests(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        text = _DOCTEST.sub(r"```pycon\n\g<0>\n```", "\n".join(["", "", *lines]))
        return text.split("\n")[2:]


class Doctests(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_FenceDoctests(md), "doctests", _BEFORE_FENCES)

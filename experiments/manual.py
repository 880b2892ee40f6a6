"""Build the manual as a site in `site/`, strictly, and the tutorial as a notebook."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
TUTORIAL, NOTEBOOK = ROOT / "docs/tutorial.md", ROOT / "examples/tutorial.ipynb"
_FENCE = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```\n', re.DOTALL | re.MULTILINE)
_MAGICS = {"sh": "!"}


class Block(NamedTuple):
    """Code in a language, to be run or else saved as `file`. Prose has no language."""

    language: str | None
    file: str | None
    text: str


def blocks(page: Path) -> Iterator[Block]:
    """Yields the page's prose and fenced code, in order."""
    parts = ["", "", "", *_FENCE.split(page.read_text(encoding="utf-8"))]
    for at in range(0, len(parts), 4):
        language, file, code, prose = parts[at : at + 4]
        if code:
            yield Block(language, file, code)
        if prose.strip():
            yield Block(None, None, prose.strip())


def notebook() -> str:
    """Returns the tutorial as the JSON of a Jupyter notebook."""

    def cell(place: int, block: Block) -> dict[str, object]:
        common = {"id": str(place), "metadata": {}}
        if block.language is None:
            text = re.sub(r"\]\((?!http)", "](../docs/", block.text)
            return {"cell_type": "markdown", **common, "source": text.splitlines(True)}
        opening = f"%%writefile {block.file}\n" if block.file else _MAGICS.get(block.language, "")
        source = (opening + block.text.rstrip()).splitlines(True)
        unrun: dict[str, object] = {"execution_count": None, "outputs": []}
        return {"cell_type": "code", **common, **unrun, "source": source}

    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [cell(*each) for each in enumerate(blocks(TUTORIAL))]
    whole = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook(), encoding="utf-8")
    build = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    sys.exit(subprocess.run(build, cwd=ROOT).returncode)

"""Redraw the tables, figures and report of stored sweeps, without running anything."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxcd.errors import ArgumentError, InputError
from jaxcd.report import publish
from jaxcd.report.options import FigureOptions
from jaxcd.results import StoredSweep, load, store


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m jaxcd.report", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="a sweep's output")
    parser.add_argument("--out", type=Path, help="where to write; by default the one FOLDER")
    figures = parser.add_argument_group("figures")
    figures.add_argument("--width", help="one or two columns, or a length such as 3.25in or 252pt")
    figures.add_argument("--font-size", type=float, metavar="POINTS")
    figures.add_argument("--rules", nargs="+", metavar="RULE", help="those to show")
    figures.add_argument("--names", nargs="+", metavar="RULE=NAME", help="what to print for a rule")
    figures.add_argument("--style", help="a matplotlib style, by its name or its file")
    arguments = parser.parse_args(words)
    folders = list(dict.fromkeys(arguments.folders))
    try:
        sweep = load(*folders)
        folder, options = _destination(folders, arguments.out), _options(arguments, sweep)
        publish.print_summary(sweep)
        publish.write_report(sweep, folder, options)
        publish.print_folder(folder)
    except (InputError, OSError) as error:
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else error
        print("error:", cause, file=sys.stderr)
        sys.exit(2)


def _options(given: argparse.Namespace, sweep: StoredSweep) -> FigureOptions:
    rules = [rule.strip() for word in given.rules or () for rule in word.split(",")]
    # A comma separates two names only where a rule and = follow it.
    known = "|".join(re.escape(job.rule) for job in sweep.jobs)
    pairs = [pair for word in given.names or () for pair in re.split(f", ?(?=(?:{known})=)", word)]
    if bare := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f'--names {bare[0]}: write RULE=NAME, as in "sgs=Greedy rule"')
    names = dict(pair.split("=", 1) for pair in pairs)
    options = FigureOptions(given.width, given.font_size, rules, names, given.style)
    try:
        options.check(sweep)
    except ArgumentError as error:
        flag = error.key.replace("_", "-")
        raise InputError(f"--{flag} {error.value}: {error.complaint}") from None
    return options


def _destination(folders: Sequence[Path], out: Path | None) -> Path:
    """Returns the folder to write to, refusing one in which other files would be overwritten."""
    if len(folders) == 1 and (out is None or out.resolve() == folders[0].resolve()):
        return folders[0].expanduser()
    if out is None:
        raise InputError("several folders make a new report: name its folder with --out")
    out = out.expanduser()
    page = out / "report.html"
    redrawn = page.is_file() and b'name="generator" content="jaxcd"' in page.read_bytes()
    if (out / store.MANIFEST).exists():
        raise InputError(f"--out {out} holds a sweep of its own: name a new folder")
    if not redrawn and (taken := [name for name in store.REPORTS if (out / name).exists()]):
        raise InputError(f"--out {out} already holds {taken[0]}: name a new folder")
    return out


if __name__ == "__main__":
    main()

"""`report.html`: one file that needs no network. Its table reads without JavaScript."""

import collections
import json
import string
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib import resources
from typing import Any

from jaxcd.report import citations, labels
from jaxcd.report.latex import as_latex
from jaxcd.report.page_data import plot_data
from jaxcd.report.table import as_html, make_table
from jaxcd.report.verdict import verdict_of
from jaxcd.results import Sweep
from jaxcd.results.comparisons import findings_of
from jaxcd.results.tables import knobs_of

_SCRIPTS = ("chart.js", "network.js", "page.js")


def render(sweep: Sweep) -> str:
    return documents(sweep)["report.html"]


def documents(sweep: Sweep, names: Mapping[str, str] = {}) -> dict[str, str]:
    """The page, and the parts of it that a paper takes as files, by their names."""
    manifest, preset = sweep.manifest, sweep.manifest["experiment"] or {}
    findings = findings_of(sweep)
    table, verdict = make_table(sweep, findings), verdict_of(sweep, findings)
    title = preset.get("title") or _title(manifest["jobs"])
    data = json.dumps(plot_data(sweep), separators=(",", ":"), allow_nan=False)
    latex = as_latex(table, verdict, title, names)
    papers = citations.bibtex(manifest["jobs"][job] for job in sweep.traces)
    page = string.Template(_asset("page.html")).substitute(
        title=escape(title),
        findings=_items(verdict.findings),
        caveats=_items(verdict.caveats),
        advice="".join(
            f"<p>{escape(text)}</p><pre>{escape(command)}</pre>" for text, command in verdict.advice
        ),
        failures=_items(_failures(manifest)),
        readings=_items(f"Read {line}" for line in sweep.metadata.readings),
        table=as_html(table),
        origins="".join(map(_origin, manifest.get("merged", [manifest]))),
        config=escape(_config(manifest["jobs"])),
        latex=escape(latex),
        papers=escape(papers),
        papers_hidden="" if papers else " hidden",
        style=_asset("page.css"),
        data=data.replace("<", "\\u003c"),  # so that no text can close the script
        script="\n".join(map(_asset, _SCRIPTS)),
    )
    return {"table.tex": latex, "references.bib": papers, "report.html": page}


def _asset(name: str) -> str:
    return (resources.files("jaxcd.report") / "assets" / name).read_text("utf-8")


def _items(lines: Iterable[str]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _title(jobs: list[dict[str, Any]]) -> str:
    def listed(group: str, plural: str) -> str:
        names = list(dict.fromkeys(filter(None, (labels.source(job, group) for job in jobs))))
        return ", ".join(names) if len(names) <= 5 else f"{len(names)} {plural}"

    data = listed("data", "data sets")
    problem = listed("problem", "problems") + f" ({data})" * bool(data)
    graphs = listed("graph", "graphs")
    return (
        listed("rule", "rules")
        + f" on {problem}" * bool(problem)
        + f" over {graphs}" * bool(graphs)
    )


def _failures(manifest: Mapping[str, Any]) -> Iterator[str]:
    for failure in manifest["failures"]:
        job = manifest["jobs"][failure["job"]]
        yield f"{labels.describe(job['swept']) or job['rule']} failed: {failure['error']}"


def _origin(origin: Mapping[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in origin["versions"].items())
    device = f"{origin['device']['count']} × {origin['device']['kind']}"
    return f"<pre>{escape(origin['command'])}</pre><p>{escape(f'{versions}; on {device}.')}</p>"


def _config(jobs: list[dict[str, Any]]) -> str:
    """Every key with the values that it took, then the digest of each input file."""
    values: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for job in jobs:
        tuned = {labels.key_of(name): value for name, value in knobs_of(job).items()}
        for key, value in (job["setting"] | tuned).items():
            values[key][json.dumps(value, ensure_ascii=False).strip('"')] = None
        for first, end in job["seeds"]:
            values["seeds"][f"{first} to {end - 1}"] = None
        for name, digest in job["inputs"].items():
            values[f"sha256 of {name}"][digest] = None
    return "\n".join(f"{key}: {', '.join(seen)}" for key, seen in sorted(values.items()))

"""The page `report.html`, which needs no network, and whose table needs no JavaScript."""

import collections
import json
import string
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

from jaxcd.report import citations, labels
from jaxcd.report.latex import as_latex
from jaxcd.report.page_data import plot_data
from jaxcd.report.table import as_html, make_table
from jaxcd.report.verdict import verdict_of
from jaxcd.results import StoredSweep
from jaxcd.results.comparisons import findings_of
from jaxcd.results.records import JobRecord, Provenance

_SCRIPTS = ("chart.js", "network.js", "page.js")


def documents(sweep: StoredSweep, names: Mapping[str, str] = {}) -> dict[str, str]:
    """Returns the text of the page, the LaTeX table and the BibTeX, by the names of their files."""
    manifest, jobs, findings = sweep.metadata, sweep.jobs, findings_of(sweep)
    table, verdict = make_table(sweep, findings), verdict_of(sweep, findings)
    title = (manifest.experiment and manifest.experiment.title) or _title(jobs)
    data = json.dumps(plot_data(sweep), separators=(",", ":"), allow_nan=False)
    latex = as_latex(table, verdict, title, names)
    papers = citations.bibtex(jobs[job] for job in sweep.traces)
    failed = [(jobs[each.job], each.error) for each in manifest.failures]
    page = string.Template(_asset("page.html")).substitute(
        title=escape(title),
        findings=_items(verdict.findings),
        caveats=_items(verdict.caveats),
        advice="".join(f"<p>{escape(t)}</p><pre>{escape(how)}</pre>" for t, how in verdict.advice),
        failures=_items(f"{labels.describe(j.swept) or j.rule} failed: {why}" for j, why in failed),
        readings=_items(f"Read {line}" for line in manifest.readings),
        table=as_html(table),
        origins="".join(map(_origin, manifest.merged or [manifest.provenance])),
        config=escape(_config(jobs)),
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


def _title(jobs: Sequence[JobRecord]) -> str:
    def listed(group: str, plural: str) -> str:
        names = list(dict.fromkeys(filter(None, (labels.source(job, group) for job in jobs))))
        return ", ".join(names) if len(names) <= 5 else f"{len(names)} {plural}"

    problem, data = listed("problem", "problems"), listed("data", "data sets")
    problem += f" ({data})" if data else ""
    parts = {" on ": problem, " over ": listed("graph", "graphs")}
    return listed("rule", "rules") + "".join(word + part for word, part in parts.items() if part)


def _origin(origin: Provenance) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in origin.versions.items())
    text = f"{versions}; on {origin.device.count} × {origin.device.kind}."
    return f"<pre>{escape(origin.command)}</pre><p>{escape(text)}</p>"


def _config(jobs: Sequence[JobRecord]) -> str:
    """Lists every key with the values that it took, and the digest of each input file."""
    values: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for job in jobs:
        tuned = {labels.key_of(name): value for name, value in job.chosen_knobs.items()}
        for key, value in {**job.setting, **tuned}.items():
            values[key][json.dumps(value, ensure_ascii=False).strip('"')] = None
        for first, end in job.seeds:
            values["seeds"][f"{first} to {end - 1}"] = None
        for name, digest in job.inputs.items():
            values[f"sha256 of {name}"][digest] = None
    return "\n".join(f"{key}: {', '.join(seen)}" for key, seen in sorted(values.items()))

"""`report.html`: one file that needs no network. Its table reads without JavaScript."""

import collections
import json
import math
import string
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib import resources
from typing import Any

from jaxcd.report import labels
from jaxcd.report.embedded import plot_data
from jaxcd.report.reach import reach_of
from jaxcd.report.table import Table, as_html, as_latex, make_table
from jaxcd.results import Sweep
from jaxcd.results.tables import baselines_of

_SCRIPTS = ("chart.js", "network.js", "page.js")
_MOST_FINDINGS = 3


def render(sweep: Sweep) -> str:
    manifest, preset = sweep.manifest, sweep.manifest["experiment"] or {}
    reach = reach_of(sweep, preset.get("figure", {}).get("target"))
    table = make_table(sweep, reach)
    data = json.dumps(plot_data(sweep), separators=(",", ":"), allow_nan=False)
    return string.Template(_asset("page.html")).substitute(
        title=escape(preset.get("title") or _title(manifest["jobs"])),
        findings=_items(
            [
                *_findings(sweep, "speedup", "Per iteration"),
                *_findings(sweep, "time_speedup", "Per unit of time"),
                _census(table, reach.goal),
            ]
        ),
        failures=_items(_failures(manifest)),
        table=as_html(table),
        goal=escape(reach.goal),
        origins="".join(map(_origin, manifest.get("merged", [manifest]))),
        config=escape(_config(manifest["jobs"])),
        latex=escape(as_latex(table)),
        style=_asset("page.css"),
        data=data.replace("<", "\\u003c"),  # so that no text can close the script
        script="\n".join(map(_asset, _SCRIPTS)),
    )


def _asset(name: str) -> str:
    return (resources.files("jaxcd.report") / "assets" / name).read_text("utf-8")


def _items(lines: Iterable[str]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _title(jobs: list[dict[str, Any]]) -> str:
    def listed(group: str) -> str:
        names = list(dict.fromkeys(job[group] for job in jobs))
        return ", ".join(names) if len(names) <= 4 else f"{len(names)} {group}s"

    return f"{listed('rule')} on {listed('problem')} over {listed('graph')}"


def _findings(sweep: Sweep, measure: str, lead: str) -> Iterator[str]:
    """The range of each rule's speedup, the fastest rules first."""
    jobs = sweep.manifest["jobs"]
    baselines = baselines_of(jobs)
    speedups = collections.defaultdict(list)
    for row in sweep.summary.to_dict("records"):
        own, baseline = jobs[row["job"]], jobs[baselines[row["job"]]]
        if own is not baseline and 0 < row.get(measure, 0) < math.inf:
            speedups[labels.rule_label(own), labels.rule_label(baseline)].append(row[measure])
    ranked = sorted(speedups.items(), key=lambda item: -sum(map(math.log, item[1])) / len(item[1]))
    for (rule, other), values in ranked[:_MOST_FINDINGS]:
        span = " to ".join(dict.fromkeys(map(labels.number, (min(values), max(values)))))
        where = f", over {len(values)} conditions" if len(values) > 1 else ""
        yield f"{lead}, {rule} converges {span} times as fast as {other}{where}."


def _census(table: Table, goal: str) -> str:
    def total(column: str) -> int:
        cells = table.columns.get(column, ())
        return sum(int(cell.value) for cell in cells if not math.isnan(cell.value))

    missing = f" {total('Not run'):,} more have not been run." if total("Not run") else ""
    runs = f"{total('Runs'):,} run" + "s" * (total("Runs") != 1)
    return (
        f"Of {runs}, {total('Diverged'):,} diverged and {total('Unfinished'):,} "
        f"ran out of steps before reaching {goal}.{missing}"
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
        for key, value in job["setting"].items():
            values[key][json.dumps(value, ensure_ascii=False).strip('"')] = None
        for first, end in job["seeds"]:
            values["seeds"][f"{first} to {end - 1}"] = None
        for name, digest in job["inputs"].items():
            values[f"sha256 of {name}"][digest] = None
    return "\n".join(f"{key}: {', '.join(seen)}" for key, seen in sorted(values.items()))

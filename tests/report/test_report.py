"""The page, the ranking and the redraw command, and users' text on its way into them."""

import csv
import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.text
import numpy as np
import pytest
import scipy.stats

import jaxcd
from jaxcd.analysis.standings import standings
from jaxcd.report import figures, page, table
from jaxcd.report.__main__ import main as redraw
from jaxcd.results import store
from jaxcd.results.comparisons import comparisons_of, findings_of
from jaxcd.results.records import Manifest
from tests.results.test_format import STORED, copy

NAMES = ["=1+1", "<b>x</b>", "$a_$", "</script><b>"]


def html_of(sweep):
    return page.documents(sweep)["report.html"]


def column(sweep, title, target=None):
    return [
        cell.text for cell in table.make_table(sweep, findings_of(sweep, target)).columns[title]
    ]


def many(folder, values):
    """The stored pair of jobs at each value of a key, with sgs's rate growing along it."""
    manifest, jobs = store.read_manifest(STORED).to_json(), []
    for step, value in enumerate(values):
        for index, job in enumerate(manifest["jobs"]):
            runs = store.read_runs(STORED, index)
            store.write_runs(folder, len(jobs), runs._replace(rate=runs.rate * (1 + index * step)))
            swept = job["swept"] | {"data.target": value}
            jobs.append(job | {"swept": swept, "nodes": [*NAMES, "é"]})
    manifest |= {"jobs": jobs, "command": " ".join(NAMES)}
    store.write_manifest(folder, Manifest.from_json(manifest))
    return jaxcd.load(folder)


def test_unfinished_diverged_and_missing_runs_are_counted(tmp_path):
    folder = copy(tmp_path / "partial")
    sweep = jaxcd.load(folder)
    assert sweep.runs["status"].value_counts().to_dict() == {"max_steps": 5, "converged": 1}
    assert column(sweep, "Reached") == ["0 of 3", "1 of 3"]
    assert column(sweep, "Iterations to tolerance")[0] == "over 120"
    assert sweep.summary["iterations_to_tol"].tolist() == [np.inf] * 2

    store.write_runs(folder, 0, store.read_runs(folder, 0)._replace(status=np.array([2, 0, 2])))
    (folder / "1/seeds_0-2.npz").unlink()
    text = html_of(jaxcd.load(folder))
    assert "Of 3 runs, 2 diverged and 1 ran out of steps before reaching 1e-06" in text
    assert "3 more have not been run" in text


def test_the_cost_of_a_target_and_the_ranking_follow_the_traces():
    sweep = jaxcd.load(STORED)

    def mean_cost(trace):
        runs = zip(trace.vectors, trace.gap, strict=True)
        return scipy.stats.gmean(
            [next(v for v, g in zip(*run, strict=True) if g <= run[1][0] / 20) for run in runs]
        )

    su, sgs = map(mean_cost, sweep.traces.values())
    assert column(sweep, "Vectors to tolerance", 0.05) == [f"{su:.3g}", f"{sgs:.3g}"]
    found = standings(comparisons_of(sweep, 0.05), "vectors", {0: "su", 1: "sgs"})
    assert found.rules == (["su", "sgs"] if su <= sgs else ["sgs", "su"])
    np.testing.assert_allclose(found.ratios, [[1, max(su, sgs) / min(su, sgs)]])
    short = standings(comparisons_of(sweep), "time", {0: "su", 1: "sgs"})
    assert (short.ratios.tolist(), short.reached.tolist()) == ([[np.inf] * 2], [[0, 1]])


def test_users_text_stays_text(tmp_path, monkeypatch):
    sweep = many(tmp_path, NAMES)
    drawn = {}

    def remember(self, renderer, draw=matplotlib.text.Text.draw):
        drawn[self.get_text()] = self.get_parse_math()
        draw(self, renderer)

    monkeypatch.setattr(matplotlib.text.Text, "draw", remember)
    monkeypatch.setattr(figures, "drawings", lambda *_: [])
    redraw([str(tmp_path)])
    figures.draw_convergence(sweep, figures.Canvas(tmp_path / "curves"))
    figures.KINDS["ranking"](sweep, figures.Canvas(tmp_path / "ranking"), costs=["time"])
    assert all(drawn[f"data.target={name}"] is False for name in NAMES)
    assert "1/3" in drawn

    with (tmp_path / "summary.csv").open() as file:
        assert [row["data.target"] for row in csv.DictReader(file)][::2] == ["'=1+1", *NAMES[1:]]
    text = (tmp_path / "report.html").read_text()
    assert "<b>" not in text
    assert text.count("</script>") == 2
    latex = html.unescape(re.search(r'id="latex">(.*?)</pre>', text, re.DOTALL)[1])
    assert r"su & \$a\_\$ &" in latex
    assert r"su & \textless{}b\textgreater{}x\textless{}/b\textgreater{} &" in latex


@pytest.mark.slow
def test_paths_need_no_quotes_and_a_note_is_printed_once(command, monkeypatch, capsys):
    monkeypatch.setattr(figures, "drawings", lambda *_: [])
    path = "réseau, v2 (it's).txt"
    Path(path).write_text("a b\nb c\nc c\n")
    monkeypatch.setattr("jaxcd.sweep.setting.Cache.get", lambda _, key, build, **__: build())
    command("graph=file", f"graph.path={path}", "out=é, 1", "seeds=2", "steps=9", "tol=1e-40")
    notes = capsys.readouterr().err.splitlines()
    expected = f"note: {path}", "note: tol=1e-40 is o", f"read {path}"
    assert [note[:20] for note in notes] == [each[:20] for each in expected]
    assert jaxcd.load("é, 1").manifest["jobs"][0]["setting"]["graph.path"] == path


def test_redrawing_several_folders_overwrites_nobodys_files(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(figures, "drawings", lambda *_: [])
    folders = [str(STORED), str(copy(tmp_path / "more", seeds=(3, 4, 5)))]
    for _ in range(2):
        redraw([*folders, "--out", str(tmp_path / "both")])
    assert "Of 12 runs" in (tmp_path / "both/report.html").read_text()

    (tmp_path / "summary.csv").write_text("precious")
    for words, expected in [
        (folders, "name its folder with --out"),
        ([*folders, "--out", folders[1]], "holds a sweep of its own"),
        ([*folders, "--out", str(tmp_path)], "already holds summary.csv"),
        ([str(tmp_path)], "name the output folder of a sweep"),
    ]:
        with pytest.raises(SystemExit, match="2"):
            redraw(words)
        assert expected in capsys.readouterr().err


@pytest.fixture
def browse(tmp_path):
    """Open a sweep's page at a width, and give what a JavaScript function body returns in it."""

    def run(sweep, width, body):
        probe = f"""<script>
        const all = (selector) => [...document.querySelectorAll(selector)];
        const texts = (selector) => all(selector).map((node) => node.textContent);
        function choose(selector, value) {{
          all(selector)[0].value = value;
          all(selector)[0].dispatchEvent(new Event("change"));
        }}
        const found = (() => {{ {body} }})();
        parent.document.title = JSON.stringify(found);
        </script>"""
        trap = "<script>onerror = (error) => {parent.document.body.dataset.error = error}</script>"
        inner = html_of(sweep).replace("<body>", f"<body>{trap}") + probe
        # A frame can be narrower than the narrowest window.
        outer = (
            f'<meta charset="utf-8"><iframe width={width} srcdoc="{html.escape(inner)}"></iframe>'
        )
        (tmp_path / "frame.html").write_text(outer)
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        flags += [
            "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={tmp_path / 'profile'}",
        ]
        browser = shutil.which("chromium") or pytest.fail("install Debian's chromium")
        words = [browser, *flags, "--dump-dom", (tmp_path / "frame.html").as_uri()]
        dom = subprocess.run(words, capture_output=True, text=True, check=True, timeout=120).stdout
        assert not re.search(r"<body data-error=.*?>", dom)
        return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))

    return run


@pytest.mark.browser
def test_the_page_draws_and_keeps_text_as_text(browse, tmp_path):
    sweep = many(tmp_path, NAMES)
    found = browse(
        sweep,
        1200,
        """
        const before = all("#convergence .line")[0].getAttribute("d");
        choose("#convergence select", "time");
        return {
          captions: texts("#convergence figcaption"),
          lines: all("#convergence .line").length,
          moved: before !== all("#convergence .line")[0].getAttribute("d"),
          axis: texts("#convergence text").includes("Simulated time"),
          speedups: texts("#speedup circle"),
          nodes: texts("#network figure:first-child text"),
          edges: texts("#network figure:last-child .edge"),
          widths: all("#network figure:last-child .edge")
            .map((edge) => +edge.getAttribute("stroke-width")),
          markup: all("b").length,
          scales: all("#convergence figure > svg")
            .map((plot) => plot.viewBox.baseVal.width / plot.parentNode.clientWidth),
          broken: all("path").filter((path) => /NaN|Infinity/.test(path.getAttribute("d"))).length,
          fetched: performance.getEntriesByType("resource").length,
        };""",
    )
    assert found["captions"] == [f"data.target={name}" for name in NAMES]
    assert (found["lines"], found["moved"], found["axis"]) == (8, True, True)
    plotted = [float(tip.split()[1]) for tip in found["speedups"] if tip.startswith("sgs")]
    np.testing.assert_allclose(plotted, sweep.summary["speedup"][1::2], rtol=1e-4)
    np.testing.assert_allclose(found["scales"], 1, atol=0.05)
    assert found["nodes"] == [*NAMES, "é"]
    counts = sweep.edge_counts[1].sum(axis=0)
    assert [int(tip.split()[-3]) for tip in found["edges"]] == counts.tolist()
    np.testing.assert_allclose(found["widths"] / counts, found["widths"][0] / counts[0])
    assert found["markup"] == found["broken"] == found["fetched"] == 0


@pytest.mark.browser
def test_200_settings_sort_and_filter_on_a_narrow_screen(browse, tmp_path):
    sweep = many(tmp_path, range(100))
    found = browse(
        sweep,
        360,
        """
        const root = document.documentElement, found = {panels: all("#convergence figure").length};
        all("th")[2].click();
        all("th")[2].click();
        found.sorted = all("tbody tr").map((row) => +row.dataset.job);
        all("#convergence .more")[0].click();
        all("details").forEach((details) => { details.open = true; });
        found.expanded = all("#convergence figure").length;
        found.overflow = root.scrollWidth - root.clientWidth;
        choose('#filters [name="data.target"]', "42");
        found.rows = all("tbody tr:not([hidden])").map((row) => +row.dataset.job);
        found.captions = texts("#convergence figcaption");
        return found;""",
    )
    assert found["sorted"][:100] == list(range(199, 0, -2))
    assert (found["panels"], found["expanded"], found["overflow"]) == (6, 100, 0)
    assert (found["rows"], found["captions"]) == ([85, 84], ["data.target=42"])
    assert len(html_of(sweep)) < 2**20


@pytest.mark.browser
def test_the_page_of_a_sweep_with_no_finished_run(browse, tmp_path):
    store.write_manifest(tmp_path, store.read_manifest(STORED))
    assert browse(jaxcd.load(tmp_path), 800, 'return texts("tbody tr > :last-child");') == [
        "3",
        "3",
    ]

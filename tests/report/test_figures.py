"""Figures as a paper needs them."""

import itertools
import re
import subprocess

import matplotlib.text
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import jaxcd
from jaxcd.report import figures
from jaxcd.report.__main__ import main as redraw
from jaxcd.report.figures.layout import Variant, line_styles
from jaxcd.results import store
from tests.report.test_report import NAMES, many
from tests.results.test_format import STORED, copy

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, vision="normal"):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    xyz = TO_XYZ @ np.clip(VISION[vision] @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.fixture
def saved(monkeypatch):
    """The figures that are saved, which are then not rendered."""
    found = []
    monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: found.append(self))
    yield found
    pyplot.close("all")


@pytest.mark.parametrize("seed", range(5))
def test_any_eight_rules_are_told_apart(seed):
    rules = "su sgs sl sgsl sel sgsel extra esdacd dapd dgd ssda mine other"
    chosen = np.random.default_rng(seed).choice(rules.split(), 8, replace=False).tolist()
    looks = line_styles({rule: Variant(rule, {}) for rule in chosen}).values()
    for one, other in itertools.combinations(looks, 2):
        assert one.dashes != other.dashes
        assert one.marker != other.marker
        for vision in VISION:
            assert np.linalg.norm(cielab(one.colour, vision) - cielab(other.colour, vision)) > 15


def test_a_swept_number_is_a_ramp_with_a_short_legend():
    steps = np.random.default_rng(0).permutation(10).tolist()
    lines = {f"{r} {s}": Variant(r, {"rule.step": s}) for r in ("dgd", "extra") for s in steps}
    looks = line_styles(lines)
    for rule in ("dgd", "extra"):
        ramp = [looks[f"{rule} {step}"] for step in range(10)]
        assert (np.diff([cielab(look.colour)[0] for look in ramp]) < 0).all()
        assert len({look.dashes for look in ramp}) == 1
        assert [step for step, look in enumerate(ramp) if look.in_legend] == [0, 4, 9]
    assert looks["dgd 0"].dashes != looks["extra 0"].dashes


def test_panels_share_an_axis_that_leaves_divergence_out(tmp_path, saved):
    many(tmp_path, [1, 2])
    growing, deep = store.read_runs(tmp_path, 0), store.read_runs(tmp_path, 3)
    powers = np.linspace(0, 16, growing.trace.gap.shape[1])
    for job, runs, sign in (0, growing, 1), (3, deep, -1):
        trace = runs.trace.replace(gap=runs.trace.gap[:, :1] * 10 ** (sign * powers))
        store.write_runs(tmp_path, job, runs._replace(trace=trace))
    figures.draw_convergence(jaxcd.load(tmp_path), figures.Canvas(tmp_path / "curves"))
    left, right = (axes.get_ylim() for axes in saved[0].axes)
    first = deep.trace.gap[:, 0]
    assert left == right
    assert 1e-18 * first.min() < left[0] < 1e-16 * first.max()
    assert first.min() < left[1] < 100 * first.max()


def test_markers_stand_only_on_records(tmp_path, saved):
    folder = copy(tmp_path / "short")
    for job in (0, 1):
        runs = store.read_runs(folder, job)
        store.write_runs(folder, job, runs._replace(trace=runs.trace.of_length(2)))
    for line in jaxcd.load(folder).plot("iterations").lines:
        assert line.get_markevery() == [0, len(line.get_xdata()) - 1]


def test_a_figure_is_made_to_order_with_its_numbers(tmp_path, monkeypatch):
    sizes = {}

    def remember(self, renderer, draw=matplotlib.text.Text.draw):
        sizes[self.get_text()] = self.get_fontsize()
        draw(self, renderer)

    monkeypatch.setattr(matplotlib.text.Text, "draw", remember)
    sweep, path = jaxcd.load(STORED), tmp_path / "paper.pdf"
    style = {"pdf.fonttype": 3, "axes.labelsize": 20, "axes.facecolor": "red"}
    order = {"width": "252pt", "font_size": 7, "rules": ["sgs"], "names": {"sgs": "_GS $a_$"}}
    axes = sweep.plot("iterations", path=path, style=style, **order)
    pyplot.close("all")
    assert axes.get_facecolor()[:3] == (1, 0, 0)
    assert sizes[" _GS $a_$"] == sizes["Iterations"] == 7
    assert "su" not in sizes
    pdf = path.read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(252 * 72 / 72.27)
    numbers = pd.read_csv(tmp_path / "paper.csv")
    assert set(numbers["line"]) == {"_GS $a_$"}
    assert numbers["median"][0] == pytest.approx(np.median(sweep.traces[1].gap[:, 0]))


def test_the_command_takes_the_same_order(tmp_path, saved):
    words = "--width", "two", "--font-size", "8", "--names", "sgs=Greedy, cheap,su=Uniform"
    redraw([str(STORED), "--out", str(tmp_path), *words])
    for figure in saved:
        assert figure.get_figwidth() == 7
        assert [text.get_text() for text in figure.legends[0].texts] == ["Uniform", "Greedy, cheap"]
    assert (tmp_path / "figures/convergence_time.csv").exists()
    latex = (tmp_path / "table.tex").read_text()
    assert "Greedy, cheap &" in latex
    assert not re.search(r"\b(su|sgs)\b", latex)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--width 3", "--width 3: must be one or two"),
        ("--width 0.1in", "from 1.5in"),
        ("--font-size 0", "--font-size 0.0: must be"),
        ("--rules su,sg", "--rules sg: unknown value; did you mean sgs"),
        ("--names Greedy", "write RULE=NAME"),
        ("--names sg=Greedy", "--names sg: unknown"),
        ("--style gplot", "did you mean ggplot"),
    ],
)
def test_a_bad_order_is_refused_in_a_line(words, expected, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        redraw([str(STORED), "--out", str(tmp_path / "new"), *words.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line
    assert not (tmp_path / "new").exists()


@pytest.mark.latex
@pytest.mark.parametrize("values", [[*NAMES, "é % # ~ ^ \\ { θ Λ ≤"], range(30), None])
def test_the_table_and_a_figure_compile(values, tmp_path):
    folder = tmp_path / "sweep"
    if values:
        many(folder, values)
    redraw([str(folder if values else STORED.with_name("format_2")), "--out", str(folder)])
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twoside]{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
        r"\input{sweep/table}\includegraphics[width=\linewidth]{sweep/figures/convergence_vectors}"
        r"\end{document}"
    )
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]

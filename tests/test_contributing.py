"""The examples of docs/contributing.md, applied to a copy of the package, work as it says."""

import os
import re
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

from experiments.manual import ROOT


def insert(path, before, text):
    source = path.read_text(encoding="utf-8")
    assert source.count(before) == 1
    path.write_text(source.replace(before, text + before), encoding="utf-8")


@pytest.mark.slow
def test_a_new_problem_cost_and_metric_reach_the_tables_and_the_figures(tmp_path):
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    blocks = map(textwrap.dedent, re.findall(r"```python\n(.*?) *```", page, re.DOTALL))
    problem, cost_row, charge, metric_row, metric = blocks
    package = shutil.copytree(ROOT / "jaxcd", tmp_path / "jaxcd")
    conf = shutil.copytree(ROOT / "conf", tmp_path / "conf")

    insert(package / "problems/consensus/custom.py", "def from_function(", problem)
    target = "_target_: jaxcd.problems.consensus.custom.huber"
    (conf / "problem/huber.yaml").write_text(f"{target}\ndelta: 1.0\nl2: 0.1\nsmoothness: null\n")
    costs = package / "protocol/costs.py"
    insert(costs, "\n    @classmethod\n    def implied_by", "    proxes: ArrayLike = 0\n")
    insert(costs, '"rounds": CostSpec', cost_row)
    handler = package / "protocol/tracing/handler.py"
    insert(handler, "            centres, steps = operands", textwrap.indent(charge, 12 * " "))
    insert(package / "problems/metrics.py", '"consensus": MetricSpec', metric_row)
    insert(package / "problems/consensus/problem.py", '"consensus": ', metric)

    def run(rules):
        keys = f"rule={rules} problem=huber n=4 graph=ring seeds=1 steps=20 cost=proxes out={rules}"
        command = [sys.executable, "-m", "jaxcd.run", *keys.split()]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    done = run("extra")
    assert done.returncode == 0, done.stderr
    runs = pd.read_csv(tmp_path / "extra/runs.csv")
    assert runs["proxes"][0] == 4 * (1 + 20)  # Each node takes one at the start, and one a round.
    mean = np.load(next(tmp_path.glob("extra/0/*.npz")))["details.mean_theta"]
    assert runs["final_norm"][0] >= np.linalg.norm(mean) > 0
    drawn = {path.stem for path in tmp_path.glob("extra/figures/*.png")}
    assert {"convergence_proxes", "norm"} <= drawn
    assert "rule=su does not count proxes" in run("su").stderr

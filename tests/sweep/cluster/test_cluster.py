"""Sweeps spread over workers give the folder of a sweep run in one process."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jaxcd
from jaxcd.sweep.cluster.queues import LocalQueue, queue_for, queued_in_slurm
from tests import faults

LINE = "graph=erdos_renyi graph.p=0.4,0.6 n=8 problem=averaging rule=su seeds=3"
LINE += " steps=200 record_every=20"


pytestmark = pytest.mark.usefixtures("no_figures")


def logs(folder):
    return "".join(path.read_text() for path in Path(folder).glob("cluster/*.out"))


@pytest.mark.slow
def test_local_workers_of_which_one_is_pre_empted(command, sweep, monkeypatch, tmp_path):
    faults.plant(monkeypatch, tmp_path / "faults", "SIGUSR2", where="SUBMITIT_LOCAL_JOB_ID")
    command(*LINE.split(), "cluster=local", "cluster.runs_per_task=4", "out=a, b")
    assert logs("a, b").count("Requeued job") == 1
    assert logs("a, b").count("from record 4") == 1
    faults.assert_same_results("a, b", sweep(LINE))
    assert Path("a, b/summary.csv").read_bytes() == Path("out0/summary.csv").read_bytes()
    assert json.loads(Path("a, b/manifest.json").read_text())["programs"] == 2


def test_no_two_local_workers_see_one_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5,6,7,9")

    def slots(concurrency, gpus):
        return [
            slot["CUDA_VISIBLE_DEVICES"] for slot in LocalQueue(concurrency, 1, gpus, None).slots()
        ]

    assert slots(8, 2) == ["3,5", "6,7"]
    assert slots(2, 1) == ["3", "5"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("cluster.partition=gpu", "only cluster=slurm has this key"),
        ("cluster=slurm cluster.minutes=1h", "cluster.minutes=1h: must be a whole number"),
        ("cluster=slurm cluster.partition=a,b", "cluster.partition cannot be swept"),
        ("cluster=slurm cluster.sbatch=fast", "cluster.sbatch=fast: must be a list"),
        ("cluster=slurm cluster.array_size=0", "cluster.array_size=0: must be a whole number"),
        ("cluster=slurm", "finds no sbatch"),
        ("cluster=local cluster.concurrency=0", "cluster.concurrency=0"),
        ("cluster=local cluster.gpus=1", "cluster.gpus=1: this machine shows 0"),
        ("cluster=local,none", "cluster cannot be swept"),
        ("cluster=local degree=40", "degree=40"),
    ],
)
def test_refused_before_any_task_starts(refusal, monkeypatch, line, expected):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert expected in refusal(line)


def test_the_missing_extra_is_named(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "submitit", None)
    assert "pip install submitit" in refusal("cluster=local")


def test_windows_is_refused_before_submitit_is_asked_for(monkeypatch):
    monkeypatch.setitem(sys.modules, "submitit", None)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(jaxcd.InputError, match="cluster=local cannot run on Windows"):
        queue_for("local", {})


@pytest.fixture
def slurm():
    """The tests submit only to the throwaway cluster of `.ci/with-slurm`, never to a real one."""
    if "JAXCD_TEST_SLURM" not in os.environ:
        pytest.skip("not under .ci/with-slurm")
    return [*LINE.split(), "cluster=slurm", "cluster.partition=test"]


@pytest.mark.slurm
def test_slurm_tasks_that_are_pre_empted_or_run_out_of_time(
    slurm, command, sweep, monkeypatch, tmp_path
):
    faults.plant(monkeypatch, tmp_path / "faults", "SIGUSR2", "stall", where="SLURM_PROCID")
    keys = "runs_per_task=2", "minutes=2", "concurrency=2", "cpus=2"
    command(*slurm, *(f"cluster.{key}" for key in keys), "out=a b")
    for node in ("node1", "node2"):
        assert "launch task" in Path(os.environ["JAXCD_TEST_SLURM"], f"{node}.log").read_text()
    assert logs("a b").count("Requeued job") == logs("a b").count("from record 4") == 2
    script = next(Path("a b/cluster").glob("*.sh")).read_text()
    assert all(
        f"#SBATCH --{each}\n" in script for each in ("array=0-2%2", "time=2", "partition=test")
    )
    assert re.search("^srun .*--cpus-per-task=2 ", script, re.MULTILINE)
    faults.assert_same_results("a b", sweep(LINE))


@pytest.mark.slurm
def test_slurm_tasks_outlive_the_command(slurm, command, sweep, refusal, monkeypatch, tmp_path):
    faults.plant(monkeypatch, tmp_path / "faults", "SIGKILL", where="SLURM_PROCID")
    words = [*slurm, "cluster.runs_per_task=3", "out=o", "resume=true"]
    held = [sys.executable, "-m", "jaxcd.run", *words, "cluster.sbatch=[hold]"]
    with subprocess.Popen(held) as process:
        faults.wait_for(Path("o/cluster/slurm_tasks.txt"), process)
        process.kill()
    line = refusal(" ".join(words))
    assert "in use by Slurm tasks" in line
    subprocess.run(["scontrol", "release", line.split()[-1]], check=True)
    deadline = time.monotonic() + 200
    while queued_in_slurm() and time.monotonic() < deadline:
        time.sleep(1)
    assert len(jaxcd.load("o").runs) == 3  # the other task was killed

    command(*words)
    assert jaxcd.load("o").manifest["new_runs"] == 3
    faults.assert_same_results("o", sweep(LINE))


@pytest.mark.slurm
def test_slurm_failures_are_named(slurm, command, monkeypatch, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        command(*slurm[:-1], "cluster.partition=absent")
    assert "nvalid partition" in capsys.readouterr().err

    with pytest.raises(SystemExit, match="2"):
        command(*slurm, "cluster.runs_per_task=1")
    assert "lower cluster.array_size" in capsys.readouterr().err

    faults.plant(monkeypatch, tmp_path / "faults", "SIGKILL", where="SLURM_PROCID")
    with pytest.raises(SystemExit, match="1"):
        command(*slurm, "cluster.runs_per_task=3", "cluster.array_size=1", "out=o")
    assert len(list(Path("o/cluster").glob("*_submission.sh"))) == 2
    assert capsys.readouterr().err.count("was killed or cancelled") == 1
    assert len(jaxcd.load("o").runs) == 3


@pytest.mark.slurm
def test_the_last_time_out_is_named_and_loses_nothing(
    slurm, command, sweep, monkeypatch, tmp_path, capsys
):
    # Under a limit this short, submitit takes any warning for the time limit's.
    faults.plant(monkeypatch, tmp_path / "faults", "SIGUSR2", where="SLURM_PROCID")
    with pytest.raises(SystemExit, match="1"):
        command(*slurm, "cluster.minutes=2", "cluster.requeues=0", "out=o")
    assert capsys.readouterr().err.count("out of time: raise cluster.minutes") == 2
    command(*LINE.split(), "out=o", "resume=true")
    assert "6 runs go on from record 4" in capsys.readouterr().err
    faults.assert_same_results("o", sweep(LINE))

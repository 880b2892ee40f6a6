"""A sweep that is cut short, extended or tampered with loses nothing and hides nothing."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main as cli
from jaxcd.engine.batch import Program
from jaxcd.results import lock
from jaxcd.sweep.checkpoints import Checkpointer
from tests import faults

# Random graphs, so that padding differs between batches, and a clock, whose state must be saved.
LINE = "graph=erdos_renyi graph.p=0.5 n=8 problem=averaging clock=poisson rule=su"
LINE += " steps=200 record_every=20"


pytestmark = pytest.mark.usefixtures("no_figures")


def records_saved(folder):
    saved = []
    for path in Path(folder, "checkpoints").glob("*.npz"):
        with np.load(path) as arrays:
            saved.append(int(arrays["records"]))
    return max(saved)


@pytest.mark.slow
def test_kills_and_a_full_disk_change_no_number(
    command, sweep, refusal, monkeypatch, tmp_path, capsys
):
    def start(fault, *words):
        faults.plant(monkeypatch, tmp_path / "faults", fault)
        words = [sys.executable, "-m", "jaxcd.run", *LINE.split(), *words]
        process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
        faults.wait_for(tmp_path / "faults" / fault, process)
        return process

    with start("first", "seeds=3", "checkpoint_seconds=0") as process:
        try:
            (folder,) = Path().glob("outputs/*/*")
            for words in ([f"out={folder}"], ["resume=true"]):
                assert f"in use by process {process.pid}" in refusal(LINE, "seeds=3", *words)
        finally:
            process.kill()
    assert records_saved(folder) == 4
    assert jaxcd.load(folder).runs.empty

    # Ctrl-C saves although no checkpoint is due, and the run has gone on from the first one.
    with start("second", "seeds=3", "resume=true") as process:
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].endswith(f"go on by adding resume=true out={folder}\n")
    assert process.returncode == 130
    assert records_saved(folder) == 7

    checkpoint = next(folder.glob("checkpoints/*.npz"))
    whole = checkpoint.read_bytes()
    checkpoint.write_bytes(whole[:-99])
    assert f"{checkpoint} is damaged" in refusal(LINE, "seeds=3", "resume=true")
    checkpoint.write_bytes(whole)

    def fill_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_disk)
        with pytest.raises(SystemExit, match="2"):
            command(*LINE.split(), "seeds=3", "resume=true")
    assert "seeds_0-2.npz: No space left on device; free it and go on" in capsys.readouterr().err

    command(*LINE.split(), "seeds=7", "resume=true")
    assert "0 runs are done, 3 go on from a checkpoint, and 4 are new" in capsys.readouterr().err
    faults.assert_same_results(folder, sweep(LINE, "seeds=7"))


@pytest.mark.slow
def test_a_failing_job_spares_the_others_and_only_what_is_new_runs(
    command, sweep, monkeypatch, capsys
):
    def run(*words):
        command(*LINE.split(), "out=grown", "resume=true", *words)
        return jaxcd.load("grown")

    def fail_if_slow(self, runs, *rest, execute=Program.execute):
        if any(each.clock.delay == 2 for each in runs):
            raise MemoryError("no room\nfor this")
        return execute(self, runs, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(Program, "execute", fail_if_slow)
        with pytest.raises(SystemExit, match="1"):
            run("clock.delay=1,2", "seed=2", "seeds=2")
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith(f"error: job 1 (clock.delay=2) failed: {__file__}, line ")
    assert last.endswith(": MemoryError: no room; see grown/1/error.txt")
    assert jaxcd.load("grown").summary["job"].tolist() == [0]
    assert "2 more have not been run" in Path("grown/report.html").read_text()
    kept = Path("grown/0/seeds_2-3.npz").stat()

    grown = run("clock.delay=3,1.0,2", "seeds=6")
    assert grown.manifest["new_runs"] == 3 * 6 - 2
    assert Path("grown/0/seeds_2-3.npz").stat().st_mtime_ns == kept.st_mtime_ns
    assert not Path("grown/1/error.txt").exists()
    faults.assert_same_results("grown", sweep(LINE, "clock.delay=1.0,2,3", "seeds=6"))
    assert run("clock.delay=1,2,3", "seeds=6").manifest["programs"] == 0


@pytest.mark.slow
def test_a_users_code_may_fail_and_be_mended_but_not_changed(
    command, refusal, monkeypatch, tmp_path
):
    words = (
        "rule=pairing rule.selection=mended.choose n=4 degree=2 seeds=1 steps=9 out=o resume=true"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mended.py").write_text("def choose(*_):\n    raise KeyError('oops')\n")
    with pytest.raises(SystemExit, match="1"):
        command(*words.split())
    assert "mended.py" in Path("o/0/error.txt").read_text()

    del sys.modules["mended"]
    Path("mended.py").write_text("from jaxcd.kernels import select_uniform as choose\n")
    command(*words.split())
    assert len(jaxcd.load("o").runs) == 1
    Path("mended.py").write_text("from jaxcd.kernels import select_greedy as choose\n")
    del sys.modules["mended"]
    assert "module mended has changed" in refusal(words)
    del sys.modules["mended"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    line = "graph=file graph.path=net.txt rule=su rule.step=0.1,0.2 seeds=3 steps=120 out=done"
    (folder / "net.txt").write_text("hub a\nhub b\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("jaxcd.report.figures.drawings", lambda *_: [])
        patch.setattr(sys, "argv", ["run.py", *line.split()])
        cli.main()
    return folder, line


@pytest.fixture
def stored(original, command, tmp_path):
    """Copy a finished sweep and its input here, and give the command that made them."""
    shutil.copytree(original[0], tmp_path, dirs_exist_ok=True)
    return original[1]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("steps=120", "steps=130", "run with steps=120, and this command has steps=130"),
        ("0.1,0.2", "0.1,0.3", "run with rule.step=0.2, and this command has rule.step=0.1"),
        ("rule=su", "rule=sgs", "run with rule=su, and this command has rule=sgs"),
        ("seeds=3", "seeds=3 dtype=float32", "run with dtype=float64"),
        ("seeds=3", "seeds=2", "run with seed=0 seeds=3"),
        ("seeds=3", "seeds=3 checkpoint_seconds=1,2", "checkpoint_seconds cannot be swept"),
        ("seeds=3", "seeds=3 checkpoint_seconds=-1", "checkpoint_seconds=-1"),
    ],
)
def test_a_changed_setting_is_named(stored, refusal, old, new, expected):
    assert expected in refusal(stored.replace(old, new), "resume=true")


def test_a_changed_input_file_is_named(stored, refusal):
    with Path("net.txt").open("a") as file:
        file.write("hub far\n")
    assert "net.txt has changed" in refusal(stored, "resume=true")
    Path("net.txt").unlink()
    assert "net.txt has gone" in refusal(stored, "resume=true")


@pytest.mark.parametrize("name", ["1/seeds_0-2.npz", "manifest.json"])
@pytest.mark.parametrize("damage", ["cut", "emptied", "one bit"])
def test_a_damaged_file_is_named(stored, refusal, name, damage):
    path = Path("done", name)
    content = bytearray(path.read_bytes())
    gaps = jaxcd.load("done").traces[1].gap.tobytes()
    content[content.index(b"jobs" if name == "manifest.json" else gaps)] ^= 1
    path.write_bytes({"cut": content[:-50], "emptied": b"", "one bit": content}[damage])
    assert f"{path} is damaged" in refusal(stored, "resume=true")


def test_results_are_kept_without_resume(stored, refusal):
    assert "add resume=true" in refusal(stored)


def test_a_worker_holds_the_folder_after_its_sweep_has_gone(stored, refusal):
    with lock.joining(Path("done")):
        assert "done is in use" in refusal(stored, "resume=true")


def test_a_checkpoint_that_does_not_name_the_same_leaves_is_never_read(
    monkeypatch, tmp_path, capsys
):
    def compare(**options):
        problem, graph = jaxcd.problems.averaging(np.arange(4.0)), jaxcd.graphs.ring(4)
        return jaxcd.compare([jaxcd.rules.gossip()], problem, graph, seeds=2, steps=20, **options)

    def interrupt(*arguments, offer=Checkpointer.offer):
        offer(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpointer, "offer", interrupt)
        with pytest.raises(KeyboardInterrupt):
            compare(out=tmp_path / "out")
    compare(out=shutil.copytree(tmp_path / "out", tmp_path / "intact"))
    assert "2 go on from a checkpoint, and 0 are new" in capsys.readouterr().err
    (path,) = tmp_path.glob("out/checkpoints/*.npz")
    with np.load(path) as saved:
        # Values that would show in the results, if they were read.
        arrays = {key: saved[key] + ("." in key) for key in saved if key != "layout"}
    np.savez(path, **arrays)
    with pytest.warns(UserWarning, match="of another release; its runs start again"):
        compare(out=tmp_path / "out")
    assert "0 go on from a checkpoint, and 2 are new" in capsys.readouterr().err
    faults.assert_same_results(tmp_path / "out", compare())

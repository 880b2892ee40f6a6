import itertools
import sys
from pathlib import Path

import pytest

import jaxcd
from jaxcd.cli import main as cli

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def real_file():
    """The path of a third-party file, which the repository does not carry."""

    def find(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"third-party file {name} is not in ../shared/data")
        return SHARED_DATA / name

    return find


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run the command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["run.py", *map(str, words)])
        cli.main()

    return run


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("jaxcd.report.figures.drawings", lambda *_: [])


@pytest.fixture
def sweep(command, monkeypatch):
    """Run a sweep and load it. Figures are slow, so they are drawn only on request."""
    folders = (f"out{index}" for index in itertools.count())

    def run(line, *words, figures=False):
        folder = next(folders)
        with monkeypatch.context() as patch:
            if not figures:
                patch.setattr("jaxcd.report.figures.drawings", lambda *_: [])
            command(*line.split(), *words, f"out={folder}")
        return jaxcd.load(folder)

    return run


@pytest.fixture
def refusal(command, capsys, tmp_path):
    """Run a command that must be refused in one line with nothing written, and return the line."""

    def files():  # Python itself writes bytecode when it imports a user's module.
        return sorted(path for path in tmp_path.rglob("*") if "__pycache__" not in path.parts)

    def run(line, *words):
        before = files()
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            command(*line.split(), *words)
        printed = capsys.readouterr()
        assert stop.value.code == 2
        assert printed.err.count("\n") == 1
        assert files() == before
        return printed.err

    return run

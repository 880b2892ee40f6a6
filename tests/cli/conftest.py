import pytest


@pytest.fixture
def jobs(command, monkeypatch):
    """The jobs of a command, which is not run."""

    def compose(line, *words):
        found = []
        with monkeypatch.context() as patch:
            patch.setattr("jaxcd.cli.launch.run_jobs", found.extend)
            command(*line.split(), *words)
        return found

    return compose

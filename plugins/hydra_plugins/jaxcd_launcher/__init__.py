"""Hands a whole multirun of any Hydra application to jaxcd, which batches its jobs.

Every Hydra application imports this at its start, so jaxcd and JAX are imported only on use.
"""

from collections.abc import Sequence
from typing import cast

from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf


class BatchLauncher(Launcher):
    """Runs the jobs that another sweeper has listed as one jaxcd sweep."""

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self.loader, self.config = hydra_context.config_loader, config

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        _run(self.loader, self.config, job_overrides)
        return [JobReturn(overrides=job, status=JobStatus.COMPLETED) for job in job_overrides]


class GridSweeper(Sweeper):
    """Lets jaxcd expand the grid, and run it.

    Hydra's own sweeper writes to the output folder before any check, and composes each job twice.
    """

    def __init__(self, params: object = None) -> None:
        """Ignores `params`. jaxcd reads them from their file, so that an error can name it."""

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self._loader, self._config = hydra_context.config_loader, config

    def sweep(self, arguments: list[str]) -> Sequence[JobReturn]:
        jobs = _run(self._loader, self._config, rows=())
        return [JobReturn(overrides=job, status=JobStatus.COMPLETED) for job in jobs]


def _run(
    loader: ConfigLoader, config: DictConfig, rows: Sequence[Sequence[str]]
) -> list[Sequence[str]]:
    from jaxcd.cli.config.command import Command
    from jaxcd.cli.launch import run_jobs

    typed = cast(dict[str, list[str]], OmegaConf.to_container(config.hydra.overrides))
    command = Command(loader, config.hydra.job.config_name, typed["hydra"] + typed["task"])
    jobs = command.jobs(multirun=True, rows=rows)
    run_jobs(jobs)
    return [job.arguments for job in jobs]


for group, plugin in {"launcher": BatchLauncher, "sweeper": GridSweeper}.items():
    node = {"_target_": f"{__name__}.{plugin.__name__}"}
    ConfigStore.instance().store(group=f"hydra/{group}", name="jaxcd", node=node, provider="jaxcd")

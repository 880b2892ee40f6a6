"""Grouping a sweep's runs so that as many as possible share a compiled program."""

import traceback
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax

from jaxcd.engine.batch import MOST_NODES_COUNTED, Program, nbytes
from jaxcd.engine.driver import record_points
from jaxcd.engine.run import Run
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.graph import largest
from jaxcd.sweep.settings import Setting

# The traces of a sweep are loaded together for its tables and figures.
_MOST_RECORDS = 2 * 10**8
# Runs built for checking are kept for running, up to this size.
_KEPT_BYTES = 2**28


class Task(NamedTuple):
    """One run of a sweep."""

    job: int
    seed: int


class Group(NamedTuple):
    """Runs that have one shape once their graphs are padded. It holds no arrays, so it can travel.

    Attributes:
        widest: The runs whose graphs decide the padding.
        checkpoint: The file from which the runs go on, as one batch.
    """

    tasks: list[Task]
    widest: list[Task]
    checkpoint: Path | None = None

    def split(self, size: int) -> Iterator[Self]:
        for first in range(0, len(self.tasks), size):
            yield self._replace(tasks=self.tasks[first : first + size])


class Failure(NamedTuple):
    """Why a job lacks runs: in one line, and in full."""

    job: int
    error: str
    details: str

    @classmethod
    def of(cls, job: int, error: Exception) -> Self:
        cause = str(error).strip().partition("\n")[0]
        line = cause if isinstance(error, InputError) else f"{type(error).__name__}: {cause}"
        return cls(job, line, "".join(traceback.format_exception(error)))


class Runs:
    """Builds the runs of some jobs, and keeps those that it is told to."""

    def __init__(self, settings: Mapping[int, Setting]) -> None:
        self.settings = settings
        self._kept: dict[Task, Run] = {}
        self._room = _KEPT_BYTES

    def __getitem__(self, task: Task) -> Run:
        return self._kept.get(task) or self.settings[task.job].run(task.seed)

    def keep(self, task: Task, run: Run, size: int) -> None:
        self._room -= size
        if self._room > 0:
            self._kept[task] = run

    def padded(self, runs: Sequence[Run], group: Group) -> list[Run]:
        extremes = [self[task].graph for task in group.widest]
        graphs = {id(run.graph): run.graph for run in runs}
        padded = {key: graph.padded_like(extremes) for key, graph in graphs.items()}
        return [run.replace(graph=padded[id(run.graph)]) for run in runs]

    def program(self, group: Group) -> Program:
        """The group's program, not yet compiled."""
        setting = self.settings[group.tasks[0].job]
        return Program(
            self.padded([self[group.tasks[0]]], group)[0],
            len(group.tasks),
            record_points(setting.steps, setting.record_every),
            setting.batching,
            together=group.checkpoint is not None,
        )


class Plan(NamedTuple):
    """The groups to run, the sizes of each job, and the jobs that could not be built."""

    groups: list[Group]
    facts: dict[int, dict[str, Any]]
    failures: list[Failure]


def require_loadable(settings: Iterable[Setting]) -> None:
    records = sum(
        len(each.seeds) * each.steps // (each.record_every or each.steps) for each in settings
    )
    if records > _MOST_RECORDS:
        raise InputError(
            f"the sweep would hold {records:,} records, over the limit of {_MOST_RECORDS:,}: "
            "raise record_every, or lower seeds"
        )


def make_plan(runs: Runs, tasks: Iterable[Task], built: Callable[[], None]) -> Plan:
    """Build every run once, so that bad input at any seed is refused before anything runs."""
    members: dict[Hashable, list[Task]] = {}
    widest: dict[Hashable, dict[Network, Task]] = {}
    facts, failures = {}, {}
    for task in tasks:
        if task.job in failures:
            continue
        try:
            run = runs[task]
            shape, size = _shape(runs.settings[task.job], run)
            if shape not in members:
                jax.eval_shape(_initial_state, run)  # some rules refuse a problem only when traced
        except InputError:
            raise
        except Exception as error:  # building runs users' code, which can raise anything
            failures[task.job] = Failure.of(task.job, error)
            continue
        members.setdefault(shape, []).append(task)
        candidates = widest.get(shape, {}) | {run.graph: task}
        widest[shape] = {graph: candidates[graph] for graph in largest(list(candidates))}
        runs.keep(task, run, size)
        if task.job not in facts:
            facts[task.job] = _facts(run)
        built()
    groups = [Group(members[shape], list(widest[shape].values())) for shape in members]
    return Plan(groups, facts, list(failures.values()))


def _facts(run: Run) -> dict[str, Any]:
    names = getattr(run.graph, "names", None)
    drawn = names is not None and run.graph.n <= MOST_NODES_COUNTED
    facts = {"n": run.graph.n, "dim": run.problem.dim, "samples": run.problem.samples}
    return facts | {"nodes": [str(name) for name in names or ()] if drawn else None}


def _initial_state(run: Run) -> Any:
    return run.rule.init(run.problem, run.graph)


def _shape(setting: Setting, run: Run) -> tuple[Hashable, int]:
    """What runs of one program have in common, and the run's size in bytes."""
    network = run.graph.n if isinstance(run.graph, Graph) else run.graph  # only graphs are padded
    leaves, structure = jax.tree.flatten((run.rule, run.problem, run.clock, network))
    arrays = tuple((leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else leaf for leaf in leaves)
    shape = structure, arrays, setting.steps, setting.record_every, setting.batching
    return shape, nbytes((leaves, run.graph))

"""Grouping a sweep's runs so that as many as possible share a compiled program."""

import traceback
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxcd.engine import stepping
from jaxcd.engine.batch import Program, nbytes
from jaxcd.engine.chunks import short_span
from jaxcd.engine.run import Run
from jaxcd.errors import InputError, cause_of
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.graph import largest
from jaxcd.sweep.facts import facts_of
from jaxcd.sweep.setting import Setting

# The traces of a sweep are loaded together for its tables and figures.
_MOST_RECORDS = 2 * 10**8
# Runs built for checking are kept for running, up to this size.
_KEPT_BYTES = 2**28
# A rule that trails spends this many times the leader's cost before it can count as stalled, so
# that the lower bound on its cost says something.
BEFORE_A_STALL = 20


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
        return cls(job, cause_of(error), "".join(traceback.format_exception(error)))


class TuningResult(NamedTuple):
    """What trials settled for a job: its knobs, and what its leader paid at each seed."""

    knobs: dict[str, Any]
    rivals: dict[int, float]


class Runs:
    """Builds the runs of some jobs and their programs, and keeps the runs that it is told to."""

    def __init__(
        self, settings: Mapping[int, Setting], courses: Mapping[int, TuningResult] | None = None
    ) -> None:
        self.settings = settings
        self.courses = {job: TuningResult({}, {}) for job in settings} | dict(courses or {})
        self.programs: dict[Hashable, Program] = {}
        self._kept: dict[Task, Run] = {}
        self._room = _KEPT_BYTES

    def __getitem__(self, task: Task) -> Run:
        setting, course = self.settings[task.job], self.courses[task.job]
        run = self._kept.get(task) or setting.run(task.seed, course.knobs)
        if (rival := course.rivals.get(task.seed)) is None:
            return run
        give_up = setting.options.give_up
        stall_cost, max_cost = rival * np.array([min(give_up, BEFORE_A_STALL), give_up], float)
        return run.replace(stopping=run.stopping.replace(stall_cost=stall_cost, max_cost=max_cost))

    def set_course(self, job: int, course: TuningResult) -> None:
        if course.knobs != self.courses[job].knobs:
            self._kept = {task: run for task, run in self._kept.items() if task.job != job}
        self.courses[job] = course

    def keep(self, task: Task, run: Run, size: int) -> None:
        self._room -= size
        if self._room > 0:
            self._kept[task] = run

    def padded(self, runs: Collection[Run], widest: Sequence[Task]) -> list[Run]:
        extremes = [self.settings[task.job].case.graph(task.seed) for task in widest]
        graphs = {id(run.graph): run.graph for run in runs}
        padded = {key: graph.padded_like(extremes) for key, graph in graphs.items()}
        return [run.replace(graph=padded[id(run.graph)]) for run in runs]

    def program(self, group: Group) -> Program:
        """The group's program, which may not have been compiled yet."""
        first = group.tasks[0]
        (example,) = self.padded([self[first]], group.widest)
        together = group.checkpoint is not None
        return self.program_for(self.settings[first.job], example, len(group.tasks), together)

    def program_for(
        self, setting: Setting, example: Run, count: int, together: bool = False
    ) -> Program:
        """One program serves all trials and runs that fit it."""
        points = setting.options.points(example.stopping)
        program = Program(
            example,
            count,
            len(points),
            setting.batching,
            together=together,
            span=short_span(points),
        )
        room = example.graph.num_edges, example.graph.max_degree
        return self.programs.setdefault(
            (shape_of(setting, example)[0], room, program.size, program.placement.form), program
        )


class Plan(NamedTuple):
    """The groups to run, the sizes of each job, and the jobs that could not be built."""

    groups: list[Group]
    facts: dict[int, dict[str, Any]]
    failures: list[Failure]


def require_loadable(settings: Iterable[Setting]) -> None:
    records = sum(
        len(each.seeds) * steps // (each.options.record_every or steps)
        for each in settings
        if (steps := each.options.steps)
    )
    if records > _MOST_RECORDS:
        raise InputError(
            f"the sweep would hold {records:,} records, over the limit of {_MOST_RECORDS:,}: "
            "raise record_every, or lower seeds"
        )


def make_plan(
    runs: Runs, tasks: Iterable[Task], built: Callable[[], None], *, with_facts: bool = True
) -> Plan:
    """Build every run once, so that bad input at any seed is refused before anything runs."""
    members: dict[Hashable, list[Task]] = {}
    widest: dict[Hashable, dict[Network, Task]] = {}
    facts: dict[int, dict[str, Any]] = {}
    failures = {}
    for task in tasks:
        if task.job in failures:
            continue
        setting, trial_graphs = runs.settings[task.job], {}
        try:
            run = runs[task]
            shape, size = shape_of(setting, run)
            if shape not in members:
                jax.eval_shape(stepping.init, run)  # some rules refuse a problem only when traced
            if task.job not in facts:
                facts[task.job] = facts_of(setting, task.seed, run) if with_facts else {}
                trial_graphs = _trial_graphs(setting, task.job)
        except InputError:
            raise
        except Exception as error:  # building runs users' code, which can raise anything
            failures[task.job] = Failure.of(task.job, error)
            continue
        members.setdefault(shape, []).append(task)
        candidates = widest.get(shape, {}) | {run.graph: task} | trial_graphs
        widest[shape] = {graph: candidates[graph] for graph in largest(list(candidates))}
        runs.keep(task, run, size)
        built()
    groups = [Group(members[shape], list(widest[shape].values())) for shape in members]
    return Plan(groups, facts, list(failures.values()))


def _trial_graphs(setting: Setting, job: int) -> dict[Network, Task]:
    """A job's padding leaves room for its trials' graphs, so that one program serves both."""
    tasks = [Task(job, seed) for seed in setting.options.trial_seeds]
    return {setting.case.graph(task.seed): task for task in tasks}


def shape_of(setting: Setting, run: Run) -> tuple[Hashable, int]:
    """What runs of one program have in common, and the run's size in bytes."""
    graph = run.graph  # only graphs are padded
    network: Any = graph
    if isinstance(graph, Graph):
        network = graph.n, jax.tree.structure(graph.replace(max_degree=0))
    leaves, structure = jax.tree.flatten(
        (run.rule, run.problem, run.clock, run.stopping, run.metric, network)
    )
    arrays = tuple((leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else leaf for leaf in leaves)
    shape = structure, arrays, setting.options.steps, setting.options.record_every, setting.batching
    return shape, nbytes((leaves, run.graph))

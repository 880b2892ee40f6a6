"""Groups a sweep's runs so that as many as possible share a compiled program."""

import dataclasses
import traceback
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import jax
import numpy as np

from jaxcd.engine import stepping
from jaxcd.engine.batch import Program, nbytes
from jaxcd.engine.run import Run
from jaxcd.errors import InputError, cause_of
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.graph import largest
from jaxcd.sweep.setting import Setting

# The traces of a sweep are loaded together for its tables and figures.
_MAX_RECORDS = 2 * 10**8
# Runs built for checking are kept for running, up to this size.
_KEPT_BYTES = 2**28
# A rule that trails the leader spends this many times the leader's cost before it can count as
# stalled, so that the lower bound on its cost says something.
STALL_COST_FACTOR = 20


class RunId(NamedTuple):
    """Identifies one run of a sweep."""

    job: int
    seed: int


class RunGroup(NamedTuple):
    """Runs that have one shape once their graphs are padded, and so share a program.

    A group holds no arrays, so it can be sent to a worker. A batch is a group that runs at once.

    Attributes:
        widest: The runs whose graphs decide the padding.
        checkpoint: The file from which the runs go on, as one batch.
    """

    ids: list[RunId]
    widest: list[RunId]
    checkpoint: Path | None = None

    @property
    def jobs(self) -> list[int]:
        """The jobs that have runs in the group."""
        return list(dict.fromkeys(run_id.job for run_id in self.ids))

    def only(self, keep: Callable[[RunId], bool]) -> Self:
        """Returns the group with only the runs for which `keep` is true, and the same padding."""
        return self._replace(ids=list(filter(keep, self.ids)))

    def split(self, size: int) -> Iterator[Self]:
        """Yields batches of at most `size` runs."""
        for first in range(0, len(self.ids), size):
            yield self._replace(ids=self.ids[first : first + size])


class Failure(NamedTuple):
    """Says why a job lacks runs, in one line and with the full traceback."""

    job: int
    error: str
    details: str

    @classmethod
    def of(cls, job: int, error: Exception) -> Self:
        return cls(job, cause_of(error), "".join(traceback.format_exception(error)))


@dataclasses.dataclass(eq=False)
class RunBuilder:
    """Builds the runs of some jobs and their programs, and caches both.

    Attributes:
        knobs: The values that trials chose for each job's rule.
        leader_costs: For each run of a rule that trails, what the leader paid at that seed.
        programs: The programs so far, which may not have been compiled yet.
    """

    settings: Mapping[int, Setting]
    knobs: dict[int, Mapping[str, object]] = dataclasses.field(default_factory=dict)
    leader_costs: dict[RunId, float] = dataclasses.field(default_factory=dict)
    programs: dict[Hashable, Program] = dataclasses.field(default_factory=dict)
    _kept: dict[RunId, Run] = dataclasses.field(default_factory=dict)
    _room: int = _KEPT_BYTES

    def run(self, run_id: RunId) -> Run:
        """Returns the run, which gives up at a multiple of its leader's cost if it has a leader."""
        setting = self.settings[run_id.job]
        run = self._kept.get(run_id) or setting.run(run_id.seed, self.knobs.get(run_id.job))
        if (leader_cost := self.leader_costs.get(run_id)) is None:
            return run
        factors = min(setting.options.give_up, STALL_COST_FACTOR), setting.options.give_up
        stall_cost, max_cost = leader_cost * np.array(factors, float)
        return run.replace(stopping=run.stopping.replace(stall_cost=stall_cost, max_cost=max_cost))

    def set_knobs(self, job: int, knobs: Mapping[str, object]) -> None:
        """Builds the job's runs with these values from now on."""
        if knobs != self.knobs.get(job, {}):
            self._kept = {run_id: run for run_id, run in self._kept.items() if run_id.job != job}
        self.knobs[job] = knobs

    def keep(self, run_id: RunId, run: Run, size: int) -> None:
        """Caches a run of `size` bytes, if there is still room."""
        self._room -= size
        if self._room > 0:
            self._kept[run_id] = run

    def padded(self, runs: Collection[Run], widest: Sequence[RunId]) -> list[Run]:
        """Returns the runs with their graphs padded to the size of the `widest` runs' graphs."""
        extremes = [self.settings[run_id.job].case.graph(run_id.seed) for run_id in widest]
        graphs = {id(run.graph): run.graph for run in runs}
        padded = {key: graph.padded_like(extremes) for key, graph in graphs.items()}
        return [run.replace(graph=padded[id(run.graph)]) for run in runs]

    def program(self, group: RunGroup) -> Program:
        """Returns the group's program, which may not have been compiled yet."""
        first = group.ids[0]
        (example,) = self.padded([self.run(first)], group.widest)
        together = group.checkpoint is not None
        return self.program_for(self.settings[first.job], example, len(group.ids), together)

    def program_for(
        self, setting: Setting, example: Run, count: int, together: bool = False
    ) -> Program:
        """Returns a program for `count` runs like `example`. All runs that fit it share it."""
        points = setting.options.points(example.stopping)
        program = Program(example, count, points, setting.batching, together=together)
        room = example.graph.num_edges, example.graph.max_degree
        key = shape_of(setting, example)[0], room, program.size, program.placement.form
        return self.programs.setdefault(key, program)


def require_loadable(settings: Iterable[Setting]) -> None:
    """Refuses a sweep whose traces would be too large to load together."""
    records = 0
    for setting in settings:
        if steps := setting.options.steps:
            records += len(setting.seeds) * steps // (setting.options.record_every or steps)
    if records > _MAX_RECORDS:
        raise InputError(
            f"the sweep would hold {records:,} records, over the limit of {_MAX_RECORDS:,}: "
            "raise record_every, or lower seeds"
        )


def group_runs(
    builder: RunBuilder,
    ids: Iterable[RunId],
    on_built: Callable[[RunId, Run], None] = lambda run_id, run: None,
) -> tuple[list[RunGroup], list[Failure]]:
    """Returns the runs grouped by shape, and the jobs that could not be built.

    It builds every run once, so that bad input at any seed is refused before anything runs.
    """
    members: dict[Hashable, list[RunId]] = {}
    widest: dict[Hashable, dict[Network, RunId]] = {}
    seen_jobs, failures = set(), {}
    for run_id in ids:
        if run_id.job in failures:
            continue
        setting, trial_graphs = builder.settings[run_id.job], {}
        try:
            run = builder.run(run_id)
            shape, size = shape_of(setting, run)
            if shape not in members:
                jax.eval_shape(stepping.init, run)  # some rules refuse a problem only when traced
            on_built(run_id, run)
            if run_id.job not in seen_jobs:
                seen_jobs.add(run_id.job)
                # The padding leaves room for the trials' graphs, so that one program serves both.
                for seed in setting.options.trial_seeds:
                    trial_graphs[setting.case.graph(seed)] = RunId(run_id.job, seed)
        except InputError:
            raise
        except Exception as error:  # building runs users' code, which can raise anything
            failures[run_id.job] = Failure.of(run_id.job, error)
            continue
        members.setdefault(shape, []).append(run_id)
        candidates = widest.get(shape, {}) | {run.graph: run_id} | trial_graphs
        widest[shape] = {graph: candidates[graph] for graph in largest(list(candidates))}
        builder.keep(run_id, run, size)
    groups = [RunGroup(members[shape], list(widest[shape].values())) for shape in members]
    return groups, list(failures.values())


def shape_of(setting: Setting, run: Run) -> tuple[Hashable, int]:
    """Returns what the runs of one program have in common, and this run's size in bytes."""
    graph = run.graph  # only graphs are padded
    network: object = graph
    if isinstance(graph, Graph):
        network = graph.n, jax.tree.structure(graph.replace(max_degree=0))
    parts = run.rule, run.problem, run.clock, run.stopping, run.error_metric, network
    leaves, structure = jax.tree.flatten(parts)
    arrays = tuple((leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else leaf for leaf in leaves)
    shape = structure, arrays, setting.options.steps, setting.options.record_every, setting.batching
    return shape, nbytes((leaves, run.graph))

"""Grouping a sweep's runs so that as many as possible share a compiled program."""

import dataclasses
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcd.engine.driver import record_points
from jaxcd.engine.run import Run
from jaxcd.errors import InputError
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.graph import largest
from jaxcd.sweep.settings import Setting

# The traces of a sweep are loaded together for its tables and figures.
_MOST_RECORDS = 2 * 10**8


class Task(NamedTuple):
    """One run of a sweep."""

    job: int
    seed: int


@dataclasses.dataclass
class Group:
    """Runs that have one shape once their graphs are padded."""

    setting: Setting
    example: Run
    extremes: list[Network]
    tasks: list[Task]

    @property
    def points(self) -> np.ndarray:
        return record_points(self.setting.steps, self.setting.record_every)

    def pad(self, run: Run) -> Run:
        return run.replace(graph=run.graph.padded_like(self.extremes))

    def batches(self, size: int) -> Iterator[list[Task]]:
        return (self.tasks[first : first + size] for first in range(0, len(self.tasks), size))


class Plan(NamedTuple):
    groups: list[Group]
    sizes: list[dict[str, Any]]


def make_plan(settings: Sequence[Setting], built: Callable[[], None]) -> Plan:
    """Build every run once, so that bad input at any seed is refused before anything runs."""
    records = sum(
        len(each.seeds) * each.steps // (each.record_every or each.steps) for each in settings
    )
    if records > _MOST_RECORDS:
        raise InputError(
            f"the sweep would hold {records:,} records, over the limit of {_MOST_RECORDS:,}: "
            "raise record_every, or lower seeds"
        )
    groups: dict[Hashable, Group] = {}
    sizes = []
    for job, setting in enumerate(settings):
        for seed in setting.seeds:
            run = setting.run(seed)
            shape = _shape(setting, run)
            if shape not in groups:
                jax.eval_shape(_initial_state, run)  # some rules refuse a problem only when traced
                groups[shape] = Group(setting, run, [], [])
            group = groups[shape]
            group.extremes = largest([*group.extremes, run.graph])
            group.tasks.append(Task(job, seed))
            built()
        sizes.append({"n": run.graph.n, "dim": run.problem.dim, "samples": run.problem.samples})
    return Plan(list(groups.values()), sizes)


def _initial_state(run: Run) -> Any:
    return run.rule.init(run.problem, run.graph)


def _shape(setting: Setting, run: Run) -> Hashable:
    network = run.graph.n if isinstance(run.graph, Graph) else run.graph  # only graphs are padded
    leaves, structure = jax.tree.flatten((run.rule, run.problem, run.clock, network))
    arrays = tuple((leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else leaf for leaf in leaves)
    return structure, arrays, setting.steps, setting.record_every, setting.batching

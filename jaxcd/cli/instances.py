"""Builds a job's graph, problem and clock at each seed, with a class for each use of the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcd import data, graphs, limits
from jaxcd._arrays import cast_floats
from jaxcd.cli.components import Component
from jaxcd.cli.config.job import Job
from jaxcd.clocks import Clock
from jaxcd.errors import require_count
from jaxcd.graphs import Network
from jaxcd.graphs.files import summarize as graph_summary
from jaxcd.problems import Problem
from jaxcd.sweep.setting import Cache

_TEST_KEYS = ("data.test", "data.test_seed", "data.test_path")


class _DataArguments(NamedTuple):
    """The data that a problem takes, not yet built.

    Attributes:
        build: Returns the data, under the names of the problem's arguments.
        key: A value that is equal wherever the data is.
        per_seed: Whether the data depends on the seed.
    """

    build: Callable[[], dict[str, object]] = dict
    key: object = None
    per_seed: bool = False


class Instance:
    """What a job's rule runs on. This base class serves the problems that read no data."""

    def __init__(self, job: Job, cache: Cache) -> None:
        self.config, self.cache, self.dtype = job.config, cache, job.config["dtype"]
        groups = ("graph", "problem", "data", "clock", "network")
        self.components = {group: job.component(group) for group in groups}

    def ignored_by(self, key: str) -> Component | None:
        """Returns the component because of which `key` has no effect, or None if it has one."""
        if key.split(".")[0] == "data":
            return self.components["problem"]
        return self._unless_taken(key, {"n": "graph", "degree": "graph", "dim": "problem"})

    def graph(self, seed: int) -> Network:
        shared = {"n": self._num_nodes(seed), "degree": self.config["degree"], "seed": seed}
        graph, network = self._build("graph", **shared), self._build("network", seed=seed)
        parts = self.components["graph"], self.components["network"]
        if network.is_plain and network.weights is None:
            return graph
        return self.cache.get(
            "".join(part.cache_key(**shared) for part in parts),
            lambda: network.on(graph),
            per_seed=any(part.takes("seed") for part in parts),
        )

    def clock(self, seed: int) -> Clock | None:
        return self._build("clock", n=self.graph(seed).n, seed=seed)

    def feature_sizes(self, seed: int) -> list[float] | None:
        return None

    def readings(self, seed: int) -> list[str]:
        lines = []
        if path := self.components["graph"].options.get("path"):
            lines.append(f"{path}: {graph_summary(self.graph(seed))}")
        if (path := self.components["data"].options.get("path")) and not self.ignored_by("data"):
            summary = getattr(self._dataset(seed), "_summary", None)
            lines += [f"{path}: {summary}"] if summary else []
        return lines

    def problem(self, seed: int) -> tuple[Problem, str]:
        graph, part = self.graph(seed), self.components["problem"]
        shared = self._shared_values(seed) | {"n": graph.n}
        if part.takes("dim"):
            require_count("dim", shared["dim"])
            entries = graph.n * shared["dim"]
            limits.require_within(entries, limits.VALUES, "entries of θ", "lower n or dim")
        if part.takes("edges"):
            shared["edges"] = graph.edges  # type: ignore[attr-defined]
        samples = self._data(shared, graph)
        key = repr((part.cache_key(**shared), samples.key, self.dtype))

        def build() -> Problem:
            return cast_floats(part.build(**shared, **samples.build()), self.dtype)

        return self.cache.get(key, build, per_seed=samples.per_seed or part.takes("seed")), key

    def _num_nodes(self, seed: int) -> int:
        return self.config["n"]

    def _data(self, shared: dict[str, Any], graph: Network) -> _DataArguments:
        return _DataArguments()

    def _shared_values(self, seed: int) -> dict[str, Any]:
        task = self.components["problem"].options.get("task", "regression")
        return {"n": self.config["n"], "dim": self.config["dim"], "seed": seed, "task": task}

    def _unless_taken(self, key: str, readers: dict[str, str]) -> Component | None:
        """Returns the component that `readers` names for `key`, unless it takes that key."""
        reader = self.components.get(readers.get(key, ""))
        return reader if reader and not reader.takes(key) else None

    def _build(self, group: str, **shared: object) -> Any:
        """Builds a component, or returns the result that another job or seed has built."""
        part = self.components[group]
        key, per_seed = part.cache_key(**shared), part.takes("seed")
        return self.cache.get(key, lambda: part.build(**shared), per_seed=per_seed)

    def _dataset(self, seed: int) -> data.Dataset:
        return self._build("data", **self._shared_values(seed))


class PartitionedInstance(Instance):
    """An instance whose problem takes `X` and `y`: the samples, partitioned over the nodes."""

    def ignored_by(self, key: str) -> Component | None:
        if key in _TEST_KEYS and not self.components["problem"].takes("test"):
            return self.components["problem"]
        return self._unless_taken(key, {"n": "graph", "degree": "graph", "dim": "data"})

    def feature_sizes(self, seed: int) -> list[float] | None:
        if self.components["data"].takes("n"):
            return None
        X, _ = self._dataset(seed)
        sizes = abs(X).max(axis=0)
        sizes = np.ravel(sizes.toarray() if hasattr(sizes, "toarray") else sizes)
        return [float(sizes[sizes > 0].min()), float(sizes.max())] if sizes.any() else None

    def _data(self, shared: dict[str, Any], graph: Network) -> _DataArguments:
        part = self.components["data"]

        def build() -> dict[str, object]:
            if part.takes("n"):  # synthetic data is drawn for each node
                X, y = part.build(**shared)
                return {"X": X, "y": y, "test": None}
            split = Component("data", part.name, data.split, part.options)
            dataset = self._build("data", **shared)
            X, y = split.build(dataset=dataset, names=getattr(graph, "names", None), **shared)
            return {"X": X, "y": y, "test": getattr(dataset, "test", None)}

        by_column = part.options.get("node_column") is not None
        partition = part.options.get("partition") or ("column" if by_column else "shuffled")
        is_random = part.takes("seed") or partition not in ("contiguous", "column")
        order = shared["seed"] if is_random else self.components["graph"].options
        key = part.cache_key(**shared), part.options, shared["n"], order
        return _DataArguments(build, key, is_random)


class NodePerSampleInstance(Instance):
    """An instance whose problem takes the whole `dataset`, and has a node for each sample."""

    def __init__(self, job: Job, cache: Cache) -> None:
        super().__init__(job, cache)
        if self.components["graph"].name == "complete" or "graph" not in job.overrides:
            # A complete graph on the samples has too many edges to list.
            self.components["graph"] = Component("graph", "clique", graphs.clique, {})

    def ignored_by(self, key: str) -> Component | None:
        splits = key in ("data.partition", "data.concentration", "data.node_column", *_TEST_KEYS)
        if splits or (key == "n" and not self.components["data"].takes(key)):
            return self.components["problem"]
        return self._unless_taken(key, {"degree": "graph", "dim": "data"})

    def _num_nodes(self, seed: int) -> int:
        return self._dataset(seed)[1].size

    def _data(self, shared: dict[str, Any], graph: Network) -> _DataArguments:
        part, seed = self.components["data"], shared["seed"]
        key = part.cache_key(**self._shared_values(seed))
        return _DataArguments(lambda: {"dataset": self._dataset(seed)}, key, part.takes("seed"))


def instance_of(job: Job, cache: Cache) -> Instance:
    """Returns the kind of instance that the signature of the job's problem asks for."""
    problem = job.component("problem")
    if problem.takes("dataset"):
        return NodePerSampleInstance(job, cache)
    return PartitionedInstance(job, cache) if problem.takes("X") else Instance(job, cache)

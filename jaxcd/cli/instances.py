"""A job's graph, problem and clock, built from its config. A class for each use of the data."""

from typing import Any

import numpy as np

from jaxcd import data, graphs, limits
from jaxcd._arrays import cast_floats
from jaxcd.cli.components import Component
from jaxcd.cli.config.job import Job
from jaxcd.clocks import Clock
from jaxcd.errors import require_count
from jaxcd.graphs import Network
from jaxcd.graphs.summary import summarize as graph_summary
from jaxcd.problems import Problem
from jaxcd.sweep.setting import Cache

_TEST_KEYS = ("data.test", "data.test_seed", "data.test_path")


class Configured:
    """A problem that reads no data."""

    data_cure = "set problem=least_squares or logistic"

    def __init__(self, job: Job, cache: Cache) -> None:
        self.config, self.cache, self.dtype = job.config, cache, job.config["dtype"]
        groups = ("graph", "problem", "data", "clock", "network")
        self.components = {group: Component.of(job, group) for group in groups}

    def ignorer(self, key: str) -> Component | None:
        """The part that would ignore a key, if any."""
        if key.split(".")[0] == "data":
            return self.components["problem"]
        return self._unless_taken(key, {"n": "graph", "degree": "graph", "dim": "problem"})

    def graph(self, seed: int) -> Network:
        offered = {"n": self._nodes(seed), "degree": self.config["degree"], "seed": seed}
        graph, network = self._shared("graph", **offered), self._shared("network", seed=seed)
        parts = self.components["graph"], self.components["network"]
        if network.is_plain and network.weights is None:
            return graph
        return self.cache.get(
            "".join(part.identity(**offered) for part in parts),
            lambda: network.on(graph),
            per_seed=any(part.takes("seed") for part in parts),
        )

    def clock(self, seed: int) -> Clock | None:
        return self._shared("clock", n=self.graph(seed).n, seed=seed)

    def feature_sizes(self, seed: int) -> list[float] | None:
        return None

    def readings(self, seed: int) -> list[str]:
        lines = []
        if path := self.components["graph"].options.get("path"):
            lines.append(f"{path}: {graph_summary(self.graph(seed))}")
        if (path := self.components["data"].options.get("path")) and not self.ignorer("data"):
            dataset = self._shared("data", **self._data_keys(seed))
            lines += [f"{path}: {dataset._summary}"] if getattr(dataset, "_summary", None) else []
        return lines

    def problem(self, seed: int) -> tuple[Problem, str]:
        graph, part = self.graph(seed), self.components["problem"]
        offered = self._data_keys(seed) | {"n": graph.n}
        if part.takes("dim"):
            require_count("dim", offered["dim"])
            entries = graph.n * offered["dim"]
            limits.require_within(entries, limits.VALUES, "entries of θ", "lower n or dim")
        if part.takes("edges"):
            offered["edges"] = graph.edges  # type: ignore[attr-defined]
        source, per_seed = self._source(offered)
        identity = repr((part.identity(**offered), source, self.dtype))

        def build() -> Problem:
            return cast_floats(part.build(**offered, **self._rows(offered, graph)), self.dtype)

        return self.cache.get(identity, build, per_seed=per_seed or part.takes("seed")), identity

    def _nodes(self, seed: int) -> int:
        return self.config["n"]

    def _source(self, offered: dict[str, Any]) -> tuple[Any, bool]:
        """What is equal wherever `_rows` is, and whether that depends on the seed."""
        return None, False

    def _rows(self, offered: dict[str, Any], graph: Network) -> dict[str, Any]:
        """The data, under the names by which the problem takes it."""
        return {}

    def _data_keys(self, seed: int) -> dict[str, Any]:
        task = self.components["problem"].options.get("task", "regression")
        return {"n": self.config["n"], "dim": self.config["dim"], "seed": seed, "task": task}

    def _unless_taken(self, key: str, readers: dict[str, str]) -> Component | None:
        reader = self.components.get(readers.get(key, ""))
        return reader if reader and not reader.takes(key) else None

    def _shared(self, group: str, **offered: Any) -> Any:
        part = self.components[group]
        return self.cache.get(
            part.identity(**offered), lambda: part.build(**offered), per_seed=part.takes("seed")
        )


class DealtRows(Configured):
    """A problem that takes `X` and `y`: the rows, dealt out to the nodes."""

    data_cure = "drop the key"

    def ignorer(self, key: str) -> Component | None:
        if key in _TEST_KEYS and not self.components["problem"].takes("test"):
            return self.components["problem"]
        return self._unless_taken(key, {"n": "graph", "degree": "graph", "dim": "data"})

    def feature_sizes(self, seed: int) -> list[float] | None:
        if self.components["data"].takes("n"):
            return None
        X, _ = self._shared("data", **self._data_keys(seed))
        sizes = abs(X).max(axis=0)
        sizes = np.ravel(sizes.toarray() if hasattr(sizes, "toarray") else sizes)
        return [float(sizes[sizes > 0].min()), float(sizes.max())] if sizes.any() else None

    def _source(self, offered: dict[str, Any]) -> tuple[Any, bool]:
        part = self.components["data"]
        by_column = part.options.get("node_column") is not None
        partition = part.options.get("partition") or ("column" if by_column else "shuffled")
        random = part.takes("seed") or partition not in ("contiguous", "column")
        dealer = offered["seed"] if random else self.components["graph"].options
        return (part.identity(**offered), part.options, offered["n"], dealer), random

    def _rows(self, offered: dict[str, Any], graph: Network) -> dict[str, Any]:
        part = self.components["data"]
        test = None
        if part.takes("n"):
            X, y = part.build(**offered)
        else:
            splitter = Component("data", part.name, data.split, part.options)
            dataset, names = self._shared("data", **offered), getattr(graph, "names", None)
            X, y = splitter.build(dataset=dataset, names=names, **offered)
            test = getattr(dataset, "test", None)
        return {"X": X, "y": y, "test": test}


class RowPerNode(Configured):
    """A problem that takes the whole `dataset`, and has a node for each row."""

    data_cure = "drop the key"

    def __init__(self, job: Job, cache: Cache) -> None:
        super().__init__(job, cache)
        if self.components["graph"].name == "complete" or "graph" not in job.given:
            self.components["graph"] = Component("graph", "clique", graphs.clique, {})

    def ignorer(self, key: str) -> Component | None:
        splits = key in ("data.partition", "data.concentration", "data.node_column", *_TEST_KEYS)
        if splits or (key == "n" and not self.components["data"].takes(key)):
            return self.components["problem"]
        return self._unless_taken(key, {"degree": "graph", "dim": "data"})

    def _nodes(self, seed: int) -> int:
        return self._shared("data", **self._data_keys(seed))[1].size

    def _source(self, offered: dict[str, Any]) -> tuple[Any, bool]:
        part = self.components["data"]
        return part.identity(**self._data_keys(offered["seed"])), part.takes("seed")

    def _rows(self, offered: dict[str, Any], graph: Network) -> dict[str, Any]:
        return {"dataset": self._shared("data", **self._data_keys(offered["seed"]))}


def case_of(job: Job, cache: Cache) -> Configured:
    takes = Component.of(job, "problem").takes
    kind = RowPerNode if takes("dataset") else DealtRows if takes("X") else Configured
    return kind(job, cache)

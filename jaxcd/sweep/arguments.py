"""Turns the rules, graphs, problems and clocks that `compare` is given into named cases."""

import collections
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import UnionType
from typing import Any, TypeAlias, TypeVar

from jaxcd._arrays import cast_floats
from jaxcd.clocks import Clock
from jaxcd.errors import InputError, notify
from jaxcd.graphs import Network, from_networkx
from jaxcd.networks.model import NetworkModel, apply_network
from jaxcd.problems import Problem
from jaxcd.results.records import UNNAMED
from jaxcd.rules import Rule
from jaxcd.rules.catalogue import as_rule, origin_of
from jaxcd.sweep.setting import Cache

Part = TypeVar("Part")
# An argument is one part for all seeds, a function of the seed, or a dict of either by name.
Cases: TypeAlias = Part | Callable[..., Part] | Mapping[Any, Part | Callable[..., Part]]
Rules = Rule | Sequence[Rule] | Mapping[str, Rule]

_KINDS: dict[str, tuple[type | UnionType, str]] = {
    "graph": (Network, "jaxcd.graphs.ring(8), or a networkx graph"),
    "problem": (Problem, "jaxcd.problems.least_squares(X, y)"),
    "clock": (Clock | None, "jaxcd.clocks.poisson()"),
    "network": (NetworkModel | None, "jaxcd.networks.links()"),
}


class PythonCase:
    """The `Case` of a call to `compare`.

    Each source is a part, or a function of the seed that returns one. Such a function also gets
    the run's `graph` or `n` if it has a parameter of that name.
    """

    def __init__(self, sources: dict[str, Any], dtype: str | None, seed: int, cache: Cache) -> None:
        self._sources, self.cache = sources, cache
        self.dtype = dtype or str(self._part("problem", seed)[0].dtype)

    def graph(self, seed: int) -> Network:
        graph, identity = self._part("graph", seed)
        if self._sources.get("network") is None:
            return graph
        network, own = self._part("network", seed)
        per_seed = any(callable(self._sources[group]) for group in ("graph", "network"))
        identity += own
        return self.cache.get(identity, lambda: apply_network(network, graph), per_seed=per_seed)

    def clock(self, seed: int) -> Clock | None:
        return self._part("clock", seed)[0]

    def problem(self, seed: int) -> tuple[Problem, str]:
        problem, identity = self._part("problem", seed)
        identity += self.dtype
        per_seed = callable(self._sources["problem"])
        cast = self.cache.get(identity, lambda: cast_floats(problem, self.dtype), per_seed=per_seed)
        return cast, identity

    def feature_sizes(self, seed: int) -> None:
        return None

    def readings(self, seed: int) -> list[str]:
        return []

    def _part(self, group: str, seed: int) -> tuple[Any, str]:
        """Returns a group's part at this seed, and the key under which it is cached."""
        source = self._sources[group]
        varies = callable(source)
        names = inspect.signature(source).parameters if varies and group != "graph" else {}
        wanted = [name for name in list(names)[1:] if name in ("graph", "n")]
        identity = repr((group, id(source), varies and seed, wanted and id(self._sources["graph"])))

        def build() -> object:
            graph = self._part("graph", seed)[0] if wanted else None
            offered = {"graph": graph, "n": graph and graph.n}
            part = source(seed, **{name: offered[name] for name in wanted}) if varies else source
            return _checked(group, part)

        return self.cache.get(identity, build, per_seed=varies), identity


def _checked(group: str, part: Any) -> object:
    """Returns the part, with a networkx graph converted. Refuses a part of the wrong type."""
    kind, example = _KINDS[group]
    if group == "graph" and hasattr(part, "adjacency"):
        if part.is_directed():
            hint = "give jaxcd.graphs.from_networkx(graph, directed=True) to keep them"
            notify(f"ignored the graph's directions: {hint}")
        return from_networkx(part)
    if not isinstance(part, kind):
        raise InputError(
            f"{group} is a {type(part).__name__}: give one such as {example}, "
            "a function of the seed that returns one, or a dict of those"
        )
    return part


def cases_of(group: str, given: object) -> dict[str | float, object]:
    """Returns an argument's cases by name. A single case is named "given", or "none" if None."""
    if not isinstance(given, Mapping):
        return {"none" if given is None else UNNAMED: given}
    if not given:
        raise InputError(f"{group} is an empty dict: give at least one case")
    # A number stays one, so that a plot can run along it.
    plain = (key.item() if hasattr(key, "item") else key for key in given)
    names = [key if isinstance(key, int | float) else str(key) for key in plain]
    return dict(zip(names, given.values(), strict=True))


def rules_of(given: Rules) -> dict[str, Rule]:
    """Returns the rules by name. A list's rules keep their names, with settings if two clash."""
    rules: Any = given.values() if isinstance(given, Mapping) else given
    rules = list(rules) if isinstance(rules, collections.abc.Collection) else [rules]
    if not rules or isinstance(given, str):
        raise InputError("rules must be a list or dict of rules, such as [jaxcd.rules.sgs()]")
    rules = list(map(as_rule, rules))
    if isinstance(given, Mapping):
        names = list(map(str, given))
    else:
        origins = list(map(origin_of, rules))
        counts = collections.Counter(each.name for each in origins)
        names = [str(each) if counts[each.name] > 1 else each.name for each in origins]
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise InputError(f"two rules are called {twice[0]}: give a dict, with a name for each")
    return dict(zip(names, rules, strict=True))

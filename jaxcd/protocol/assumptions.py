"""Whether a network keeps to what a rule assumes of it."""

from jaxcd._arrays import is_concrete
from jaxcd._edges import in_largest_component
from jaxcd.graphs import Graph, Network
from jaxcd.graphs.directed import pairs_of
from jaxcd.networks.model import NetworkFeature, network_features
from jaxcd.problems import Problem
from jaxcd.protocol.rule import Rule

# For each feature: what is said of a rule that does not tolerate it, and of one that ignores it.
_VIOLATIONS: dict[NetworkFeature, tuple[str, str]] = {
    "directions": (
        "assumes that every link works both ways",
        "ignores the links' directions, and uses each both ways",
    ),
    "changes": (
        "assumes a fixed graph that loses no message",
        "ignores which links are down, and uses the whole graph",
    ),
    "noise": ("assumes that messages arrive without noise", "ignores network.noise"),
    "weights": ("assumes Metropolis weights", "ignores the mixing weights"),
}
_NOISY = "Under network.noise the error has a floor or drifts, so a tight target is out of reach"


def violations(rule: Rule, problem: Problem, graph: Network) -> list[str]:
    """Returns the rule's assumptions that the network breaks, as words that follow its name."""
    if not (found := network_features(graph)):
        return []
    simulated, tolerated = type(rule).network_use(rule, problem)
    return [
        assumes if name in simulated else ignores
        for name, (assumes, ignores) in _VIOLATIONS.items()
        if name in found and not (name in simulated and name in tolerated)
    ]


def disconnection(graph: Network) -> str | None:
    """Returns a message if some node's messages can never reach another node."""
    if not isinstance(graph, Graph) or graph.arcs is None or not is_concrete(graph):
        return None
    size = in_largest_component(pairs_of(graph), graph.n, directed=True).sum()
    if size == graph.n:
        return None
    return (
        "the graph is not strongly connected: its largest part in which all nodes reach one "
        f"another has {size:,} of {graph.n:,}"
    )


def is_forced(graph: Network) -> bool:
    return isinstance(graph, Graph) and graph.network is not None and graph.network.force


def network_caveats(name: str, rule: Rule, problem: Problem, graph: Network) -> list[str]:
    """Returns what a verdict must say of the network, as when only `network.force` let it run."""
    caveats = [_NOISY] if "noise" in network_features(graph) else []
    if not is_forced(graph):
        return caveats
    faults = [f"{name} {each}" for each in violations(rule, problem, graph)]
    faults += filter(None, [disconnection(graph)])
    return caveats + [f"Run only because of network.force: {fault}" for fault in faults]

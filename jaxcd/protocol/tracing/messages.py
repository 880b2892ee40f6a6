"""What the two ends of an exchange must send each other, read off the exchange's jaxpr.

Each end has its own state and the results of its own calls. It needs its new state and the operands
of those calls. Between the two lies the graph of the computation, and the least that an end can
send is that graph's minimum cut, among the values that it can compute alone, and the sums of which
it can compute its own terms alone.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend import core

from jaxcd.protocol.tracing.handler import EVALUATIONS
from jaxcd.protocol.tracing.operations import kinds_in, kinds_of

_MOST_PATHS = 64


@dataclasses.dataclass(eq=False)
class _Value:
    """`waits` are the exchanges that must pass before each end can know it."""

    size: int
    waits: tuple[int, int] = (0, 0)
    is_sum: bool = False

    @property
    def is_known(self) -> bool:
        return self.waits == (0, 0)

    @property
    def is_term(self) -> bool:
        return self.is_known or self.waits[0] != self.waits[1] or self.is_sum


class _Operation(NamedTuple):
    name: str
    inputs: list[_Value]
    outputs: list[_Value]
    ends: set[int]  # those whose own function it evaluates


def branchings(jaxpr: Any) -> list[Any]:
    """The conditionals whose branches are told apart. Any other pays for all its branches."""
    found = [each for each in jaxpr.eqns if each.primitive.name == "cond"]
    paths = np.cumprod([len(each.params["branches"]) for each in found], dtype=float)
    return found[: int(np.sum(paths <= _MOST_PATHS))]


def messages_of(jaxpr: Any) -> np.ndarray:
    """The numbers that cross the edge, and the exchanges in turn, for each path of `branchings`.

    The jaxpr's inputs, and its outputs, are the first end's and then the second's. The numbers
    leave out what an end sends if that end states its messages.
    """
    conds = branchings(jaxpr)
    shape = [len(each.params["branches"]) for each in conds]
    paths = (
        dict(zip(map(id, conds), path, strict=True))
        for path in itertools.product(*map(range, shape))
    )
    return np.array([_messages(jaxpr, path) for path in paths]).reshape(*shape, 2)


def _messages(jaxpr: Any, path: dict[int, int]) -> tuple[int, int]:
    import networkx as nx

    half = len(jaxpr.invars) // 2
    held = [[_Value(x.aval.size, (end, 1 - end)) for x in jaxpr.invars[:half]] for end in (0, 1)]
    results: list[_Value] = []
    operations = list(_operations(jaxpr, held[0] + held[1], results, path))
    needed, arcs = [results[:half], results[half:]], []
    for name, inputs, outputs, ends in operations:
        waits = [max((x.waits[end] for x in inputs), default=0) for end in (0, 1)]
        for end in ends:
            held[end] += outputs
            needed[end] += inputs
            waits[1 - end] = waits[end] + 1
        if len(ends) != 1:  # what one end alone works out begins there
            arcs += [((x, "out"), (y, "in")) for x in inputs for y in outputs]
        for each in outputs:
            each.waits, each.is_sum = (waits[0], waits[1]), _is_linear(name, inputs)

    def sent(end: int) -> int:
        flow = nx.DiGraph(arcs)  # of no limit
        flow.add_nodes_from(["held", "needed"])
        flow.add_edges_from(("held", (x, "in")) for x in held[end])
        flow.add_edges_from(((x, "out"), "needed") for x in needed[1 - end])
        for x in {node[0] for node in flow if isinstance(node, tuple)}:
            can_send = x.waits[end] < x.waits[1 - end] or x.is_sum or x in held[end]
            flow.add_edge((x, "in"), (x, "out"), capacity=x.size if can_send else math.inf)
        return int(nx.maximum_flow_value(flow, "held", "needed"))

    stating = {kind.end for kind in kinds_in(jaxpr) if kind.name == "send"}
    inferred = sum(sent(end) for end in {0, 1} - stating)
    return inferred, max((x.waits[end] for end in (0, 1) for x in needed[end]), default=0)


def _operations(
    jaxpr: Any, arguments: Sequence[_Value], results: list[_Value], path: dict[int, int]
) -> Iterator[_Operation]:
    """The jaxpr in a straight line, through jitted functions and the path's branches."""
    values = dict(zip(jaxpr.invars, arguments, strict=True))

    def read(atoms: Sequence[Any]) -> list[_Value]:
        known = _Value(0)
        return [known if isinstance(x, core.Literal) else values.get(x, known) for x in atoms]

    for equation in jaxpr.eqns:
        name, inputs, inner = equation.primitive.name, read(equation.invars), []  # type: ignore[var-annotated]
        outputs = [_Value(each.aval.size) for each in equation.outvars]
        if name == "jit":
            yield from _operations(equation.params["jaxpr"].jaxpr, inputs, inner, {})
            outputs = inner
        elif id(equation) in path:
            branch = equation.params["branches"][path[id(equation)]].jaxpr
            yield from _operations(branch, inputs[1:], inner, {})
            for taken, output in zip(inner, outputs, strict=True):  # and the choice must be known
                yield _Operation("add", [taken, inputs[0]], [output], set())
        else:
            ends = {kind.end for kind in kinds_of(equation) if kind.name in EVALUATIONS}
            yield _Operation(name, inputs, outputs, ends)
        values |= dict(zip(equation.outvars, outputs, strict=True))
    results += read(jaxpr.outvars)


def _is_linear(name: str, inputs: Sequence[_Value]) -> bool:
    scales = name in ("mul", "div") and any(x.is_known for x in inputs[name == "div" :])
    adds = name in ("add", "sub", "neg", "convert_element_type")
    return (scales or adds) and all(x.is_term for x in inputs)

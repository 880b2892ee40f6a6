"""Infers from an exchange's jaxpr what its two ends must send each other.

Each end holds its own state and the results of its own operations. It needs its new state and the
operands of those operations. The computation's data-flow graph lies between the two, and the least
that an end can send is a minimum cut of that graph. The cut may only pass through values that the
end can compute alone, and through sums whose own terms it can compute alone.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax.extend import core

from jaxcd._xla.interpreter import Equation, aval, evaluate, split_at
from jaxcd.protocol.tracing.handler import EVALUATIONS
from jaxcd.protocol.tracing.operations import operations_in

_MAX_PATHS = 64


@dataclasses.dataclass(eq=False)
class _FlowValue:
    """An array in the data-flow graph.

    Attributes:
        size: Its number of entries.
        delays: How many exchanges must pass before each end can know it.
        is_sum: Whether it is a linear combination of terms that the ends compute separately.
    """

    size: int
    delays: tuple[int, int] = (0, 0)
    is_sum: bool = False

    @property
    def is_shared(self) -> bool:
        return self.delays == (0, 0)

    @property
    def is_term(self) -> bool:
        return self.is_shared or self.delays[0] != self.delays[1] or self.is_sum


class _FlowStep(NamedTuple):
    """A primitive in the data-flow graph. It evaluates the local functions of `ends`."""

    name: str
    inputs: list[_FlowValue]
    outputs: list[_FlowValue]
    ends: set[int | None]


def with_branch_indices(closed: core.ClosedJaxpr) -> tuple[core.ClosedJaxpr, int]:
    """Returns a jaxpr that first outputs its indices into `message_table`, and their number."""
    indices = [each.invars[0] for each in _conditionals(closed)]
    jaxpr = closed.jaxpr.replace(outvars=[*indices, *closed.jaxpr.outvars])
    return closed.replace(jaxpr=jaxpr), len(indices)


def message_table(closed: core.ClosedJaxpr) -> np.ndarray:
    """Returns how many numbers cross the edge, and in how many sequential exchanges.

    The table has an axis for each conditional, and a last one for the two counts. The jaxpr's
    inputs and outputs are the first end's and then the second's. The numbers leave out what an end
    sends if that end states its messages.
    """
    conds = _conditionals(closed)
    shape = [len(each.params["branches"]) for each in conds]
    paths = itertools.product(*map(range, shape))
    counts = [_count(closed, dict(zip(map(id, conds), path, strict=True))) for path in paths]
    return np.array(counts).reshape(*shape, 2)


def _conditionals(closed: core.ClosedJaxpr) -> list[Equation]:
    """Returns the conditionals whose branches are charged separately. Others pay for them all."""
    found = [each for each in closed.eqns if each.primitive.name == "cond"]
    paths = np.cumprod([len(each.params["branches"]) for each in found], dtype=float)
    return found[: int(np.sum(paths <= _MAX_PATHS))]


def _count(closed: core.ClosedJaxpr, path: dict[int, int]) -> tuple[int, int]:
    """Returns one entry of `message_table`. `path` maps each conditional's id to its branch."""
    import networkx as nx

    half = len(closed.jaxpr.invars) // 2
    sizes = [aval(each).size for each in closed.jaxpr.invars[:half]]
    held = [[_FlowValue(size, (end, 1 - end)) for size in sizes] for end in (0, 1)]
    steps, results = _flattened(closed, held[0] + held[1], path)
    needed, arcs = list(split_at(results, half)), []
    for name, inputs, outputs, ends in steps:
        delays = [max((x.delays[end] for x in inputs), default=0) for end in (0, 1)]
        for end in ends:
            assert end is not None
            held[end] += outputs
            needed[end] += inputs
            delays[1 - end] = delays[end] + 1
        if len(ends) != 1:  # what only one end can compute is a source at that end
            arcs += [((x, "out"), (y, "in")) for x in inputs for y in outputs]
        for each in outputs:
            each.delays, each.is_sum = (delays[0], delays[1]), _is_linear(name, inputs)

    def sent_by(end: int) -> int:
        flow = nx.DiGraph(arcs)  # these arcs have unlimited capacity
        flow.add_nodes_from(["held", "needed"])
        flow.add_edges_from(("held", (x, "in")) for x in held[end])
        flow.add_edges_from(((x, "out"), "needed") for x in needed[1 - end])
        for x in {node[0] for node in flow if isinstance(node, tuple)}:
            can_send = x.delays[end] < x.delays[1 - end] or x.is_sum or x in held[end]
            flow.add_edge((x, "in"), (x, "out"), capacity=x.size if can_send else math.inf)
        return int(nx.maximum_flow_value(flow, "held", "needed"))

    stating = {each.end for each in operations_in(closed.eqns) if each.name == "send"}
    inferred = sum(sent_by(end) for end in (0, 1) if end not in stating)
    return inferred, max((x.delays[end] for end in (0, 1) for x in needed[end]), default=0)


def _flattened(
    closed: core.ClosedJaxpr, arguments: list[_FlowValue], path: dict[int, int]
) -> tuple[list[_FlowStep], list[_FlowValue]]:
    """Returns the jaxpr's steps and results, with jitted calls and the path's branches inlined."""
    steps: list[_FlowStep] = []

    def run(jaxpr: core.ClosedJaxpr, inputs: list[_FlowValue]) -> list[_FlowValue]:
        return evaluate(jaxpr, visit, inputs, constant=lambda _: _FlowValue(0))

    def visit(equation: Equation, inputs: list[_FlowValue]) -> list[_FlowValue]:
        if equation.primitive.name == "jit":
            return run(equation.params["jaxpr"], inputs)
        outputs = [_FlowValue(aval(each).size) for each in equation.outvars]
        if id(equation) in path:
            results = run(equation.params["branches"][path[id(equation)]], inputs[1:])
            for result, output in zip(results, outputs, strict=True):  # it needs the index too
                steps.append(_FlowStep("add", [result, inputs[0]], [output], set()))
        else:
            ends = {each.end for each in operations_in([equation]) if each.name in EVALUATIONS}
            steps.append(_FlowStep(equation.primitive.name, inputs, outputs, ends))
        return outputs

    return steps, run(closed, arguments)


def _is_linear(name: str, inputs: Sequence[_FlowValue]) -> bool:
    """Returns whether a primitive adds terms, or scales one by a factor that both ends know."""
    factors = {"mul": inputs, "div": inputs[1:]}.get(name, ())
    adds = name in ("add", "sub", "neg", "convert_element_type")
    return (adds or any(x.is_shared for x in factors)) and all(x.is_term for x in inputs)

"""Reads a compiled loop for work in a step that grows with the size of the graph."""

import re
from collections.abc import Collection

_IN_PLACE = ("dynamic-update-slice", "scatter", "get-tuple-element", "bitcast", "parameter")


def whole_array_work(hlo: str, lengths: Collection[int]) -> list[str]:
    """Returns the instructions of the loop over steps that build an array of such a length anew."""
    bodies = dict(
        re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", hlo, re.MULTILINE | re.DOTALL)
    )
    loops = re.findall(r"while\(.*body=%([^\s,]+).*op_name=\"[^\"]*steps/while\"", hlo)
    if not loops:
        raise LookupError("this JAX's compiled loop cannot be read")
    found = []
    while loops:
        for line in bodies[loops.pop()].splitlines():
            loops += re.findall(r"(?:body=%| call\(.*to_apply=%)([^\s,]+)", line)
            if not (match := re.search(r"= \w+\[([\d,]+)\]\S* ([\w-]+)\(", line)):
                continue
            operation = match[2]
            if operation == "fusion":
                fused = bodies[re.findall(r"calls=%([^\s,]+)", line)[0]]
                operation = re.findall(r"ROOT .*? ([\w-]+)\(", fused)[0]
            if set(lengths) & set(map(int, match[1].split(","))) and operation not in _IN_PLACE:
                found.append(line.strip()[:120])
    return found

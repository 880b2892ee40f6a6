"""Each measure yields the rows of one table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.benchmark import baselines
from experiments.benchmark.timing import command_usage, solver, step_nanoseconds
from jaxcd import data, graphs, problems, rules
from jaxcd.problems.consensus import Consensus

Rows = Iterator[dict[str, Any]]
SETWISE = ("su", "sgs", "sl", "sgsl", "sel", "sgsel")
MAIN_COMMAND = "graph=regular degree=8,12 rule=sgs,su --multirun"


def least_squares(n: int = 32) -> tuple[Consensus, graphs.Graph]:
    return problems.least_squares(*data.synthetic(n)), graphs.regular(n, degree=8)


def steps(cores: set[int]) -> Rows:
    """Nanoseconds per step: least squares, n = 32, degree 8, d = 5, one core."""
    problem, graph = least_squares()
    for name in baselines.C_RULES:
        ours = solver(getattr(rules, name)(), problem, graph)
        c, numpy = (
            baselines.c_loop(name, problem, graph),
            baselines.numpy_loop(name, problem, graph),
        )
        for loop in (ours, c, numpy):  # a fast loop that is wrong would be no yardstick
            np.testing.assert_allclose(loop(30_000), np.tile(problem.optimum(), (32, 1)), rtol=1e-6)
        times = (
            step_nanoseconds(ours, 2_000_000),
            step_nanoseconds(c, 2_000_000),
            step_nanoseconds(numpy, 10_000),
        )
        yield {
            "rule": name,
            **dict(zip(("jaxcd", "C", "NumPy"), times, strict=True)),
            "jaxcd / C": times[0] / times[1],
            "NumPy / jaxcd": times[2] / times[0],
        }


def nodes(cores: set[int]) -> Rows:
    """Nanoseconds per step as the graph grows: least squares, degree 8, d = 5, one core."""
    small, large = least_squares(), least_squares(100_000)
    for name in SETWISE:
        rule = getattr(rules, name)()
        few = step_nanoseconds(solver(rule, *small), 1_000_000)
        many = step_nanoseconds(solver(rule, *large), 4_000_000, repeats=2)
        yield {"rule": name, "n = 32": few, "n = 100,000": many, "ratio": many / few}


def commands(cores: set[int]) -> Rows:
    """Whole commands, from the start of Python to the last figure, on all cores."""
    usage = command_usage(MAIN_COMMAND, cores)
    yield {"command": "the main command, cold", "seconds": usage.seconds, "MB": usage.megabytes}


ALL = {measure.__name__: measure for measure in (steps, nodes, commands)}

"""The cost of a step, on one core. Each measure yields the rows of one table."""

import jax
import numpy as np

from experiments.benchmark import baselines
from experiments.benchmark.timing import Loop, Rows, lockstep_solver, solver, step_nanoseconds
from jaxcd import data, graphs, problems, rules
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.rules.catalogue import NAMES

_RUNS = 256


def steps(cores: set[int]) -> Rows:
    """Nanoseconds per step: least squares, n = 32, degree 8, d = 5."""
    problem, graph = _least_squares(32), graphs.regular(32, 8)
    for name in baselines.C_RULES:
        rule = getattr(rules, name)()
        loops = {
            "jaxcd": (solver(rule, problem, graph), 1_000_000),
            "C": (baselines.c_loop(name, problem, graph), 1_000_000),
            "NumPy": (baselines.numpy_loop(name, problem, graph), 10_000),
            "recording every 20": (solver(rule, problem, graph, 20), 1_000_000),
            "vmap, per run": (lockstep_solver(rule, problem, graph, _RUNS), 5000 * _RUNS),
        }
        for label in ("jaxcd", "C", "NumPy"):
            _require_solves(loops[label][0], problem)
        times = dict(zip(loops, step_nanoseconds(*loops.values(), repeats=15), strict=True))
        yield {
            "rule": name,
            **times,
            "jaxcd / C": times["jaxcd"] / times["C"],
            "recording / jaxcd": times["recording every 20"] / times["jaxcd"],
            "vmap / C": times["vmap, per run"] / times["C"],
        }


def lanes(cores: set[int]) -> Rows:
    """Nanoseconds per run and step of sgs under vmap, on the default device."""
    problem, graph = _least_squares(32), graphs.regular(32, 8)
    c = baselines.c_loop("sgs", problem, graph), 1_000_000
    for runs in (256, 4096, 65_536):
        ours = lockstep_solver(rules.sgs(), problem, graph, runs), 200 * runs
        times = step_nanoseconds(ours, c, repeats=2)
        yield {"device": jax.default_backend(), "runs": runs, "jaxcd": times[0], "C": times[1]}


def logistic(cores: set[int]) -> Rows:
    """Microseconds per step: logistic regression, n = 32, degree 8, 50 rows, d = 5."""
    problem = problems.logistic(*data.synthetic(32, task="classification"), l2=0.1)
    graph = graphs.regular(32, 8)
    c = baselines.c_loop("su", problem, graph)
    _require_solves(c, problem)
    # Near the optimum a warm start needs one Newton iteration, so time the approach to it.
    pairs = {("su", "C"): ((solver(rules.su(), problem, graph), 5000), (c, 5000))}
    for label, start in {"warm": None, "from 1e-3": 1e-3}.items():
        ours = solver(rules.sgsel(start or "warm"), problem, graph), 200
        for given, how in {True: "given the gradient", False: "by differences"}.items():
            theirs = baselines.scipy_loop(problem, graph, start, with_gradient=given), 200
            pairs[f"sgsel, {label}", f"SciPy, {how}"] = ours, theirs
    for (rule, baseline), loops in pairs.items():
        times = step_nanoseconds(*loops, repeats=7 if baseline == "C" else 1)
        yield {
            "rule": rule,
            "baseline": baseline,
            "jaxcd µs": times[0] / 1000,
            "baseline µs": times[1] / 1000,
            "baseline / jaxcd": times[1] / times[0],
        }


def nodes(cores: set[int]) -> Rows:
    """Nanoseconds per step as the graph grows: degree 8, d = 5, least squares or else averaging."""
    sizes = (32, 100_000)
    lattices = [graphs.regular(n, 8) for n in sizes]
    fitting = [_least_squares(n) for n in sizes]
    averaging = [problems.averaging(np.random.default_rng(0).normal(size=(n, 5))) for n in sizes]
    for name in NAMES:
        rule = getattr(rules, name)()
        solved = averaging if rule.objection(fitting[0], lattices[0]) else fitting
        if name == "pairing" or rule.actor is rules.Actor.ALL:
            continue
        if not rule.objection(solved[0], lattices[0]):
            loops = [
                (solver(rule, *pair), 2_000_000) for pair in zip(solved, lattices, strict=True)
            ]
            few, many = step_nanoseconds(*loops, repeats=1)
            yield {"rule": name, "n = 32": few, "n = 100,000": many, "ratio": many / few}


def hubs(cores: set[int]) -> Rows:
    """Nanoseconds per step of sgs on graphs of equal mean degree: n = 100,000, d = 5."""
    n = 100_000
    problem = problems.averaging(np.random.default_rng(0).normal(size=(n, 5)))
    networks = {
        "random_regular": graphs.random_regular(n, 8),
        "scale_free": graphs.scale_free(n, 4),
    }
    loops = [(solver(rules.sgs(), problem, graph), 1_000_000) for graph in networks.values()]
    for (name, graph), time in zip(networks.items(), step_nanoseconds(*loops), strict=True):
        yield {"graph": name, "Nmax": str(graph.max_degree), "nanoseconds": time}


def _least_squares(n: int) -> Consensus:
    return problems.least_squares(*data.synthetic(n))


def _require_solves(loop: Loop, problem: Consensus) -> None:
    """Checks that a loop reaches the optimum, since a wrong loop is no baseline."""
    expected = np.tile(problem.optimum(), (problem.n, 1))
    np.testing.assert_allclose(loop(30_000), expected, rtol=1e-6)

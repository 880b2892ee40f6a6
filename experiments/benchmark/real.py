"""The cost of a step of logistic regression on real data, and on the shapes of larger sets."""

import functools
import multiprocessing
import operator
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcd
from experiments.benchmark import sparse_baselines
from experiments.benchmark.timing import Loop, Rows, peak_mb, step_nanoseconds
from jaxcd import data, graphs, problems, rules
from jaxcd._xla.native import as_one_function
from jaxcd.engine import stepping
from jaxcd.engine.run import Run
from jaxcd.graphs import Graph
from jaxcd.problems.consensus.problem import Consensus
from jaxcd.rules import Rule

FILES = ("mushrooms", "a7a", "w8a")
NETWORK = "Geant2012.graphml"
_L2, _RUNS = 1e-3, 16
# A dual step gets cheaper as the run settles, so these time its costliest stretch.
_STEPS = {"extra": 300, "dapd": 10_000, "su": 250}
# Each shape gives the number of rows, of features, and of nonzero entries in a row.
_SHAPES = {"rcv1": (20_000, 47_000, 75), "covtype": (581_000, 54, 12)}


def real(folder: Path) -> Rows:
    """Microseconds per step on real data: logistic regression, l2 = 1e-3, 40 nodes."""
    graph = graphs.read(folder / NETWORK)
    for file in FILES:
        X, y = data.split(data.read(folder / file, task="classification"), graph.n)
        for name, steps in _STEPS.items():
            loops = equivalent_loops(name, X, y, graph, steps)
            for loop in loops[1:]:  # a fast loop that is wrong would be no baseline
                np.testing.assert_allclose(loop(steps), loops[0](steps), rtol=0, atol=1e-9)
            times = step_nanoseconds(*((loop, steps) for loop in loops), repeats=3)
            yield {
                "data": file,
                "rule": name,
                **dict(zip(("jaxcd", "SciPy", "C"), np.divide(times, 1000), strict=True)),
                "jaxcd / SciPy": times[0] / times[1],
                "jaxcd / C": times[0] / times[2],
            }


def equivalent_loops(name: str, X: Any, y: Any, graph: Graph, steps: int) -> list[Loop]:
    """Returns loops that make the same run in jaxcd, SciPy and C."""
    problem = problems.logistic(X, y, _L2)
    run = _run(getattr(rules, name)(), problem, graph)
    if name == "dapd":
        nodes = np.random.default_rng(0).integers(graph.n, size=steps, dtype=np.int32)
        run = run.replace(activations=nodes)
    ours = _stepper(run)
    activations: Any = run.activations
    if name == "su":
        key = jax.random.wrap_key_data(run.seed)
        activations = jaxcd.solve(run.rule, problem, graph, key, steps, 1).trace.edge[1:]
    state = jax.jit(stepping.init)(run).rule_state
    state = state.own if name == "extra" else state
    activations = np.zeros(0, int) if activations is None else np.asarray(activations)
    case = sparse_baselines.Case(name, X, y, problem, graph, state, activations)
    return [ours, sparse_baselines.scipy_loop(case), sparse_baselines.c_loop(case)]


def shared(folder: Path) -> Rows:
    """Microseconds per run and step, alone and among 16 runs under vmap that share their data."""
    graph = graphs.read(folder / NETWORK)
    for file in FILES:
        dataset = data.read(folder / file, task="classification")
        problem = problems.logistic(*data.split(dataset, graph.n), _L2)
        for name in ("extra", "dapd"):
            run = _run(getattr(rules, name)(), problem, graph)
            loops = (_stepper(run, runs) for runs in (None, _RUNS))
            alone, together = step_nanoseconds(*((f, _STEPS[name] // 5) for f in loops), repeats=3)
            yield {
                "data": file,
                "rule": name,
                "alone": alone / 1000,
                "sharing": together / _RUNS / 1000,
                "sharing / alone": together / _RUNS / alone,
            }


def shapes(cores: set[int]) -> Rows:
    """Synthetic rows in the shapes of two large sets, over 40 nodes, each in a new process."""
    for shape in _SHAPES:
        for name in _STEPS:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                yield pool.submit(_measure_shape, shape, name).result()


def _measure_shape(shape: str, name: str) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    graph = graphs.regular(40, 4)
    parts = data.split(data.sparse(*_SHAPES[shape], task="classification"), graph.n)
    began = time.process_time()
    loop = _stepper(_run(getattr(rules, name)(), problems.logistic(*parts, _L2), graph))
    jax.block_until_ready(loop(1))
    set_up = time.process_time() - began
    (step,) = step_nanoseconds((loop, _STEPS[name] // 5), repeats=1)
    peak = peak_mb()
    return {"shape": shape, "rule": name, "set-up s": set_up, "step µs": step / 1000, "MB": peak}


def _run(rule: Rule, problem: Consensus, graph: Graph) -> Run:
    seed = jax.random.key_data(jax.random.key(0))
    return Run(rule.prepare(problem, graph), problem, graph, seed)


def _stepper(run: Run, runs: int | None = None) -> Loop:
    """Returns a loop of the engine's steps alone, since the set-up's noise would hide them."""
    run = jax.device_put(run)
    state = jax.jit(stepping.init)(run)

    def theta(call: Callable[..., Any], run: Run, state: stepping.StepState, steps: int) -> Any:
        zero, block = np.int32(0), stepping.RandomBlock.empty(run)
        state, _ = call(stepping.take_steps, run, state, block, zero, steps)
        return run.rule.theta(run.problem, state.rule_state)

    if runs is None:
        alone = jax.jit(functools.partial(theta, as_one_function))
        return lambda steps: alone(run, state, np.int32(steps))

    @jax.jit
    def together(run: Run, states: stepping.StepState, steps: int) -> Any:
        """The runs share their seed too, as the candidates of a search for a step size do."""
        batched = jax.vmap(functools.partial(theta, operator.call), (None, 0, None))
        return batched(run, states, steps)

    states = jax.tree.map(lambda leaf: jax.numpy.stack([leaf] * runs), state)
    return lambda steps: together(run, states, np.int32(steps))

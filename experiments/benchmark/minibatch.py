"""A round of `dsgd` and `choco` on sparse rows, beside NumPy with all seeds and nodes at once."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import lax
from scipy.special import expit

from experiments.benchmark.real import NETWORK
from experiments.benchmark.timing import Loop, Rows, step_nanoseconds
from jaxcd import data, graphs, problems, rules
from jaxcd._xla.native import as_one_function
from jaxcd.engine import stepping
from jaxcd.engine.run import Run
from jaxcd.graphs import Graph
from jaxcd.kernels.mixing import metropolis_weights

_SEEDS, _ROUNDS, _L2, _STEP = 16, 100, 1e-3, 0.05
_KEEP, _GAMMA = 13, 0.05


def minibatch(folder: Path) -> Rows:
    """Microseconds per run and round over 16 seeds: logistic regression on a7a, 40 nodes."""
    graph = graphs.read(folder / NETWORK)
    X, y = data.split(data.read(folder / "a7a", task="classification"), graph.n)
    for name in ("dsgd", "choco"):
        for batch in (1, 16):
            loops = engine_loop(name, batch, X, y, graph), numpy_loop(name, batch, X, y, graph)
            # A fast loop that is wrong is no baseline. The draws differ, so only means agree.
            ours, theirs = (np.mean(loop(_ROUNDS), axis=(0, 1)) for loop in loops)
            assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)
            times = step_nanoseconds(*((loop, _ROUNDS) for loop in loops), repeats=2)
            yield {
                "rule": name,
                "batch": str(batch),
                **dict(zip(("jaxcd", "NumPy"), np.divide(times, 1000 * _SEEDS), strict=True)),
                "NumPy / jaxcd": times[1] / times[0],
            }


def engine_loop(name: str, batch: int, X: Any, y: Any, graph: Graph) -> Loop:
    """Returns a loop that runs the seeds sequentially, as a sweep does on one core."""
    own: Any = {"keep": _KEEP, "gamma": _GAMMA} if name == "choco" else {}
    rule = getattr(rules, name)(step=_STEP, schedule=0, batch=batch, **own)
    problem, zero = problems.logistic(X, y, _L2), np.int32(0)
    seeds = jax.random.key_data(jax.random.split(jax.random.key(0), _SEEDS))
    run = jax.device_put(Run(rule.prepare(problem, graph), problem, graph, seeds[0]))
    first = jax.jit(stepping.init)(run)

    @jax.jit
    def thetas(run: Run, first: stepping.StepState, steps: int) -> Any:
        def one(seed: Any) -> Any:
            own, block = run.replace(seed=seed), stepping.RandomBlock.empty(run)
            last, _ = as_one_function(stepping.take_steps, own, first, block, zero, steps)
            return stepping.theta_of(run, last)

        return lax.map(one, seeds)

    return lambda steps: thetas(run, first, np.int32(steps))


def numpy_loop(name: str, batch: int, X: Any, y: Any, graph: Graph) -> Loop:
    """Returns the same loop in NumPy, for features that are all 0 or 1.

    θ has shape (nodes, seeds, d + 1), so that mixing is one product. Each row is a list of its
    columns, padded with the last, in which θ stays 0.
    """
    from scipy import sparse

    whole, labels = sparse.vstack(X, format="csr"), np.where(np.concatenate(y) > 0, 1.0, -1.0)
    assert (whole.data == 1).all()
    lengths, dim, n = np.diff(whole.indptr), whole.shape[1], graph.n
    columns = np.full((len(lengths), lengths.max()), dim)
    columns[np.arange(lengths.max()) < lengths[:, None]] = whole.indices
    counts = np.array([part.shape[0] for part in X])[:, None, None]
    firsts, weights = np.cumsum(counts, axis=0) - counts, _STEP * counts * n / len(labels) / batch
    shape = n, _SEEDS, dim + 1
    origins = np.arange(n * _SEEDS).reshape(n, _SEEDS, 1) * (dim + 1)
    ones = np.ones(lengths.max())

    W = np.zeros((n, n))
    W[tuple(graph.edges.T)] = metropolis_weights(graph)
    W += W.T + np.diag(1 - W.sum(axis=0) - W.sum(axis=1))
    pull = _GAMMA * (W - np.eye(n))

    def loop(steps: int) -> np.ndarray:
        random, (theta, public, buffer) = np.random.default_rng(0), np.zeros((3, *shape))
        for _ in range(steps):
            picks = firsts + (random.random((n, _SEEDS, batch)) * counts).astype(int)
            places, signs = columns.take(picks, axis=0), labels.take(picks)
            places += origins[..., None]
            scores = (theta.take(places).reshape(-1, len(ones)) @ ones).reshape(picks.shape)
            moves = weights * signs * expit(-signs * scores)
            theta *= 1 - 2 * _L2 * _STEP
            np.add.at(theta.reshape(-1), places.ravel(), moves.repeat(len(ones)))
            theta[..., dim] = 0
            if name == "dsgd":
                np.matmul(W, theta.reshape(n, -1), out=buffer.reshape(n, -1))
                theta, buffer = buffer, theta
                continue
            np.abs(np.subtract(theta, public, out=buffer), out=buffer)
            kept = buffer.argpartition(-_KEEP)[..., -_KEEP:] + origins
            public.put(kept, theta.take(kept))
            np.matmul(pull, public.reshape(n, -1), out=buffer.reshape(n, -1))
            theta += buffer
        return theta[..., :dim].swapaxes(0, 1)

    return loop

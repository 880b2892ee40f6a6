"""The GPU's form of the steps, run on the CPU beside the plain loop."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxcd.engine import chunks, forms, stepping
from jaxcd.engine.run import Run
from jaxcd.graphs import Graph


def assert_same_steps(rule, problem, graph, clock=None, steps=45):
    """Two runs in lockstep, whose last chunk is cut short, must end in the plain loop's state."""
    rule = (rule if clock is None else clock.adapt(rule, graph)).prepare(problem, graph)
    seeds, span = np.uint32([[0, 1], [0, 2]]), np.int32([0, steps])
    run = Run(rule, problem, graph, seeds[1], clock=clock)
    first = jax.jit(stepping.init)(run)
    if isinstance(graph, Graph):
        first = first._replace(edge_counts=jnp.zeros(1 + graph.num_edges, jnp.int32))

    def in_chunks(run, seed, live, span):
        with forms.for_gpu():
            return chunks.take_steps(run.replace(seed=seed), live, None, *span, span=None)[0]

    found = jax.jit(jax.vmap(in_chunks, (None, 0, None, None)))(run, seeds, first, span)
    expected, _ = stepping.take_steps(run, first, stepping.RandomBlock.empty(run), *span)

    def compare(both, plain):
        assert both.dtype == plain.dtype
        np.testing.assert_allclose(both[1], plain, rtol=1e-8, atol=1e-11)

    jax.tree.map(compare, found, expected)

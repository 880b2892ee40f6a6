"""Pairwise descent with the user's p_ij."""

import re

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcd
from jaxcd import graphs
from jaxcd.rules import pairwise
from jaxcd.rules.catalogue import prepare_rule
from tests import coupled
from tests.cases import IRREGULAR, N

SHARES = np.arange(1.0, IRREGULAR.num_edges + 1)


def test_edges_are_drawn_as_often_as_asked():
    rule = prepare_rule(pairwise(probabilities=SHARES), coupled.bowls(None), IRREGULAR)
    words = np.random.default_rng(0).integers(2**32, size=100_000, dtype=np.uint32)
    edges = jax.jit(jax.vmap(lambda word: rule.draw_actor(IRREGULAR, None, word)))(words)
    counts = np.bincount(edges, minlength=len(SHARES))
    assert stats.chisquare(counts, SHARES / SHARES.sum() * len(edges)).pvalue > 1e-3


@pytest.mark.slow
def test_the_command_line_sweeps_them(sweep):
    """A ring that draws only one of its edges cannot converge."""
    line = "rule=pairwise problem=constrained_quadratic graph=ring n=4 steps=1000 seeds=2"
    runs = sweep(line, "rule.probabilities=[1,2,1,1],[1e12,1,1,1]").runs
    even, lopsided = runs.groupby("job").final_gap.max()
    assert even < 1e-10 < 1 < lopsided


@pytest.mark.parametrize(
    ("options", "graph", "words"),
    [
        ({"probabilities": [1, 0]}, IRREGULAR, "has 0 at edge 1"),
        ({"probabilities": "node"}, IRREGULAR, "probabilities=node: give a list"),
        ({"probabilities": [1, 2]}, IRREGULAR, "has 2 probabilities for"),
        ({"probabilities": SHARES}, graphs.clique(N), "use graph=complete"),
        ({"probabilities": SHARES, "selection": "greedy"}, IRREGULAR, "would ignore"),
    ],
)
def test_refusals(options, graph, words):
    with pytest.raises(jaxcd.InputError, match=re.escape(words)):
        prepare_rule(pairwise(**options), coupled.bowls(), graph)

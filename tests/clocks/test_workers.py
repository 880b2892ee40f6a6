"""Simulated workers, against a plain replay of their reads and landings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcd
from jaxcd import clocks, graphs, rules
from jaxcd.report.figures.speedup import draw_scaling
from jaxcd.report.figures.style import Canvas
from jaxcd.rules import pairwise
from tests import coupled
from tests.cases import N
from tests.coupled import FEATURES, TARGETS, A

STAR = graphs.star(N)


def test_double_locks_serialise_a_separable_problem():
    locked = clocks.workers(5, "double", duration=2.0)
    (live,) = coupled.walk(pairwise(), coupled.bowls(), STAR, locked, stops=[60])
    (alone,) = coupled.path(pairwise(), coupled.bowls(), STAR, clocks.workers(1), stops=[60])
    np.testing.assert_allclose(live.rule_state.point.x, alone, atol=1e-14)
    assert live.times.elapsed == 120  # every pair holds the hub


def test_without_locks_a_step_misses_the_other_workers_updates():
    """P workers that never wait move in rounds, and all read the x of the round's start."""
    problem, clock = coupled.regression("joint"), clocks.workers(4, "none")
    lives = list(coupled.walk(pairwise(0.5), problem, STAR, clock, stops=range(1, 41)))
    x = np.zeros(problem.start.shape)
    for k, live in enumerate(lives):
        if k % 4 == 0:
            gradient = (FEATURES.T @ (FEATURES @ x.ravel() - TARGETS) / len(TARGETS)).reshape(N, -1)
        ends = STAR.edges[live.edge]
        matrix, slope = coupled.side_by_side(A[ends]), gradient[ends].ravel()
        free = slope - np.linalg.pinv(matrix) @ matrix @ slope
        x[ends] -= 0.5 * free.reshape(2, -1) / problem.smoothness[ends].sum()
        np.testing.assert_allclose(live.rule_state.point.x, x, atol=1e-13)
        assert live.times.elapsed == k // 4 + 1


def test_an_svm_step_misses_the_updates_to_w_that_overlap_it():
    X, y = np.array([[1.0, 0], [0, 1], [2, 1], [1, 3]]), np.array([1, -1, 1, -1])
    problem, graph = jaxcd.problems.svm(X, y, C=9), graphs.complete(4)
    rule, disjoint = pairwise(selection="uniform"), np.int32([0, 5])

    def second_move(count):
        clock = clocks.workers(count)
        return coupled.path(rule, problem, graph, clock, activations=disjoint, stops=[2])[0, 2, 0]

    # The first move makes w = (1, -1), and z_2 - z_3 = (1, -2).
    assert second_move(2) == pytest.approx(2 / 5)
    assert second_move(1) == 0  # its pull, 2 - 3, points out of the box


def test_a_master_is_locked_again_behind_those_who_asked_first():
    """Replay the queue at each lock, with the pairs and masters that the run drew."""
    clock = clocks.workers(5, "single", duration=2.0)
    lives = list(coupled.walk(pairwise(0.3), coupled.bowls(), STAR, clock, stops=range(81)))
    holds, updates, idle, latest = [], [], np.zeros(5), {}
    x = np.zeros(coupled.CENTRES.shape)

    def landing(update):
        """When the holders that were queueing as it came back have all let go."""
        time = update["asked"]
        for node, asked, start in holds[update["holds"] :]:
            if node == update["master"]:
                if asked >= update["asked"]:
                    break
                time = max(time, start + 1)
        return time

    def hold(node, asked):
        start = max([asked] + [start + 1 for other, _, start in holds if other == node])
        holds.append((node, asked, start))
        landed = [
            each["change"][node]
            for each in updates
            if (landing(each) if each["master"] == node else each["asked"]) <= start
        ]
        return start + 1, coupled.CURVATURES[node] * (sum(landed) - coupled.CENTRES[node])

    for live in lives[1:]:
        worker = idle.argmin()
        master = live.times.own.masters[worker]
        ends = [master, STAR.edges[live.edge].sum() - master]
        between, own = hold(ends[0], idle[worker])
        end, other = hold(ends[1], between)
        matrix, slope, change = coupled.side_by_side(A[ends]), np.r_[own, other], 0 * x
        free = slope - np.linalg.pinv(matrix) @ matrix @ slope
        change[ends] = -0.3 * free.reshape(2, -1) / coupled.CURVATURES[ends].sum()
        latest[worker] = {"master": master, "asked": end, "holds": len(holds), "change": change}
        updates.append(latest[worker])
        x += change
        idle[list(latest)] = list(map(landing, latest.values()))
        np.testing.assert_array_equal(live.times.own.landings[:5], idle)
        np.testing.assert_allclose(live.rule_state.point.x, x, atol=1e-13)
    assert sum(landing(each) > each["asked"] for each in updates) > 10


@pytest.mark.slow
def test_single_locks_free_the_hub_for_half_of_each_update(sweep):
    """Half the edges of star + ring touch the hub, so it can serve 4 updates per unit of time."""
    line = "experiment=pairwise_fig2 n=100 graph=star_ring clock.locking=single clock.count=1,15"
    result = sweep(line)
    draw_scaling(result, Canvas(Path("scaling")))
    table = pd.read_csv("scaling.csv").set_index("workers")
    assert table.simulated_speedup[15] == pytest.approx(4, rel=0.05)
    assert result.runs.final_residual.max() < 1e-11
    assert Path("scaling.png").exists()


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (rules.su(), "only rule=pairwise"),
        (pairwise(selection="greedy"), "lock its pair before it reads"),
        (pairwise(staleness=2), "set staleness=0"),
    ],
)
def test_workers_refuse_what_they_cannot_simulate(rule, words):
    with pytest.raises(jaxcd.InputError, match=words):
        coupled.make_run(rule, coupled.bowls(), STAR, clocks.workers())

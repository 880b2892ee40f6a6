"""Which links are up, and how they are weighed."""

import numpy as np
import pytest

from jaxcd import InputError, graphs, networks
from jaxcd.checking.costs import padded
from jaxcd.protocol.tracing.handler import CONSTANTS
from tests.cases import IRREGULAR
from tests.networks import dense

STEPS, WHOLE = 4000, dense.adjacency(IRREGULAR)


def test_links_fail_independently_and_bursts_last():
    single, bursts = (
        dense.adjacencies(networks.links(0.3, burst).on(IRREGULAR), STEPS) for burst in (1, 10)
    )
    for up, burst in (single, 1), (bursts, 10):
        assert (up == up.transpose(0, 2, 1)).all()
        edges = up[:, *IRREGULAR.edges.T]
        assert edges.mean() == pytest.approx(0.7, abs=0.03)
        assert abs(np.corrcoef(edges.T) - np.eye(16)).max() < 0.2
        assert (np.diff(edges, axis=0) != 0).mean() == pytest.approx(2 * 0.3 * 0.7 / burst, rel=0.1)
    graph = networks.links(0.3).on(IRREGULAR)
    assert (dense.adjacencies(graph, STEPS, seed=1) != single).any()
    assert (dense.adjacencies(padded(graph), STEPS) == single).all()


def test_a_node_takes_all_its_links_down():
    up = dense.adjacencies(networks.nodes(0.2).on(graphs.complete(8)), STEPS)
    present = up.any(axis=1)
    assert (up == present[:, None] * present[:, :, None] * (1 - np.eye(8))).all()
    assert present.mean() == pytest.approx(0.8, abs=0.02)


def test_matchings_give_a_node_one_partner_and_every_edge_its_turn():
    up = dense.adjacencies(networks.matchings().on(IRREGULAR), STEPS)
    assert up.sum(axis=1).max() == 1
    np.testing.assert_allclose(up.mean(axis=0), WHOLE / 10, atol=0.025)


def test_one_peer_takes_the_neighbours_in_turn():
    up = dense.adjacencies(networks.one_peer().on(graphs.exponential(8)), 4)
    assert (up == [np.roll(np.eye(8), hop, axis=0) for hop in (1, 2, 4, 1)]).all()


def test_the_spectrum_follows_the_weights():
    laplacian = np.diag(WHOLE.sum(axis=1)) - WHOLE
    _, second, *_, largest = np.linalg.eigvalsh(laplacian)
    expected = {
        "metropolis": dense.metropolis(WHOLE),
        "lazy": (np.eye(12) + dense.metropolis(WHOLE)) / 2,
        "max_degree": dense.stochastic(WHOLE / 11),
        "best_constant": dense.stochastic(WHOLE * 2 / (second + largest)),
        "own": dense.stochastic(WHOLE / 20),
    }
    for name, matrix in expected.items():
        graph = networks.fixed(weights=name).on(IRREGULAR.replace(weights=np.full(16, 1 / 20)))
        found = [CONSTANTS[key](None, graph) for key in ("mixing_lowest", "mixing_second")]
        np.testing.assert_allclose(found, np.linalg.eigvalsh(matrix)[[0, -2]], atol=1e-12)


def test_a_network_that_changes_nothing_leaves_the_graph_alone():
    for network in networks.fixed(), networks.links(0.0), networks.fixed(weights="metropolis"):
        assert network.on(IRREGULAR) is IRREGULAR
    with pytest.raises(InputError, match=r"graph\.weighted=true"):
        networks.fixed(weights="own").on(IRREGULAR)
    with pytest.raises(InputError, match="below 1"):
        networks.links(1.0)

"""Graphs that keep their directions or their weights."""

import networkx as nx
import numpy as np
import pytest

from jaxcd import InputError, InputNotice, graphs
from jaxcd.graphs.directed import pairs_of
from jaxcd.graphs.files import summarize

ARCS = {(0, 1), (1, 2), (2, 0), (2, 3), (3, 2)}
W = np.array([[0.7, 0.3, 0], [0.3, 0.2, 0.5], [0, 0.5, 0.5]])


def arcs(graph):
    return set(map(tuple, pairs_of(graph).tolist()))


def test_generators():
    assert arcs(graphs.directed_ring(3)) == {(0, 1), (1, 2), (2, 0)}
    assert arcs(graphs.exponential(6)) == {(i, (i + h) % 6) for i in range(6) for h in (1, 2, 4)}
    drawn = [nx.DiGraph(arcs(graphs.random_digraph(20, 2, seed=seed))) for seed in range(5)]
    assert all(map(nx.is_strongly_connected, drawn))
    assert {degree for each in drawn for _, degree in each.out_degree} == {2}
    assert drawn[0].edges != drawn[1].edges


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.txt", lambda graph, path: nx.write_edgelist(graph, path, data=False)),
        ("a.graphml", nx.write_graphml),
        ("a.gml", nx.write_gml),
        ("a.npy", lambda graph, path: np.save(path, nx.to_numpy_array(graph, range(4)))),
    ],
)
def test_a_file_keeps_its_arcs(tmp_path, name, write):
    write(nx.DiGraph(sorted(ARCS)), tmp_path / name)
    graph = graphs.read(tmp_path / name, directed=True)
    assert arcs(graph) == ARCS
    assert summarize(graph) == "4 nodes, 5 arcs, out-degrees from 1 to 2"


def test_a_file_that_says_undirected_stays_so(tmp_path):
    nx.write_graphml(nx.path_graph(3), tmp_path / "a.graphml")
    with pytest.warns(InputNotice, match="every link goes both ways"):
        assert graphs.read(tmp_path / "a.graphml", directed=True).arcs is None


def test_networkx_keeps_directions_on_request_and_the_largest_part_is_strong():
    source = nx.DiGraph([*ARCS, (-1, 0), (3, 4)])
    assert graphs.from_networkx(source).arcs is None
    part = graphs.from_networkx(source, directed=True, largest_component=True)
    assert (arcs(part), part.names) == (ARCS, [0, 1, 2, 3])


def test_own_weights_are_read(tmp_path):
    np.savetxt(tmp_path / "w.csv", W, delimiter=",")
    (tmp_path / "e.csv").write_text("source,target,weight\nb,c,0.5\nb,a,0.3\n")
    found = [graphs.read(tmp_path / name, weighted=True) for name in ("w.csv", "e.csv")]
    for graph in *found, graphs.from_networkx(nx.from_numpy_array(W), weight="weight"):
        np.testing.assert_allclose(graph.weights, [0.3, 0.5])


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("a,b,1\nb,c,1", "eigenvalue -2"),
        ("a,b,0.2\nb,c,-0.2", "from b to c has no positive weight"),
        ("a,b,0.2\nb,a,0.3\nb,c,0.1", "two different weights"),
        ("a,b,0.2\na,a,0.3\nb,c,0.1", "at node a sum to 0.5"),
    ],
)
def test_weights_that_are_no_mixing_matrix_are_refused(tmp_path, rows, complaint):
    (tmp_path / "e.csv").write_text(f"source,target,weight\n{rows}\n")
    with pytest.raises(InputError, match=complaint):
        graphs.read(tmp_path / "e.csv", weighted=True)

"""Each link's delay, from files as networkx, SciPy and spreadsheets write them."""

import networkx as nx
import numpy as np
import pytest
import scipy.io

from jaxcd import InputError, InputNotice, graphs

LINKS = [(3, 1, 0.5), (0, 1, 2.0), (2, 3, 7.0), (1, 2, 4.0)]
EXPECTED = [2.0, 4.0, 0.5, 7.0]  # of (0, 1), (1, 2), (1, 3) and (2, 3)


def network(name):
    graph = nx.empty_graph(4)
    graph.add_weighted_edges_from(LINKS, name)
    return graph


def table(header):
    rows = "".join(f"{a},{b},9,{delay}\n" for a, b, delay in LINKS)
    return lambda _, path: path.write_text(header + rows)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (nx.write_graphml, "latency"),
        (nx.write_gml, "latency"),
        (nx.write_edgelist, "latency"),
        (nx.write_weighted_edgelist, "weight"),
        (nx.write_pajek, "weight"),
        (lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)), "weight"),
        (lambda graph, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph)), "weight"),
        (table("source,target,cost,latency\n"), "latency"),
        (table(""), 4),
    ],
)
def test_formats(tmp_path, write, name):
    path = tmp_path / "net.mtx"
    write(network(str(name)), path)
    assert graphs.read(path.rename(tmp_path / "net"), delay=name).delays.tolist() == EXPECTED


def test_networkx_and_the_largest_component():
    graph = network("km")
    graph.add_edge(-1, -2, km=99)
    assert (
        graphs.from_networkx(graph, largest_component=True, delay="km").delays.tolist() == EXPECTED
    )


def test_an_edge_listed_twice_takes_the_larger(tmp_path):
    (tmp_path / "net").write_text("a b 1\nb a 3\nb c 2\nc c 9\n")
    with pytest.warns(InputNotice) as notices:
        assert graphs.read(tmp_path / "net", delay="weight").delays.tolist() == [3, 2]
    assert "largest weight" in str(notices[-1].message)


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("source,target,latency\n0,1,2\n1,2,\n", "latency", "line 3 has an edge without latency"),
        ("source,target,latency\n0,1,2\n1,2,-1\n", "latency", "line 3 has '-1' as latency"),
        ("source,target,latency\n0,1,2\n1,2,1\n", "latancy", "did you mean latency"),
        ("0 1 2\n1 2 1\n", 2, "column of nodes"),
    ],
)
def test_refused(tmp_path, text, name, expected):
    (tmp_path / "net").write_text(text)
    with pytest.raises(InputError, match=expected):
        graphs.read(tmp_path / "net", delay=name)


def test_a_real_attribute_that_some_edges_lack(real_file):
    with pytest.raises(InputError, match=r"line \d+ has an edge without LinkSpeedRaw"):
        graphs.read(real_file("Geant2012.graphml"), delay="LinkSpeedRaw")

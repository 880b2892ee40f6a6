"""The records that the readers return, before they become a Graph or a Dataset."""

import gzip

import numpy as np

from jaxcd import files
from jaxcd.io.graphs import read_graph
from jaxcd.io.graphs.source import GraphOptions
from jaxcd.io.tables import read_table
from jaxcd.io.tables.columns import TableOptions
from tests.files import save


def test_a_disconnected_graph_is_read_as_sorted_edges_with_their_delays(tmp_path):
    path, notes = save(tmp_path, "from,to,km\nd,c,4\nb,a,1\na,b,2\na,a,9\n"), []
    graph = read_graph(path, GraphOptions(delay="km"), notes)
    assert graph.names == ["a", "b", "c", "d"]
    assert graph.edges.tolist() == [[0, 1], [2, 3]]
    assert graph.delays.tolist() == [2, 4]
    assert notes[0] == "dropped 1 self-loop and 1 repeated or reversed edge"


def test_a_table_keeps_its_missing_values_categories_and_lines(tmp_path):
    path = save(tmp_path, "size,colour,y\n1.5,red,0\n\n,blue,1\n")
    table = read_table(path, TableOptions(), [])
    assert table.X[0, 0] == 1.5
    assert np.isnan(table.X[1, 0])
    assert [table.categories[1][int(code)] for code in table.X[:, 1]] == ["red", "blue"]
    assert table.lines.tolist() == [2, 4]


def test_the_released_helper_unpacks_a_file(tmp_path):
    assert files.read_bytes(save(tmp_path, gzip.compress(b"1 2"))) == b"1 2"

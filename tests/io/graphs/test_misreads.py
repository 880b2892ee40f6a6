"""Files that pass for a plain edge list and are something else."""

import io
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from jaxcd import InputError, graphs, limits
from jaxcd.io.graphs.formats import FORMATS
from jaxcd.io.graphs.source import GraphSource
from tests.files import complaint, noting, save
from tests.io.graphs.test_graph_files import NAMED, NUMBERED, edges

CASES = Path(__file__).with_name("cases")
ENTITY = '<!DOCTYPE g [<!ENTITY a "b">]>'


@pytest.mark.parametrize(
    ("name", "nodes", "count", "note"),
    [
        ("konect_bipartite.tsv", 6, 5, ""),
        ("pandas_default_header.csv", 5, 5, "graph.header=true skips it"),
        ("hash_source.csv", 5, 4, "line 2"),
        ("name_case.csv", 5, 5, "'Graz' and 'GRAZ' differ only in case"),
        ("trivial.tgf", 3, 2, ""),
        ("grid_tuples.edgelist", 9, 12, ""),
        ("metis_regular.graph", 12, 24, ""),
        ("ring.adjlist", 4, 4, ""),
        ("r_write_table_edges.txt", 4, 6, "columns 2 and 3"),
        ("r_write_csv_matrix.csv", 5, 5, ""),
        ("boolean_matrix.csv", 5, 5, ""),
        ("cytoscape.sif", 4, 4, ""),
        ("zero_weights.csv", 4, 3, "dropped 3 edges of weight 0"),
        ("id_column_first.csv", 4, 5, "columns 2 and 3"),
        ("edge_index.csv", 12, 12, "two rows"),
        ("sndlib_native.txt", 3, 2, ""),
        ("two_mode.net", 5, 4, ""),
        ("sizes_in_comment.mtx", 3, 2, ""),
        ("sparse_matrix.npz", 5, 5, ""),
    ],
)
def test_ordinary_files_under_any_name(tmp_path, name, nodes, count, note):
    for path in (CASES / name, save(tmp_path, (CASES / name).read_bytes())):
        graph, notes = noting(graphs.read, path)
        assert (graph.n, graph.num_edges) == (nodes, count)
        assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        ("% bip\n1 1\n2 1\n", "left 1-right 1 left 2-right 1", ""),
        ("% sym\n1 2 3\n2 3 1\n3 1 2\n", "1-2 1-3 2-3", "other columns"),
        ("# id,source,target\n7,a,b\n8,b,c\n", NAMED, "columns 2 and 3"),
        ("Unnamed: 0,p,q\n0,a,b\n1,b,c\n", NAMED, "columns 2 and 3"),
        ("name,bus0,bus1\nx,a,b\ny,b,c\n", NAMED, "columns 2 and 3"),
        ("caller,callee,from_day,to_day\n0,1,4,5\n1,2,5,6\n", NUMBERED, "columns 1 and 2"),
        ("from to\n1 2 0.5\n2 3 0.5\n", "1-2 2-3", "columns 1 and 2"),
        ("source,target\na,b\n#a,c\nb,c\n", NAMED, "took line 3"),
        ("source,target\n#a,#b\n", "#a-#b", "line 2"),
        ("title\n% Bip\n1 1\n", "left 1-right 1", "skipped line 1"),
        ("user,item\n1,1\n1,2\n", "1-2", "% bip"),
        ("a->b\nb -- c;\n", NAMED, "columns 1 and 3"),
        ("New York -> Rio\n", "New York-Rio", "columns 1 and 3"),
        ("b -> a, c\na -> b\n", NAMED, "dropped 1 repeated"),
        ("node,n1,n2\n0,1,2\n1,0,2\n2,0,1\n", "0-1 0-2 1-2", "skipped line 1"),
        ("#cats,a\na,b\nb,c\n", NAMED, "took line 1 ('#cats,a') for a comment"),
        ("0,1\n0,2\n2,1\n", "0-1 0-2 1-2", "header that pandas writes"),
        ("0 1 0\n1 2 7\n", NUMBERED, "kept 1 edge with what may be weight 0"),
        ("u,v,weight\n0,1,0\n1,2,0\n", NUMBERED, "kept 2 edges"),
        ("0 1\n#\n1 2\n", NUMBERED, ""),
        ("# a\nb 0.5\n# b\nc 2\n", NAMED, "weights"),
        ("# one\n0 1\n# two\n1 2\n", NUMBERED, ""),
        ("3 3\n1 2\n2 3\n3 1\n", "1-2 1-3 2-3", "self-loop"),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}',
            "a-b",
            "",
        ),
        ("LEDA.GRAPH\nvoid\nvoid\n-2\n2\n|{}|\n|{}|\n# Edges\n1\n1 2 0 |{}|\n", "1-2", ""),
        ("[[0, 1], [1, 2]]", NUMBERED, ""),
    ],
)
def test_read(tmp_path, content, expected, note):
    graph, notes = noting(graphs.read, save(tmp_path, content))
    assert edges(graph) == expected
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ((CASES / "brace_on_next_line.dot").read_text(), "DOT"),
        ("LEDA.GRAPH\nvoid\n", "LEDA"),
        ("0,0,1\n1,1,2\n2,2,3\n3,3,0\n4,0,2\n", "graph.columns=[2,3]"),
        ("2 3 4\n1 3 4\n1 2 4\n1 2 3\n", "first node's neighbours"),
        ("a\tb,c\nb\ta,c\nc\ta,b\n", "neighbours in one cell"),
        ("no,yes,no\nyes,no,yes\nno,yes,no\n", "graph.format=adjacency"),
        (",a,b,c,d\n1,0,1,0,1\n2,1,0,1,0\n3,0,1,x,1\n4,1,0,1,0\n", "graph.format"),
        ("e1,a,b\ne2,b,c\n", "graph.columns=[2,3]"),
        ("a likes b\nb likes c\n", "graph.columns=[1,3]"),
        ("left,right\na,b\nb,c\n", "graph.header"),
        ("a,b\nb,c\nC,d\nd,e\n", "differ only in case"),
        ("".join(f"{k}.5 {k}.7\n" for k in range(9)), "graph.header"),
        ("".join(f"{k} {k + 50}\n" for k in range(9)), "may be misread"),
        ("4 5\n2 4\n1 3 4 2\n2 4\n1 3\n", "METIS"),
        ("p edge 9 8\ne 1 2\n", "cut short"),
        ("p edge 2 1\ne 1 3\n", "line 2 is no DIMACS edge"),
        ("p edge 100000000000 1\n", "the limit"),
        ("?SNDlib\nNODES (\n A\n", "never closed"),
        ("*Vertices 3 1\n*Matrix\n1\n", "short of 1 x 2"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "without a source or a target"),
        ("[" * 10**5, "not valid JSON"),
        (f"{ENTITY}<gexf>&a;</gexf>", "XML entity"),
        (f"{ENTITY}<network>&a;</network>", "XML entity"),
    ],
    ids=lambda value: value[:20],
)
def test_refused_without_advice_to_keep_a_part(tmp_path, content, expected):
    message = complaint(graphs.read, save(tmp_path, content))
    assert expected in message
    assert "largest_component" not in message


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("x,p,q\nz,a,b\nz,b,c\n", ["p", "q"]),
        ("# x p q\nz a b\nz b c\n", ("q", 2)),
        ("a likes b\nb likes c\n", (1, 3)),
        ('"p" "q"\n"1" "a" "b"\n"2" "b" "c"\n', ["p", "q"]),
        ("id,source,target\n1,a,b\n2,b,c\n", [2, 3]),
    ],
)
def test_columns(tmp_path, content, columns):
    assert edges(graphs.read(save(tmp_path, content), columns=columns)) == NAMED


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("p", "must be two names"),
        ([0, 1], "numbers from 1"),
        ([1, 4], "two of the 3 columns"),
        (["start", 1], "two of the 3 columns"),
        (["start", "stop_"], "choose from 'start', 'stop', 'km'"),
    ],
)
def test_bad_columns(tmp_path, columns, expected):
    path = save(tmp_path, "start,stop,km\na,b,1\n")
    assert expected in complaint(graphs.read, path, columns=columns)


def test_arrays_that_hold_no_one_graph(tmp_path, monkeypatch):
    def refusal(write, *args):
        write(file := io.BytesIO(), *args)
        return complaint(graphs.read, save(tmp_path, file.getvalue()))

    assert "pickled" in refusal(np.save, np.array([[0, 1], [1, None]]))
    assert "6 x 9" in refusal(np.save, np.ones((6, 9)))
    assert "not whole numbers" in refusal(np.save, np.full((6, 2), 0.5))
    assert "'P', 'Q'" in refusal(savemat, {"P": np.eye(3), "Q": np.eye(3)})
    monkeypatch.setattr(limits, "EDGES", 5)
    assert "the limit is 5" in refusal(np.save, np.ones((6, 6)))
    assert "the limit is 5" in refusal(np.save, np.ones((6, 2)))


@pytest.mark.parametrize(
    ("format", "content"),
    [
        ("edges", "source,target,weight\n1,2,0.5\n3,2,4\n"),
        ("adjacency", "0 0.5 0\n0 0 0\n0 4 0\n"),
        ("pajek", "*Vertices 3\n*Arcs\n1 2 0.5\n3 2 4\n"),
        ("dimacs", "p sp 3 2\na 1 2 0.5\na 3 2 4\n"),
        (
            "gml",
            "graph [ directed 1 edge [ source 1 target 2 value 0.5 ] "
            "edge [ source 3 target 2 weight 4 ] ]",
        ),
    ],
)
def test_edge_lists_keep_directions_and_weights(format, content):
    edge_list = FORMATS[format].read(GraphSource(format, text=content, suffix="", notes=[]))
    assert edge_list.pairs.tolist() == [[0, 1], [2, 1]]
    assert edge_list.weights.tolist() == [0.5, 4]
    assert np.all(edge_list.directed)


@pytest.mark.parametrize("columns", [None, [1, 3]])
def test_names_with_spaces_as_networkx_writes_them_are_refused(columns, tmp_path):
    (path := tmp_path / "cities").write_text("San Jose San Diego {}\nSan Diego El Paso {}\n")
    with pytest.raises(InputError, match=r"line 1 has spaces in its names.*delimiter"):
        graphs.read(path, columns=columns)

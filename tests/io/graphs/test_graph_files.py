import io

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite

from jaxcd import graphs
from tests.files import SAVINGS, complaint, noting, save

NUMBERED, NAMED = "0-1 1-2", "a-b b-c"
BANNER = "%%MatrixMarket matrix coordinate"
GML = "graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ]\n{} ]"
GML_EDGES = "edge [ source 0 target 1 ] edge [ source 2 target 1 ]"
GRAPHML = '<graphml><graph>\n<node id="a"/><node id="b"/>{}</graph></graphml>'


def edges(graph):
    return " ".join(f"{graph.names[a]}-{graph.names[b]}" for a, b in graph.edges.tolist())


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        ("a#1 b\nb c\n", "a#1-b b-c", ""),
        ("0 1 0.5\n1 2 2.0\n", NUMBERED, "ignored the other columns of 2 lines"),
        ("0 1 0,5\n1 2 2,0\n", NUMBERED, "ignored the other columns"),
        ("0 1\n1 2 5\n0 2 3\n", "0-1 0-2 1-2", "other columns"),
        ("0 2\n1 2\n", "0-2 1-2", ""),
        ("10 9\n9 2\n", "2-9 9-10", ""),
        ("007 7\n7 8\n", "007-7 7-8", ""),
        ("0.0,1.0\n1,2.000e+00\n", NUMBERED, ""),
        ("0 1\n1 0\n1 1\n1 2\n1 2\n", NUMBERED, "dropped 1 self-loop and 2 repeated or reversed"),
        ("# c\n% d\n0 1 # e\n1\t2\n", NUMBERED, ""),
        ("0 1\n1,2\n0 1\n", NUMBERED, "dropped 1 repeated"),
        ("0 1\t5\t6\n1 2\t7\t8\n", NUMBERED, "other columns"),
        ("0 1 {'a': 1, 'b': 2}\n1 2 {'a': 1, 'b': 2}\n", NUMBERED, "other columns"),
        ("0 1 0.5\n1 2 2.0\n2 0 1.0\n", "0-1 0-2 1-2", "other columns"),
        ("Source,Target,Type\ra,b,Undirected\rb,c,Undirected\r", NAMED, "other columns"),
        ("source,target,weight\n0,1,1\n1,0,1\n1,2,1\n", NUMBERED, "other columns"),
        ("Id;Target;Source\n7;a;b\n8;b;c\n", NAMED, "columns 3 and 2"),
        (",x,y\n0,a,b\n1,b,c\n", NAMED, "columns 2 and 3"),
        ("node_1,node_2\na,b\nb,c\n", NAMED, ""),
        ("left,right\n0,1\n1,2\n", NUMBERED, "skipped line 1"),
        ("left,right,km\na,b,5\nb,c,6\n", NAMED, "skipped line 1"),
        ("My links,,\n,,\nfrom,to,\na,b,\nb,c,\n,,\n", NAMED, "skipped line 1"),
        ("https://example.org/a?b=c\n0 1\n1 2\n", NUMBERED, "skipped line 1"),
        ("https://example.org/a\na b\nb c\n", NAMED, "skipped line 1"),
        ("from https://example.org\n0 1\n1 2\n", NUMBERED, "skipped line 1"),
        ("u v\nv w\n", "u-v v-w", ""),
        ("u v\n", "u-v", ""),
        ("hub gate\n1 2\n2 3\n3 hub\n", "1-2 2-3 3-hub gate-hub", "as node names"),
        ("3 2\n2 1\n1 0\n", "0-1 1-2 2-3", "could count the nodes"),
        ('"New York" NA\nNA "Rio, BR"\n', "NA-New York NA-Rio, BR", ""),
        ("New York\tNA\nNA\tRio\n", "NA-New York NA-Rio", ""),
        ("<b>x</b> =1+1\n=1+1 $a_$\n", "$a_$-=1+1 <b>x</b>-=1+1", ""),
        ("é a\ne\u0301 b\n", "a-é b-é", ""),
        ("0 1 0\n1 0 1\n0 1 0\n", NUMBERED, ""),
        ("0;2,5;0\n2,5;0;1\n0;1;0\n", NUMBERED, "weights"),
        ("0,1,0\n0,0,1\n0,0,0\n", NUMBERED, ""),
        ("0,1,2\n0,1,0\n1,0,1\n0,1,0\n", NUMBERED, ""),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", NAMED, ""),
        (",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n", NAMED, ""),
        ("a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n", NAMED, ""),
        ("id,0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", NUMBERED, ""),
        (f"{BANNER} pattern symmetric\n3 3 2\n2 1\n3 2", "1-2 2-3", ""),
        (f"{BANNER[1:]} real general\n3 3 3\n1 2 5\n3 2 1\n1 3 0\n", "1-2 2-3", "weights"),
        ("*Vertices 3\n*Arcs\n1 2\n% c\n*Edgeslist\n2 3\n", "1-2 2-3", "directions"),
        ('*vertices 3\n1 "a"\n2 b\n3 "c" 0.1\n*Matrix\n0 1 0\n0 0 1\n0 0 0\n', NAMED, ""),
        (GML.format(GML_EDGES * 2), NUMBERED, "dropped 2 repeated"),
        (GML.format(f'note "a ] #" directed 1 {GML_EDGES}'), NUMBERED, "directions"),
        (GRAPHML.format('<edge source="b" target="a"><data><node/></data></edge>'), "a-b", ""),
    ],
)
def test_small_files(tmp_path, content, expected, note):
    graph, notes = noting(graphs.read, save(tmp_path, content))
    assert edges(graph) == expected
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "empty"),
        ("# only\n", "every line is a comment"),
        ("source,target\n", "no edges"),
        ("0 0\n", "no edges"),
        ("0 1\n1 2\n3 4\n", "2 components of 3, 2 nodes: set graph.largest_component=true"),
        ("a,b\n\nb,\n", "line 3 names one node"),
        ('a,b\nb,"c\nc,d\n', "line 2 opens a quote"),
        ("a #b\n#b c\n", "line 2 could be a comment"),
        ("0 1 2 3\n1 2 3\n2 3\n", "line 1 may list a node's neighbours"),
        ("0 1 0\n1 0\n0 1 0\n1 1 1\n", "graph.format=edges"),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n", "3 rows and 4 columns"),
        (",a,b,c\na,0,1,0\nb,1,0,x\nc,0,1,0\n", "line 3 is not a row of 3 numbers"),
        (",a,b,c\na,0,1,0\nB,1,0,1\nc,0,1,0\n", "line 3 matches no column"),
        ("0 1.5 0 0\n1.5 0 2 0\n0 2 0 1\n", "set graph.format=adjacency"),
        (f"{BANNER} real general\n2 2 1\n1 2 0,5\n", "line 3 has '1 2 0,5'"),
        ('{"nodes": [1, 2]}', "JSON"),
        ("graph G {\na -- b\n}", "DOT"),
        ("<!DOCTYPE html><html></html>", "not 'graphml'"),
        (GRAPHML.format("<edge"), "line 2"),
        (GRAPHML.format('<edge source="a" target="z"/>'), "'z', which is not declared"),
        (GRAPHML.format("<hyperedge/>"), "line 2 has a hyperedge"),
        (GRAPHML.format("</graph><graph>"), "second graph"),
        (GML.format("edge [ source 0 ]"), "line 2 has an edge without"),
        (GML.format("edge [ source 0 target 1"), "never closed"),
        (GML.format("node [ id 1 ]"), "line 2 has a node whose id"),
        (GML.format("edge [ source 0 target 1 ]"), "components of 2, 1 nodes"),
        ("*Vertices 2\n*Edges\n0 1\n", "line 3 names vertex '0'"),
        ("*Vertices 2\n*Matrix\n0 1\n", "short of 2 x 2"),
        (f"{BANNER} pattern general\n2 3 1\n1 2\n", "2 x 3"),
        (f"{BANNER} pattern general\n3 3 3\n1 2\n2 3\n", "not valid Matrix Market"),
        (f"{BANNER} pattern general\n3 3 1\n1 4\n", "Line 3"),
        ("0 1\n1 \0\n", "line 2 holds the control character"),
        ("é a\n".encode() + "a è\n".encode("cp1252"), "line 2 is not UTF-8"),
        (SAVINGS["gzip"]("0 1\n")[:-6], "not valid gzip"),
        (b"PK\x03\x04", "unpack it"),
    ],
)
def test_bad_files(tmp_path, content, expected):
    path = save(tmp_path, content)
    message = complaint(graphs.read, path)
    assert message.startswith(f"{path}: ")
    assert expected in message


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("left,right\na,b\nb,c\n", {"header": True}, NAMED),
        ("3 4\n0 1\n1 2\n2 1\n1 0\n", {"header": True}, NUMBERED),
        ("0 1 1\n1 2 3\n1 3 1\n", {"format": "edges"}, "0-1 1-2 1-3"),
        ("0 1 1\n1 2 3\n1 3 1\n", {"format": "adjacency"}, "0-1 0-2 1-2"),
        ("北京 上海\n".encode("gbk"), {"encoding": "gbk"}, "上海-北京"),
        ("5 6\n0 1\n1 2\n", {"largest_component": True}, NUMBERED),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(tmp_path, content, options, expected):
    path = save(tmp_path, content)
    assert f"graph.{next(iter(options))}" in complaint(graphs.read, path)
    assert edges(noting(graphs.read, path, **options)[0]) == expected


def test_an_option_with_no_effect_is_refused(tmp_path):
    path = save(tmp_path, GML.format(GML_EDGES))
    assert "header=True: gml has no header" in complaint(graphs.read, path, header=True)


def matrix_market(graph):
    file = io.BytesIO()
    mmwrite(file, nx.to_scipy_sparse_array(graph, sorted(graph)))
    return file.getvalue().decode().splitlines()


WRITERS = {
    "edges": nx.generate_edgelist,
    "csv": lambda graph: ["Source,Target", *nx.generate_edgelist(graph, ",", data=False)],
    "tsv": lambda graph: nx.generate_edgelist(graph, "\t", data=False),
    "graphml": nx.generate_graphml,
    "gml": nx.generate_gml,
    "pajek": nx.generate_pajek,
    "labelled matrix": lambda graph: nx.to_pandas_adjacency(graph).to_csv().splitlines(),
    "matrix": lambda graph: [
        " ".join(map(str, row)) for row in nx.to_numpy_array(graph, sorted(graph))
    ],
    "matrix market": matrix_market,
}


@pytest.mark.parametrize("writer", WRITERS)
def test_random_graphs_round_trip_in_any_order(tmp_path, writer):
    rng = np.random.default_rng(0)
    for saving in [*SAVINGS.values()] * 4:
        n = int(rng.integers(2, 25))
        pairs = [(node, rng.integers(node)) for node in range(1, n)]
        pairs += [rng.choice(n, 2, replace=False) for _ in range(rng.integers(n))]
        numbers = rng.choice(rng.choice([n, 10**12]), n, replace=False).tolist()
        names = sorted(numbers if rng.random() < 0.5 else [f"né#{number}" for number in numbers])
        listed = [rng.permutation(pair) for pair in rng.permutation(pairs)]
        theirs = nx.Graph([(names[a], names[b]) for a, b in listed])
        text = "\n".join(WRITERS[writer](theirs)) + "\n"
        graph, _ = noting(graphs.read, save(tmp_path, saving(text)))
        assert graph.edges.tolist() == np.unique(np.sort(pairs), axis=0).tolist(), text
        assert writer.startswith("matrix") or graph.names == names


@pytest.mark.parametrize(
    ("name", "nodes", "count", "note"),
    [
        ("Geant2012.graphml", 40, 61, ""),
        ("Cogentco.gml", 197, 243, "dropped 2 repeated"),
        ("DialtelecomCz.graphml", 138, 151, "138 of 193 nodes"),
        ("ca-GrQc.txt", 4158, 13422, "4,158 of 5,242 nodes and 13,422 of 14,484 edges"),
        ("power.gml", 4941, 6594, ""),
        ("out.opsahl-powergrid", 4941, 6594, "ignored the other columns"),
        ("chesapeake.mtx", 39, 170, ""),
        ("dolphins.net", 62, 159, ""),
    ],
)
def test_real_files_under_any_name(real_file, tmp_path, name, nodes, count, note):
    for path in (real_file(name), save(tmp_path, real_file(name).read_bytes())):
        graph, notes = noting(graphs.read, path, largest_component=True)
        assert (graph.n, graph.num_edges) == (nodes, count)
        assert note in notes if note else not notes


def test_real_disconnected_files(real_file):
    assert "56 components of 138, 1" in complaint(graphs.read, real_file("DialtelecomCz.graphml"))
    assert "355 components of 4158, " in complaint(graphs.read, real_file("ca-GrQc.txt"))

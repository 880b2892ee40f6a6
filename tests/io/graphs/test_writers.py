"""Files as networkx, pandas, NumPy, SciPy, R and others write them by default."""

import json
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from jaxcd import graphs
from tests.files import complaint, noting


def weighted(graph, draw):
    graph = graph.copy()
    for _, _, data in graph.edges(data=True):
        data["weight"] = draw()
    return graph


RNG = np.random.default_rng(0)
SPARSE = nx.connected_watts_strogatz_graph(14, 4, 0.5, seed=1)
GRAPHS = {
    "ring": nx.cycle_graph(7),
    "path": nx.path_graph(6),
    "star": nx.star_graph(5),
    "complete": nx.complete_graph(5),
    "regular": nx.circulant_graph(12, [1, 2]),
    "sparse": SPARSE,
    "counts": weighted(SPARSE, lambda: int(RNG.integers(1, 9))),
    "fractions": weighted(SPARSE, lambda: round(RNG.uniform(0.1, 3), 2)),
    "words": nx.relabel_nodes(SPARSE, lambda node: "abcdefghijklmn"[node] + "ville"),
}


def text(make):
    return lambda graph, path: path.write_text(make(graph))


def binary(write):
    def to_path(graph, path):
        with path.open("wb") as file:
            write(file, graph)

    return to_path


def edge_frame(graph):
    return nx.to_pandas_edgelist(graph)


def bare_frame(graph):
    return pd.DataFrame(numbered(graph) + 1)


def numbered(graph):
    return np.array(nx.convert_node_labels_to_integers(graph, ordering="sorted").edges)


def dense(graph):
    return nx.to_numpy_array(graph, sorted(graph))


def sparse(graph):
    return nx.to_scipy_sparse_array(graph, sorted(graph))


def as_r(rows, names, separator):
    """write.csv has an empty name above the row names, and write.table has none."""

    def line(cells):
        return separator.join(f'"{c}"' if isinstance(c, str) else f"{c:g}" for c in cells) + "\n"

    top = [""] * (separator == ",") + (names or [f"V{k + 1}" for k in range(len(rows[0]))])
    return line(top) + "".join(line([str(k + 1), *row]) for k, row in enumerate(rows))


def metis(graph, code=""):
    graph, flags = nx.convert_node_labels_to_integers(graph, 1, "sorted"), code.split()[:1]
    sizes, node_weights, edge_weights = map(int, "".join(flags).zfill(3))
    start = ["3"] * (sizes + node_weights * int("".join(code.split()[1:]) or 1))
    rows = [start + [f"{b}{' 2' * edge_weights}" for b in graph[a]] for a in sorted(graph)]
    return f"% a\n{len(graph)} {graph.size()} {code}\n" + "".join(f"{' '.join(r)}\n" for r in rows)


def dimacs(graph, problem, line):
    edges = numbered(graph) + 1
    lines = "".join(line.format(*edge) for edge in edges)
    return f"c a remark\np {problem} {len(graph)} {lines.count(chr(10))}\n{lines}"


def sndlib_xml(graph):
    nodes = "".join(f'<node id="{a}"><coordinates><x>1</x></coordinates></node>' for a in graph)
    ends = "<source>{}</source><target>{}</target>"
    links = "".join(f"<link>{ends.format(*edge)}</link>" for edge in graph.edges)
    demands = "".join(f"<demand>{ends.format(*pair)}</demand>" for pair in nx.non_edges(graph))
    return (
        '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"><networkStructure>'
        f"<nodes>{nodes}</nodes><links>{links}</links></networkStructure>"
        f"<demands>{demands}</demands></network>"
    )


WRITERS = {
    **{
        name: getattr(nx, f"write_{name}")
        for name in ("adjlist", "multiline_adjlist", "edgelist", "weighted_edgelist", "gexf", "gml")
    },
    "graphml": nx.write_graphml,
    "pajek": nx.write_pajek,
    "adjlist with commas": partial(nx.write_adjlist, delimiter=","),
    "edgelist with commas": partial(nx.write_edgelist, delimiter=","),
    "bare adjlist": text(lambda g: "\n".join(nx.generate_adjlist(g))),
    "both ways": text(lambda g: "".join(f"{a} {' '.join(map(str, g[a]))}\n" for a in g)),
    "colons": text(lambda g: "".join(f"{a}: {list(g[a])}\n" for a in g)),
    "arrows": text(lambda g: "".join(f"{a} -> {b}\n" for a, b in g.edges)),
    "printed pairs": text(lambda g: "\n".join(map(str, g.edges))),
    "node-link": text(lambda g: json.dumps(nx.node_link_data(g, edges="edges"))),
    "older node-link": text(lambda g: json.dumps(nx.node_link_data(g, edges="links"), indent=1)),
    "adjacency json": text(lambda g: json.dumps(nx.adjacency_data(g))),
    "cytoscape json": text(lambda g: json.dumps(nx.cytoscape_data(g))),
    "pandas edges": text(lambda g: edge_frame(g).to_csv()),
    "pandas edges, no index": text(lambda g: edge_frame(g).to_csv(index=False)),
    "pandas edges, spaces": text(lambda g: edge_frame(g).to_csv(sep=" ")),
    "pandas edges, own names": text(lambda g: nx.to_pandas_edgelist(g, "p", "q").to_csv()),
    "pandas edges, buses": text(
        lambda g: nx.to_pandas_edgelist(g, "fbus", "tbus").to_csv(index_label="id")
    ),
    "pandas unnamed edges": text(lambda g: bare_frame(g).to_csv()),
    "pandas two rows": text(lambda g: bare_frame(g).T.to_csv()),
    "pandas matrix": text(lambda g: nx.to_pandas_adjacency(g).to_csv()),
    "pandas matrix, no index": text(lambda g: nx.to_pandas_adjacency(g).to_csv(index=False)),
    "pandas matrix, no header": text(lambda g: nx.to_pandas_adjacency(g).to_csv(header=False)),
    "pandas booleans": text(lambda g: (nx.to_pandas_adjacency(g) > 0).to_csv()),
    "pandas bare booleans": text(lambda g: pd.DataFrame(dense(g) > 0).to_csv(index=False)),
    "pandas gaps": text(lambda g: nx.to_pandas_adjacency(g, nonedge=np.nan).to_csv()),
    "pandas bare gaps": text(
        lambda g: nx.to_pandas_adjacency(g, nonedge=np.nan).to_csv(index=False, header=False)
    ),
    "pandas all pairs": text(lambda g: nx.to_pandas_adjacency(g).stack().to_csv(header=False)),
    "savetxt matrix": lambda g, path: np.savetxt(path, dense(g)),
    "savetxt laplacian": lambda g, path: np.savetxt(path, np.diag(dense(g).sum(1)) - dense(g)),
    "savetxt edges": lambda g, path: np.savetxt(path, numbered(g)),
    "savetxt two rows": lambda g, path: np.savetxt(path, numbered(g).T),
    "npy matrix": binary(lambda file, g: np.save(file, dense(g))),
    "npy booleans": binary(lambda file, g: np.save(file, dense(g) > 0)),
    "npy edges": binary(lambda file, g: np.save(file, np.array(g.edges))),
    "npy two rows": binary(lambda file, g: np.save(file, numbered(g).T)),
    "savez": binary(lambda file, g: np.savez(file, adj=dense(g), x=np.ones((len(g), 3)))),
    "save_npz": binary(lambda file, g: scipy.sparse.save_npz(file, sparse(g))),
    "savemat": binary(lambda file, g: scipy.io.savemat(file, {"G": dense(g), "n": len(g)})),
    "SuiteSparse": binary(lambda file, g: scipy.io.savemat(file, {"Problem": {"A": sparse(g)}})),
    "mmwrite": binary(lambda file, g: scipy.io.mmwrite(file, sparse(g))),
    "mmwrite dense": binary(lambda file, g: scipy.io.mmwrite(file, dense(g))),
    "xlsx edges": binary(lambda file, g: edge_frame(g).to_excel(file, engine="openpyxl")),
    "xlsx matrix": binary(
        lambda file, g: nx.to_pandas_adjacency(g).to_excel(file, engine="openpyxl")
    ),
    **{
        f"R {kind} {separator!r}": text(lambda g, f=rows, n=names, s=separator: as_r(f(g), n, s))
        for separator in ", "
        for kind, rows, names in [
            ("edges", lambda g: list(g.edges), ["from", "to"]),
            ("unnamed edges", lambda g: (numbered(g) + 1).tolist(), None),
            ("matrix", lambda g: dense(g).tolist(), None),
        ]
    },
    **{
        f"metis {code}": text(partial(metis, code=code))
        for code in ("", "0", "1", "10", "011", "010 2", "111")
    },
    "dimacs": text(partial(dimacs, problem="edge", line="e {} {}\n")),
    "dimacs paths": text(partial(dimacs, problem="sp", line="a {0} {1} 0\na {1} {0} 0\n")),
    "sndlib": text(sndlib_xml),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_read_as_written(tmp_path, writer):
    for name, theirs in GRAPHS.items():
        WRITERS[writer](theirs, tmp_path / name)
        graph, _ = noting(graphs.read, tmp_path / name)
        assert graph.edges.tolist() == sorted(np.sort(numbered(theirs)).tolist()), name


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    for frame in (edge_frame(GRAPHS["words"]), nx.to_pandas_adjacency(GRAPHS["words"])):
        frame.to_parquet(tmp_path / "net")
        graph, _ = noting(graphs.read, tmp_path / "net", format="parquet")
        assert graph.edges.tolist() == sorted(np.sort(numbered(SPARSE)).tolist())


@pytest.mark.parametrize(
    "writer", ["adjlist", "multiline_adjlist", "edgelist", "weighted_edgelist", "node-link", "gexf"]
)
def test_tuples_as_names(tmp_path, writer):
    theirs = nx.grid_2d_graph(3, 4)
    WRITERS[writer](theirs, tmp_path / "grid")
    graph, _ = noting(graphs.read, tmp_path / "grid")
    assert graph.names == list(map(str, sorted(theirs)))
    assert graph.edges.tolist() == sorted(np.sort(numbered(theirs)).tolist())


@pytest.mark.parametrize(
    "writer", ["adjlist", "multiline_adjlist", "edgelist", "weighted_edgelist"]
)
@pytest.mark.parametrize(
    "theirs", [nx.davis_southern_women_graph(), nx.path_graph(["a b", "c", "d"])]
)
def test_unquoted_spaces_in_names(tmp_path, writer, theirs):
    WRITERS[writer](theirs, tmp_path / "net")
    assert "spaces in its names" in complaint(graphs.read, tmp_path / "net")


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (nx.write_graph6, "graph6"),
        (partial(nx.write_graph6, header=False), "graph6"),
        (nx.write_sparse6, "sparse6"),
        (text(lambda g: "\n".join(nx.generate_network_text(g, ascii_only=True))), "drawing"),
        (text(nx.to_latex), "drawing"),
    ],
)
def test_refused_by_name(tmp_path, write, name):
    write(SPARSE, tmp_path / "net")
    assert name in complaint(graphs.read, tmp_path / "net")


@pytest.mark.parametrize(
    "writer",
    [
        "edgelist",
        "multiline_adjlist",
        "gexf",
        "gml",
        "graphml",
        "pajek",
        "node-link",
        "pandas edges",
    ],
)
def test_weight_0_is_no_edge_unless_it_is_a_delay(tmp_path, writer):
    theirs = weighted(nx.cycle_graph(5), lambda: 2.0)
    theirs.edges[0, 4]["weight"] = 0.0
    WRITERS[writer](theirs, tmp_path / "net")
    graph, notes = noting(graphs.read, tmp_path / "net")
    assert graph.edges.tolist() == [[0, 1], [1, 2], [2, 3], [3, 4]]
    assert "dropped 1 edge of weight 0" in notes
    assert graphs.read(tmp_path / "net", delay="weight").delays.tolist() == [2, 0, 2, 2, 2]

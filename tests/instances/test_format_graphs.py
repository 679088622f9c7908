"""VIENNA, symmetric arcs, matrices and edge lists, and files that could be in two formats."""

import bz2
import io
import lzma
import re
import tarfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from commands import kstage, kstage_json
from samples import FOLDER, SAMPLES, load_content, sample_text

from kstage.instances import InputError, InputWarning, LimitError, load, load_graph

SQUARE = "1 2\n2 3\n3 4\n4 1\n"
COUNTED = "4 5\n1 2\n1 3\n2 3\n2 4\n3 4\n"
P_MEDIAN = "4 4 2\n1 2 7\n2 3 5\n3 4 6\n4 1 8\n"


def edge_set(edges):
    return {frozenset(edge) for edge in edges}


@pytest.mark.parametrize(
    ("text", "format", "optimum"),
    [
        (sample_text("vienna.sstp"), None, 3.5),
        (sample_text("symmetric-arcs.stp"), None, 5),
        (sample_text("symmetric-arcs.stp").replace("Edges 3", "Arcs 6"), None, 5),
        (sample_text("symmetric-arcs.stp").replace("Edges 3", "Edges 6"), None, 5),
        (sample_text("ring.mtx"), None, 3),
        (sample_text("matrix-cover.txt"), None, 2),
        (SQUARE, "edges", 2),
        (COUNTED, "counted-edges", 2),
    ],
)
def test_a_small_file_has_its_known_optimum(tmp_path, text, format, optimum):
    (tmp_path / "file").write_text(text, "utf-8")
    answer = kstage_json("solve", tmp_path / "file", *(["--format", format] if format else []))
    assert answer["objective"] == pytest.approx(optimum)


def test_a_vienna_street_network_is_read_whole(data):
    instance = load(data / "vienna/I056-5s.sstp.gz")
    problem = instance.problem
    assert (len(problem.vertices), len(problem.costs), problem.root) == (1991, 3176, 697)
    assert instance.tree.probability[1:].tolist() == [0.2, 0.198, 0.199, 0.214, 0.189]
    assert (problem.costs[0], instance.tree.costs[5][0]) == (404586, 510742)
    assert problem.coordinates == {}


FAULTS = [
    ("vienna.sstp", "2 1\n", "3 1\n", "line 2: the number of scenarios (probabilities) is"),
    ("vienna.sstp", "2 1\n", "2 9\n", "line 2: the vertex 9 has no row in the part 'node'"),
    ("vienna.sstp", "2\t2\t3\t2.0\t3.0\t3.0\n", "", "line 8: no path joins the terminal 3"),
    ("vienna.sstp", "2\t2\t3\t2.0\t3.0", "2\t2\t3\t2.0", "line 11: expected 2 values"),
    ("vienna.sstp", "2\t2\t3", "1\t2\t3", "line 11: the link 1 was already given on line 10"),
    ("vienna.sstp", "link", "arcs", "line 9: expected one of the headings"),
    ("symmetric-arcs.stp", "9 9", "9 8", "line 7: directed arcs make this another problem"),
    ("symmetric-arcs.stp", "Edges 3", "Edges 5", "line 4: the number of edges"),
    ("ring.mtx", "5 5 5", "5 6 5", "line 2: the matrix of a graph is square"),
    ("ring.mtx", "5 1\n", "", "line 2: the number of entries is declared as 5"),
    ("ring.mtx", "5 1", "6 1", "line 7: the vertex 6 is outside"),
    ("ring.mtx", "pattern", "real", "line 3: expected a row, a column and 1 more"),
    ("matrix-cover.txt", "1 0 1", "1 0 0", "line 4: column 3 has '0', but an adjacency matrix"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), FAULTS)
def test_a_fault_is_refused_with_its_line(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_content(tmp_path, sample_text(name).replace(old, new))


def test_coordinates_are_kept(tmp_path):
    section = "SECTION Coordinates\nDD 1 0 -2.5\nDD 4 3 1\nEND"
    stp = sample_text("steiner.stp").replace("EOF", section)
    assert load_content(tmp_path, stp).problem.coordinates == {1: (0, -2.5), 4: (3, 1)}
    with pytest.warns(InputWarning, match="line 24: .* the coordinates are left out"):
        assert load_content(tmp_path, stp.replace("-2.5", "x")) == SAMPLES["steiner.stp"]
    vienna = sample_text("vienna.sstp").replace("3\t0\t0", "3\t7\t8")
    assert load_content(tmp_path, vienna).problem.coordinates[3] == (7, 8)


@pytest.mark.filterwarnings("ignore::kstage.instances.InputWarning")
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("field", "symmetry"),
    [
        ("real", "general"),
        ("real", "skew-symmetric"),
        ("integer", "symmetric"),
        ("complex", "hermitian"),
    ],
)
def test_each_flavour_that_scipy_writes_gives_its_graph(tmp_path, dense, field, symmetry):
    graph = nx.gnm_random_graph(7, 9, seed=1)
    upper = np.triu(nx.to_numpy_array(graph)) * 3
    matrix = upper - upper.T if symmetry == "skew-symmetric" else upper + upper.T + np.eye(7)
    matrix = matrix.astype({"real": float, "integer": int, "complex": complex}[field])
    path = tmp_path / "graph.mtx"
    scipy.io.mmwrite(path, matrix if dense else scipy.sparse.coo_array(matrix), symmetry=symmetry)
    problem = load(path).problem
    assert problem.vertices == list(range(1, 8))
    assert edge_set(problem.clients) == edge_set((u + 1, v + 1) for u, v in graph.edges)


def test_what_a_matrix_has_beyond_a_graph_gives_warnings(tmp_path):
    text = "%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 4\n1 2 -3\n"
    with pytest.warns(InputWarning) as caught:
        load_content(tmp_path, text)
    assert re.search("diagonal.*not symmetric.*values", " ".join(str(w.message) for w in caught))
    with pytest.raises(InputError, match="the edge 1 – 2: the cost must not be negative"):
        load_graph(tmp_path / "file")


NUMBERED = [(0, 1), (1, 2), (2, 0), (2, 7)]
NAMED = [("c", "d"), ("d", "e"), ("e", "c"), ("p", "c")]
LISTS = [
    ("0 1\n1 2\n2 0\n2 7\n", NUMBERED),
    ("# Nodes: 4\n# FromNodeId\tToNodeId\n0\t1\n1\t2 # two\n\n2\t0\n2\t7\n1\t0", NUMBERED),
    ("% sym unweighted\nc made by hand\n0 1\n1 2\n2 0\n2 7\n", NUMBERED),
    ("Source,Target\n0,1\n1,2\n2,0\n2,7\n", NUMBERED),
    ("node_1;node_2\n0;1\n1;2\n2;0\n2;7\n;\n", NUMBERED),
    ("u v\n0.0 1.0\n1.0 2.0\n2.0 0.0\n2.0 7.0\n", NUMBERED),
    ("".join(f"{u:.18e} {v:.18e}\n" for u, v in NUMBERED), NUMBERED),
    ("\n".join(nx.generate_edgelist(nx.Graph(NUMBERED))), NUMBERED),
    *(("".join(f"{u} {v}\n" for u, v in NAMED[i:] + NAMED[:i]), NAMED) for i in range(4)),
    ("u v\nv w\n", [("u", "v"), ("v", "w")]),
    ('"New York",C#\nC#,"a, b"\n', [("New York", "C#"), ("C#", "a, b")]),
    ("New York\tBoston\nBoston\t007\n", [("New York", "Boston"), ("Boston", "007")]),
    ("3 3 2\n2 1\n3 2\n", [(1, 2), (2, 3)]),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("text", "edges"), LISTS)
def test_an_edge_list_is_vertex_cover(tmp_path, text, edges):
    problem = load_content(tmp_path, text).problem
    assert problem.kind == "vertex-cover"
    assert edge_set(problem.clients) == edge_set(edges)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 2.5\n2 3 4\n3 2 4\n",
        "from,to,weight\n1,2,2.5\n2,3,4\n",
        "1 2 {'weight': 2.5}\n2 3 {'name': 'x', 'weight': 4}\n",
        "3 2\n1 2 2.5\n2 3 4\n",
    ],
)
def test_edges_with_costs_are_a_graph_to_lift(tmp_path, text):
    with pytest.warns(InputWarning, match="every vertex as a client"):
        assert load_content(tmp_path, text).problem.costs.tolist() == [2.5, 4]
    assert list(load_graph(tmp_path / "file").edges(data="weight")) == [(1, 2, 2.5), (2, 3, 4)]
    out = tmp_path / "lifted.json"
    assert kstage("generate", tmp_path / "file", "--out", out).stderr == ""
    assert (load(out).stages, load(out).problem.costs.tolist()) == (3, [2.5, 4])
    kstage_json("generate", tmp_path / "file", "--problem", "facility-location", "--out", out)
    assert load(out).problem.kind == "facility-location"


DOUBTS = [
    (SQUARE, "--format orlib .* or --format edges"),
    (COUNTED, "--format edges.*--format counted-edges"),
    (COUNTED.removesuffix("3 4\n"), "--format edges.*--format counted-edges.* 4 edges below"),
    (P_MEDIAN, "p-median file"),
    ("person friend\nann bob\nbob eve\n", "may be an edge .* or a header"),
    ("scenario,client\n1,5\n2,7\n", "kstage import"),
    ("0 1 13\n", "line 1"),
    ("1 2\n2 3\n3 4\n4 5\n5 6\n6\n", "line 6: expected an edge 'u v'"),
    ("a b 1,5\nb c 2\n", "write decimals with a point"),
]


@pytest.mark.parametrize(("text", "message"), DOUBTS)
def test_what_has_a_second_reading_or_none_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_content(tmp_path, text)


@pytest.mark.parametrize("size", range(3, 9))
def test_a_ring_in_metis_is_not_taken_for_an_edge_list(tmp_path, size):
    rows = "".join(f"{(v - 1) % size + 1} {(v + 1) % size + 1}\n" for v in range(size))
    clients = load_content(tmp_path, f"{size} {size}\n{rows}").problem.clients
    assert edge_set(clients) == edge_set(nx.cycle_graph(range(1, size + 1)).edges)


@pytest.mark.filterwarnings("ignore::kstage.instances.InputWarning")
@pytest.mark.parametrize("counted", [False, True])
def test_a_random_edge_list_is_read_rightly_or_refused(tmp_path, counted):
    rng, read = np.random.default_rng(0), 0
    for seed in range(300):
        size = int(rng.integers(3, 9))
        graph = nx.gnm_random_graph(size, int(rng.integers(2, 14)), seed=seed)
        edges = rng.permuted(rng.permutation(np.array(graph.edges) + 1), axis=1).tolist()
        rows = [(size, len(edges))] * counted + edges
        try:
            problem = load_content(tmp_path, "".join(f"{u} {v}\n" for u, v in rows)).problem
        except InputError as error:
            assert "--format " + "counted-" * counted + "edges" in str(error)
            continue
        read += 1
        assert edge_set(problem.clients) == edge_set(edges)
    assert counted or read > 200


@pytest.mark.parametrize(("pack", "suffix"), [(bz2.compress, "bz2"), (lzma.compress, "xz")])
def test_bzip2_and_xz_are_read_within_the_limit(tmp_path, monkeypatch, pack, suffix):
    packed = pack((FOLDER / "pace.gr").read_bytes() + b" " * 5000)
    assert load_content(tmp_path, packed, f"pace.gr.{suffix}") == SAMPLES["pace.gr"]
    with pytest.raises(InputError, match="cut short or damaged"):
        load_content(tmp_path, packed[:-9])
    monkeypatch.setenv("KSTAGE_MAX_FILE_BYTES", "1000")
    with pytest.raises(LimitError, match="unpacked size"):
        load_content(tmp_path, packed)


def test_a_workbook_and_a_tar_archive_are_refused_for_what_they_are(tmp_path):
    openpyxl.Workbook().save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"this is a workbook.*kstage import"):
        load(tmp_path / "book.xlsx")
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:xz") as archive:
        archive.add(FOLDER / "pace.gr", "pace.gr")
    with pytest.raises(InputError, match="tar archive; unpack"):
        load_content(tmp_path, packed.getvalue())


def test_a_whole_float_names_a_vertex(tmp_path):
    text = sample_text("pace.gr").replace("2 4", "2.0 4.0")
    assert load_content(tmp_path, text, "pace.gr") == SAMPLES["pace.gr"]

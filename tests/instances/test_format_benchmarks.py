"""The readers of STP, OR-Library, UflLib, DIMACS and METIS files."""

import re
import warnings

import networkx as nx
import pytest
from samples import SAMPLES, load_content, sample_text

from kstage.instances import InputError, InputWarning, LimitError, load
from kstage.instances.formats.native import dumps, loads

KINDS = {
    "sstp": "steiner-tree",
    "steinlib": "steiner-tree",
    "pace2018": "steiner-tree",
    "ufl": "facility-location",
    "cover": "vertex-cover",
    "ladder": None,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("folder", KINDS)
def test_every_benchmark_file_loads_and_reads_back_equal(data, folder):
    paths = sorted((data / folder).iterdir())
    assert paths
    for path in paths:
        instance = load(path)
        assert instance.problem.kind == (KINDS[folder] or path.name.partition("-k")[0])
        assert folder == "ladder" or instance.stages == 1 + (folder == "sstp")
        if path.stat().st_size < 100_000:
            assert loads(dumps(instance)) == instance


def test_the_karate_club_in_metis_is_the_one_in_networkx(data):
    edges = {(u - 1, v - 1) for u, v in load(data / "cover/karate.graph").problem.clients}
    assert edges == set(nx.karate_club_graph().edges)


FAULTS = [
    ("steiner.stp", "Edges 4", "Edges 5", "line 9: the number of edges (E lines) is declared as 5"),
    ("steiner.stp", "Edges 4", "Edges 3", "but the file has 4; correct the count"),
    ("steiner.stp", "T 4\n", "", "line 17: the number of terminals (T lines) is declared as 3"),
    ("steiner.stp", "Nodes 4", "Nodes 3", "line 12: the vertex 4 is outside the declared 1 to 3"),
    ("steiner.stp", "Nodes 4\n", "", "SECTION Graph: the line 'Nodes count' is missing"),
    ("steiner.stp", "Nodes 4", "Nodes 4\nNodes 5", "line 9: Nodes was already given on line 8"),
    ("steiner.stp", "1.5", "1,5", "line 11: the cost must be a number, not '1,5'; write decimals"),
    ("steiner.stp", "1.5", "1 5", "line 11: expected 'E u v cost'"),
    ("steiner.stp", "1.5", "-1", "line 11: the cost must not be negative"),
    ("steiner.stp", "1.5", "1e999", "line 11: the cost must be finite"),
    ("steiner.stp", "1.5", "nan", "line 11: the cost must be a number"),
    ("steiner.stp", "1.5", "1_5", "line 11: the cost must be a number"),
    ("steiner.stp", "E 2 3", "E 2 2", "line 19: no path joins the terminal 1 to the root 3"),
    ("steiner.stp", "E 2 4", "A 2 4", "line 12: directed arcs make this another problem"),
    ("steiner.stp", "T 4", "TP 4 9", "line 20: prizes make this another problem"),
    ("steiner.stp", "EOF", "SECTION MaximumDegrees\nEND", "line 23: limits on degrees make"),
    ("steiner.stp", "EOF", "SECTION Budget\nEND", "line 23: the section 'Budget' is unknown"),
    ("steiner.stp", "EOF", "SECTION Graph FROM b01", "line 23: this section stands in another"),
    ("steiner.stp", "EOF", "EOF\nSECTION Graph", "line 24: the file goes on after EOF"),
    ("two-stage.stp", "0.75", "0.65", "line 11: tree: the probabilities of its children sum to"),
    ("two-stage.stp", "0.25 0.75", "1", "line 4: the number of scenarios (SP values) is declared"),
    ("two-stage.stp", "SE 5 6", "SE 5", "line 15: expected 2 values, one a scenario, but found 1"),
    ("two-stage.stp", "SE 5 6\n", "", "line 3: the number of edges (SE lines) is declared as 2"),
    ("two-stage.stp", "ST 3 1", "ST 2 1", "line 22: the vertex 2 already has an ST line"),
    ("two-stage.stp", "ST 3 1", "ST 3 2", "line 22: expected 0 or 1"),
    ("orlib.txt", " 2 3", " 2 4", "line 9: the file ends before the end of the 2 facilities"),
    ("orlib.txt", " 2 3", " 2 2", "line 8: '6' is left over after the 2 facilities and 2 clients"),
    ("orlib.txt", "20.5", "20,5", "line 3: the opening cost must be a number"),
    ("ufllib.txt", "1 3 5", "1 3", "line 4: expected the row of facility 2"),
    ("dimacs.clq", "edge 4 2", "edge 4 1", "line 2: the number of edges is declared as 1"),
    ("dimacs.clq", "edge 4 2", "edge 4 4", "line 2: the number of edges is declared as 4"),
    ("dimacs.clq", "n 3", "n 2", "line 5: the vertex 2 already has a weight"),
    ("dimacs.clq", "p edge", "p cnf", "line 2: 'cnf' is another kind of problem"),
    ("pace.gr", "2 4\n", "0 4\n", "line 3: the vertex 0 is outside the declared 1 to 4"),
    ("metis.graph", "4 2", "4 3", "line 1: the number of edges is declared as 3"),
    ("metis.graph", "4 2", "9 2", "vertices is declared as 9, but the file has 4"),
    ("metis.graph", "1 4", "1", "line 5: the vertex 4 lists 2, but 2 does not list 4"),
    ("weighted-metis.graph", "7 2 8", "7 2", "line 5: a weight that the header's format code"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), FAULTS)
def test_a_fault_is_refused_with_its_line(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}: .*{re.escape(message)}"):
        load_content(tmp_path, sample_text(name).replace(old, new), name)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_cut_after_any_word_is_refused_or_whole(tmp_path, name):
    text = sample_text(name)
    for word in re.finditer(r"\S+", text):
        try:
            instance = load_content(tmp_path, text[: word.end()], name)
        except InputError:
            continue
        assert instance == SAMPLES[name]


@pytest.mark.parametrize(
    "text",
    [
        "SECTION Graph\nNodes 1000000000\n",
        "SECTION Graph\nEdges " + "9" * 400,
        "SECTION Graph\nScenarios 1000000\n",
        "p edge 1000000000 0\n",
        "1000000000 1 10\n",
        "100000 100000\ncapacity 1\n",
        "FILE: big\n100000 100000 0\n",
    ],
)
def test_a_declared_count_past_the_limit_names_the_way_on(tmp_path, text):
    with pytest.raises(LimitError, match=r"line \d: .* set KSTAGE_MAX_\w+ higher"):
        load_content(tmp_path, text)


def test_vertices_that_a_tiny_file_only_declares_take_no_memory(tmp_path):
    assert load_content(tmp_path, "p td 9000000 1\n5 9000000\n").problem.vertices == [5, 9000000]
    text = sample_text("steiner.stp").replace("Nodes 4", "Nodes 9000000")
    assert load_content(tmp_path, text) == SAMPLES["steiner.stp"]


SAME = [
    ("steiner.stp", lambda text: text.replace("EOF", "SECTION Coordinates FROM grid\nEOF")),
    ("steiner.stp", lambda text: text.replace("EOF", "Section Coordinates from a b\nEnd\nEOF")),
    ("orlib.txt", lambda text: " ".join(text.split())),
    ("orlib.txt", lambda text: "\n".join(text.split())),
    ("orlib.txt", lambda text: text.replace("capacity", "0").replace("3\n 0", "3 0\n", 1)),
    ("orlib.txt", lambda text: (" " * 3000).join(text.split()) + " # 1 2"),
    ("ufllib.txt", lambda text: text.partition("\n")[2]),
    ("pace.gr", lambda text: text + "2 1\n4 2\n"),
    ("pace.gr", lambda text: text.replace("4 2", "4 3") + "1 2\n"),
    ("dimacs.clq", lambda text: text.replace("\nn ", "\nv ")),
    ("two-stage.stp", lambda text: text.replace("Root 1\n", "")),
    ("steiner.stp", lambda text: text.replace("EOF", "SECTION Coordinates\nDD 1 0 0\nEND")),
    ("metis.graph", lambda _: "% edge weights\n4 2 001\n2 5\n1 5 4 6\n\n2 6\n"),
    ("metis.graph", lambda _: "4 2 100\n9 2\n9 1 4\n9\n9 2\n"),
    ("weighted-metis.graph", lambda _: "4 2 110 1\n9 2 2\n9 1.5 1 4\n9 1\n9 7 2\n"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "change"), SAME)
def test_the_dialects_of_a_format_give_the_same_instance(tmp_path, name, change):
    assert load_content(tmp_path, change(sample_text(name)), name) == SAMPLES[name]


WARNED = [
    ("orlib.txt", lambda text: text.replace("capacity", "9"), "line 2: capacities are ignored"),
    ("dimacs.clq", lambda text: text.replace("n 3 1\n", ""), "line 2: only 3 of 4 vertices"),
    (
        "weighted-metis.graph",
        lambda _: "4 2 10 2\n2 9 2\n1.5 9 1 4\n1 9\n7 9 2\n",
        "line 1: each vertex has 2 weights; the first is taken",
    ),
]


@pytest.mark.parametrize(("name", "change", "message"), WARNED)
def test_what_is_left_out_gives_a_warning(tmp_path, name, change, message):
    with pytest.warns(InputWarning, match=f"{name}: {message}"):
        assert load_content(tmp_path, change(sample_text(name)), name) == SAMPLES[name]


def test_a_last_isolated_vertex_needs_its_empty_line(tmp_path):
    with warnings.catch_warnings(action="error"):
        whole = load_content(tmp_path, "3 1\n2\n1\n\n")
    with pytest.warns(InputWarning, match="the last vertex has no line"):
        assert load_content(tmp_path, "3 1\n2\n1\n") == whole


def test_a_root_line_comes_before_the_first_terminal(tmp_path):
    text = sample_text("steiner.stp").replace("T 3", "Root 2\nT 3")
    assert load_content(tmp_path, text).problem.root == 2


@pytest.mark.filterwarnings("ignore:.*capacities are ignored")
def test_a_given_format_overrides_the_guess(tmp_path):
    text = "2 1 11\n5 2 1\n5 1 1\n"  # valid in both
    assert load_content(tmp_path, text).problem.kind == "vertex-cover"
    assert load_content(tmp_path, text, format="orlib").problem.kind == "facility-location"

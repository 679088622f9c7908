"""Files that are easy to misread give the right instance, or a message that names the cause."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from commands import kstage

from kstage.instances import (
    InputError,
    InputWarning,
    Instance,
    Node,
    load,
    load_graph,
    save,
    with_owned,
)
from kstage.solvers import solve

FOLDER = Path(__file__).with_name("misreads")
STEINER, FACILITY = "import steiner-tree --edges", "import facility-location --sites"
LETTERS = " ".join(
    f"--column 'edges.{role}=column {letter}'"
    for role, letter in {"from": "A", "to": "B", "cost": "C"}.items()
)
TNTP = "--column edges.from=init_node --column edges.to=term_node"
GMNS = f"{STEINER} gmns-links.csv --vertices gmns-nodes.csv --root 1"


@pytest.fixture(autouse=True)
def _among_the_files(tmp_path, monkeypatch):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(command):
    return kstage(*shlex.split(command), *["-o", "out.json"] * (not command.startswith("solve")))


def optimum(instance):
    return solve(instance, "extensive").objective


@pytest.mark.parametrize(
    ("command", "expected", "warning"),
    [
        (f"{STEINER} no-header.csv --root a --header edges=0 {LETTERS}", 6, r"\Z"),
        (f"{FACILITY} value-and-inline.xlsx --customers one-customer.csv", 900, r"\Z"),
        (
            f"{FACILITY} value-and-inline.xlsx --customers one-customer.csv --site-cost 7",
            7,
            ".*'cost' is ignored",
        ),
        (f"{STEINER} zero-formulas.xlsx --root a", 4, ".*every formula.*recalculate"),
        (f"{STEINER} czech-cp1250.csv --root Plzeň", 6, ".*read as cp1250"),
        (f"{STEINER} latvian-cp1257.csv --root Rīga", 3, ".*read as cp1257"),
        (f"{STEINER} german-mac-roman.csv --root München", 3, ".*read as mac-roman"),
        (f"{FACILITY} no-route-sites.csv --distances no-route.csv", 2147483762, ".*no route"),
        (f"{GMNS} --column vertices.vertex=node_id", 7, ""),
        (f"{STEINER} links.tntp --root 1 --header edges=5 {TNTP}", 7, ".*'toll' is ignored$"),
        (f"{STEINER} osmnx-edges.csv --root 1", 191, ".*'oneway', 'reversed' are ignored$"),
    ],
)
def test_a_table_gives_the_right_optimum(command, expected, warning):
    result = run(command)
    assert re.match(warning, result.stderr)
    assert optimum(load("out.json")) == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{STEINER} no-header.csv --root a", "--header edges=0"),
        (f"{STEINER} no-header.csv --root a {LETTERS}", "row of data.*--header edges=0"),
        (
            f"{STEINER} no-header.csv --root a --column edges.from=a --column edges.to=b "
            "--column edges.cost=1",
            "row of data.*--header edges=0",
        ),
        (f"{FACILITY} matrix-sites.csv --distances matrix-no-names.csv", "distances of 'North'"),
        ("own own.json own-built.csv", r"\('existing'\) says no.*elements.active=existing"),
        (f"{FACILITY} no-route-sites.csv --distances total-row.csv", "'Sum' may be a row of sums"),
        (f"{STEINER} phonetic.xlsx", "the titles are '東京';"),
        (f"{STEINER} other-part-name.xlsx", "the titles are 'a';"),
        (GMNS, "--column vertices.vertex=node_id"),
        (f"{STEINER} links.tntp --root 1", "edges.to=TITLE.*--header edges=ROW"),
        (f"{FACILITY} long-sites.csv --distances long-distances.csv", "distances.site=TITLE"),
        ("solve konect4.txt", "line 2: .*a fourth column"),
        ("solve edges.geojson", "GeoJSON, which is not read"),
    ],
)
def test_an_unclear_file_is_refused(command, message):
    result = run(command)
    assert result.exit_code == 2 and re.search(message, result.stderr)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 5 7\n2 3 6 8\n3 4 2 9\n", "a fourth column"),
        ("a,b,5,7,x\nb,c,6,8,y\n", "a fourth column"),
        ('{"nodes": [], "links": []}', "this JSON is no kstage/1 file"),
        ('{"format": "kstage/1", "problem": "steiner-forest", "tree": {}}', "KSTAGE_PROBLEMS"),
    ],
)
def test_a_file_of_another_kind_is_refused_as_such(text, message):
    Path("file").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load("file")


def test_each_graph_format_says_what_it_does_with_loops():
    Path("loops.col").write_text("p edge 2 2\ne 1 1\ne 1 2\n", encoding="utf-8")
    Path("loops.graph").write_text("2 2\n1 2\n1\n", encoding="utf-8")
    for file, format, expected, message in (
        ("loops.txt", None, 3, "loops at 1, 5 are kept"),
        ("loops.mtx", None, 2, "loops, and are left out"),
        ("loops.col", None, 1, "loops at 1 are kept"),
        ("loops.graph", "metis", 1, "loops at 1 are kept"),
    ):
        with pytest.warns(InputWarning, match=message):
            assert optimum(load(file, format)) == expected
    with pytest.warns(InputWarning, match="loops at 1, 5 are kept"):
        load_graph("loops.txt")
    assert (
        "this loop is kept"
        in run(
            f"import vertex-cover --edges loops.txt --header edges=0 {LETTERS.rpartition(' --')[0]}"
        ).stderr
    )


@pytest.mark.parametrize("answers", [("yes", "no"), (1, 0), ("x", ""), (True, False)])
def test_a_column_that_says_what_is_owned_must_be_named(answers):
    instance, table = load("own.json"), {"name": ["Old", "New"], "built": answers}
    with pytest.raises(InputError, match="says no in some rows"):
        with_owned(instance, table)
    assert optimum(with_owned(instance, table, columns={"elements.active": "built"})) == 33


def test_owned_elements_are_read_as_any_table_is():
    instance, accounts = load("own.json"), []
    with pytest.warns(InputWarning, match="'status' is ignored"):
        with_owned(instance, {"name": ["Old", "New"], "status": ["open", "planned"]})
    Path("built.txt").write_text("Old\n", encoding="utf-8")
    options = {"headers": {"elements": 0}, "columns": {"elements.name": "column A"}}
    assert optimum(with_owned(instance, "built.txt", account=accounts.append, **options)) == 33
    assert accounts[0].rows == 1


@pytest.mark.parametrize("command", ["evaluate --no-optimum", "backtest --runs 2 --policy defer"])
def test_today_is_read_as_any_table_is(command):
    save(Instance(load("own.json").problem, Node(children=[Node(clients=["x"])])), "two.json")
    words = [*command.split(), "two.json", "--today", "own-built.csv"]
    assert "says no in some rows" in kstage(*words).stderr
    assert kstage(*words, "--column", "elements.active=existing").exit_code == 0


def test_own_takes_the_option_that_its_refusal_names():
    assert (
        "row 3: not active"
        in run("own own.json own-built.csv --column elements.active=existing").stdout
    )
    assert optimum(load("out.json")) == 33

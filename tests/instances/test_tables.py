"""Tables, however they were saved, give the instance that is built here without a reader."""

import gzip
import math
import re
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from commands import kstage, kstage_json
from hypothesis import given, settings
from hypothesis import strategies as st

from kstage.instances import (
    FacilityLocation,
    InputError,
    InputWarning,
    Instance,
    LimitError,
    Node,
    SteinerTree,
    VertexCover,
    import_tables,
    load,
    load_paths,
)

EDGES = [["from", "to", "cost"], ["Zürich", 1, 1250.5], [1, "NA", 2], [1, "007", 0.25]]
SCENARIOS = [
    ["scenario", "client", "probability"],
    ["boom", "NA", 0.5],
    ["boom", "007", 0.5],
    ["flat", 1, 0.25],
    ["slump", None, 0.25],
]


def two_stages(problem, *leaves):
    children = [Node(name=n, probability=p, inflation=2, clients=c) for n, p, c in leaves]
    return Instance(problem, Node(children=children), "x")


EXPECTED = two_stages(
    SteinerTree("Zürich", EDGES[1:]),
    ("boom", 0.5, ["NA", "007"]),
    ("flat", 0.25, [1]),
    ("slump", 0.25, []),
)


def text(rows, separator=",", number=str, quote=""):
    def cell(value):
        return "" if value is None else value if isinstance(value, str) else number(value)

    return "".join(separator.join(quote + cell(c) + quote for c in row) + "\n" for row in rows)


def comma(value):
    return str(value).replace(".", ",")


def retitled(rows, change):
    return [[change(title) for title in rows[0]], *rows[1:]]


def steiner(folder, edges, scenarios, **options):
    tables = {}
    for name, content in ("edges", edges), ("scenarios", scenarios):
        tables[name] = folder / f"{name}.csv"
        tables[name].write_bytes(content.encode() if isinstance(content, str) else content)
    return import_tables("steiner-tree", **tables, **{"root": "Zürich", "name": "x"} | options)


SYNONYMS = {"from": "Source", "to": "Target", "cost": "Length (km)"}
FORMS = {
    "clean": text,
    "tabs": lambda rows: text(rows, "\t"),
    "semicolons": lambda rows: text(rows, ";"),
    "decimal commas": lambda rows: text(rows, ";", comma),
    "quoted decimal commas": lambda rows: text(rows, ",", comma, '"'),
    "thousands": lambda rows: text(rows).replace("1250.5", '"1,250.50"'),
    "points in thousands": lambda rows: text(rows, ";", comma).replace("1250,5", "1.250,50 €"),
    "percent": lambda rows: text(rows).replace(",0.5\n", ",50%\n"),
    "whole floats": lambda rows: text(rows, number=lambda value: str(float(value))),
    "padded": lambda rows: text(rows, " , "),
    "padded quotes": lambda rows: text(rows, " , ", quote='"'),
    "title": lambda rows: 'Plan 2030: "from" and to,,\n,,\n\n' + text(rows),
    "sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "empty rows": lambda rows: text(rows).replace("\n", "\n,,\n\n"),
    "empty columns": lambda rows: text([[None, *row, None] for row in rows]),
    "comments": lambda rows: text(rows).replace("\n", "\n# checked, twice\n"),
    "repeated header": lambda rows: text([*rows[:2], rows[0], *rows[2:]]),
    "reversed": lambda rows: text([row[::-1] for row in rows]),
    "upper case": lambda rows: text(retitled(rows, str.upper)),
    "synonyms": lambda rows: text(retitled(rows, lambda title: SYNONYMS.get(title, title))),
    "remarks": lambda rows: text([[*row, '"note,\nlong"'] for row in rows]),
    "index": lambda rows: pd.DataFrame(rows[1:], columns=rows[0]).to_csv(),
    "crlf": lambda rows: text(rows).replace("\n", "\r\n"),
    "decomposed": lambda rows: text(rows).replace("ü", "u\u0308"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    **{
        encoding: lambda rows, encoding=encoding: text(rows, "\t").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_instance(tmp_path, form):
    assert steiner(tmp_path, FORMS[form](EDGES), FORMS[form](SCENARIOS)) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1252", ["Zürich", "Genève", "Neuchâtel", "Köln"]),
        ("mac-roman", ["München", "Köln", "Düsseldorf", "Nürnberg"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Казань"]),
        ("cp932", ["東京", "さいたま", "大阪", "名古屋"]),
        ("cp1250", ["Łódź", "Wrocław", "Białystok", "Częstochowa"]),
    ],
)
def test_another_code_page_is_guessed_with_a_warning_or_given(tmp_path, encoding, towns):
    edges = text([EDGES[0], *([towns[0], town, 1] for town in towns[1:])]).encode(encoding)
    scenarios = f"scenario,client\n1,{towns[1]}\n2,{towns[1]}\n".encode(encoding)
    given = steiner(tmp_path, edges, scenarios, root=towns[0], encoding=encoding)
    assert given.problem.vertices == towns
    with pytest.warns(InputWarning) as caught:
        guessed = steiner(tmp_path, edges, scenarios, root=None)
    assert re.search(f"read as {encoding};.*--encoding", str(caught[0].message))
    assert sorted(guessed.problem.vertices) == sorted(towns)


def test_an_encoding_is_only_for_the_files_that_are_not_unicode(tmp_path):
    edges, scenarios = text(EDGES).encode("cp1252"), "scenario,client\nä,Zürich\n"
    accounts = []
    instance = steiner(tmp_path, edges, scenarios, encoding="cp1252", account=accounts.append)
    assert ["read as cp1252" in str(account) for account in accounts] == [True, False]
    assert (instance.problem, instance.tree.names) == (EXPECTED.problem, {1: "ä"})


def test_the_only_accent_may_be_far_down_and_a_currency_sign_is_no_letter(tmp_path):
    edges = "from;to;cost\n" + f"# {'-' * 300_000}\n" + "a;b;120 €\n"
    with pytest.warns(InputWarning, match="the text was read as"):
        instance = steiner(tmp_path, edges.encode("cp1252"), "scenario,client\n1,b", root="a")
    assert instance.problem.costs.tolist() == [120]


def as_frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


@pytest.mark.parametrize(
    "form",
    [
        as_frame,
        lambda rows: as_frame(rows).convert_dtypes(),
        lambda rows: as_frame(rows).set_index(rows[0][0]),
        lambda rows: as_frame(rows).to_dict("list"),
        lambda rows: as_frame(rows).to_dict("records"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_data_frames_give_the_same_instance(form):
    tables = {"edges": form(EDGES), "scenarios": form(SCENARIOS)}
    assert import_tables("steiner-tree", **tables, root="Zürich", name="x") == EXPECTED


def test_importing_the_package_loads_no_library_for_tables():
    late = {"pandas", "openpyxl", "chardet"}
    code = f"import sys, kstage.instances; exit(bool({late} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet["B1"] = "Plan 2030"
        sheet.append([])
        for row in rows:
            sheet.append([None, *row])
    book.save(path)
    return book


def from_book(edges, scenarios):
    return import_tables("steiner-tree", edges=edges, scenarios=scenarios, root="Zürich", name="x")


@pytest.mark.filterwarnings("error")
def test_the_sheets_of_a_workbook_are_found_by_their_columns(tmp_path):
    path = tmp_path / "book.xlsx"
    book = workbook(path, Demand=SCENARIOS, Roads=EDGES)
    assert from_book(path, path) == EXPECTED
    book["Demand"].merge_cells("B4:B5")
    book.save(path)
    assert from_book(path, path) == EXPECTED


def test_two_sheets_that_fit_must_be_told_apart(tmp_path):
    path = tmp_path / "book.xlsx"
    workbook(path, Old=[*EDGES, ["a", "b", "x"]], New=EDGES, Demand=SCENARIOS)
    with pytest.raises(InputError, match="'Old', 'New' could each be the table of edges"):
        from_book(path, path)
    assert from_book(f"{path}:new", path) == EXPECTED
    with pytest.raises(InputError, match=r"sheet 'Old': row 7, column D \('cost'\): the cost must"):
        from_book(f"{path}:Old", path)


def test_the_limits_hold_for_workbooks_and_rows(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    book = workbook(path, Demand=SCENARIOS, Roads=EDGES)
    with monkeypatch.context() as patch, pytest.raises(LimitError, match="unpacked size"):
        patch.setenv("KSTAGE_MAX_FILE_BYTES", str(path.stat().st_size + 1))
        from_book(path, path)
    with monkeypatch.context() as patch, pytest.raises(LimitError, match="rows so far"):
        patch.setenv("KSTAGE_MAX_ITEMS", "3")
        steiner(tmp_path, text(EDGES), text(SCENARIOS))
    book["Roads"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(LimitError, match="clear the cells far from the rest"):
        from_book(path, path)


def test_a_damaged_workbook_is_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<nothing")
    for data in path.read_bytes(), path.read_bytes()[:-30]:
        path.write_bytes(data)
        with pytest.raises(InputError, match="the workbook is damaged"):
            from_book(path, path)


FAULTS = [
    ("1250.5", "1250,5", "edges.csv: row 2, column D (no title): '5' lies beyond the header"),
    ("1250.5", "", "row 2, column C ('cost'): the cell is empty"),
    ("1250.5", "-1", "row 2, column C ('cost'): the cost must not be negative"),
    ("1250.5", "1e999", "the cost must be finite"),
    ("1250.5", '"1,5"', "row 4, column C ('cost'): the cost must be a number with the decimal"),
    ("1250.5", '"1250.5', "row 2: a quotation mark is not closed"),
    ("cost", "cost,length", "row 1: column C ('cost') and column D ('length') could both be"),
    ("cost", "price", "the edges need a column 'cost'"),
    ("from", "start", "needs the columns 'from' and 'to'"),
    ("probability", "probabilty", "column C ('probabilty') is unknown; did you mean"),
    ("flat,1", "flat,NAA", "row 4, column B ('client'): 'NAA' is not a client"),
    ("flat,1", ",1", "row 4, column A ('scenario'): the cell is empty"),
    ("007,0.5", "007,0.4", "row 3, column C ('probability'): the scenario 'boom' has 0.4 here"),
    ("slump,,0.25\n", "", "the probabilities of the 2 scenarios sum to 0.75"),
    ("slump,,0.25", "slump,,", "row 5, column C ('probability'): the scenario 'slump' has none"),
    ("slump", "Total", "'Total' may be a remark or a scenario without clients"),
    ("1,NA,2", "x,NA,2", "row 2, column B ('client'): nothing can serve the client 'NA'"),
]


@pytest.mark.filterwarnings("ignore:.*is ignored")
@pytest.mark.parametrize(("old", "new", "message"), FAULTS)
def test_a_fault_is_refused_with_its_row_and_column(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        steiner(tmp_path, text(EDGES).replace(old, new), text(SCENARIOS).replace(old, new))


@pytest.mark.parametrize("mark", ".,")
def test_a_number_with_two_readings_needs_the_decimal_mark(tmp_path, mark):
    tables = f"from;to;cost\nZürich;1;1{mark}250\n", "scenario;client\na;1\n"
    with pytest.raises(InputError, match=r"row 2, column C .* may be .*--decimal"):
        steiner(tmp_path, *tables)
    for decimal in ".,":
        cost = steiner(tmp_path, *tables, decimal=decimal).problem.costs[0]
        assert cost == (1.25 if decimal == mark else 1250)


@pytest.mark.parametrize(
    ("edges", "scenarios", "message"),
    [
        (text(EDGES), "scenario,client,weight\na,1,3\n", "the column 'weight' is ignored"),
        (text(EDGES), "scenario,client\na,1\na,\n", "row 3: this row has no client"),
        (text(EDGES), "scenario,client\na,1\nA.,1\n", "'A.' and 'a' are read as two scenarios"),
        (text(EDGES) + "1,na,5\n", text(SCENARIOS), "'na' and 'NA' are read as two vertices"),
        (text(EDGES), "scenario,client,p\na,,0.33\nb,,0.33\nc,,0.33\n", "they were rescaled"),
    ],
)
def test_what_may_be_a_slip_gives_a_warning(tmp_path, edges, scenarios, message):
    with pytest.warns(InputWarning, match=message):
        steiner(tmp_path, edges, scenarios)


@pytest.mark.filterwarnings("ignore::kstage.instances.InputWarning")
@settings(max_examples=200)
@given(st.integers(0, 200), st.integers(0, 4), st.text('019.,;"\n\t-e%/ #é\0', max_size=4))
def test_a_mutated_table_is_read_or_clearly_refused(tmp_path_factory, at, length, new):
    both = text(EDGES) + "@" + text(SCENARIOS)
    at %= len(both)
    edges, _, scenarios = (both[:at] + new + both[at + length :]).partition("@")
    try:
        instance = steiner(tmp_path_factory.getbasetemp(), edges, scenarios)
    except InputError as error:
        assert re.match(r".*\.csv: |root: ", str(error))
    else:
        assert instance.tree.reach[instance.tree.leaves].sum() == pytest.approx(1)


SITES = {"site": ["n", "s"], "cost": [8, 5], "x": [0, 3], "y": [0, 4]}
CUSTOMERS = {"name": ["a", "s"], "x": [3, 0], "y": [0, 4]}
DEMAND = {"scenario": ["one", "two"], "customer": ["a", "s"]}


@pytest.mark.parametrize(
    "tables",
    [
        {"customers": CUSTOMERS},
        {"distances": {"customer": [*"aass"], "site": [*"nsns"], "distance": [3, 4, 4, 3]}},
    ],
)
@pytest.mark.filterwarnings("error")
def test_facility_location_comes_from_coordinates_or_distances(tables):
    problem = FacilityLocation({"n": 8, "s": 5}, {"a": {"n": 6, "s": 8}, "s": {"n": 8, "s": 6}})
    instance = import_tables(
        "facility-location", sites=SITES, **tables, scenarios=DEMAND, rate=2, name="x"
    )
    assert instance == two_stages(problem, ("one", 0.5, ["a"]), ("two", 0.5, ["s"]))
    assert instance.problem.coordinates["s"] == (3, 4)


def test_a_row_of_sums_is_not_taken_for_a_site():
    with pytest.raises(InputError, match="row 1, column 'site': 'Total' may be a row of sums"):
        import_tables("facility-location", sites=SITES | {"site": ["n", "Total"]})


def test_distances_may_be_shortest_paths():
    edges = {"from": [*"nas"], "to": [*"asn"], "cost": [1, 2, 9]}
    problem = import_tables("facility-location", sites=SITES, edges=edges).problem
    assert problem.costs[problem.element_index(("s", "n"))] == 3


def test_latitude_and_longitude_give_great_circles_in_kilometres():
    places = {"name": [*"abp"], "Lat": [0, 0, 90], "Lon": [179.5, -179.5, 12]}
    edges = {"from": [*"aa"], "to": [*"bp"]}
    problem = import_tables("steiner-tree", edges=edges, vertices=places, root="a").problem
    assert problem.costs == pytest.approx([6371 * math.pi / 180, 6371 * math.pi / 2], rel=1e-5)
    assert problem.coordinates["p"] == (12, 90)
    with pytest.raises(InputError, match=r"row 0, column 'Lat': 179\.5 is outside"):
        import_tables("steiner-tree", edges=edges, vertices=places | {"Lat": places["Lon"]})


@pytest.mark.parametrize(
    "clients",
    [{"from": ["b", "b"], "to": ["a", "c"]}, {"client": ["b-a", "b c"]}, {"client": [7, 8]}],
)
@pytest.mark.filterwarnings("error")
def test_an_edge_is_named_by_its_ends_or_its_label(clients):
    instance = import_tables(
        "vertex-cover",
        edges={"id": [7, 8], "from": [*"ab"], "to": [*"bc"]},
        vertices={"vertex": [*"abc"], "weight": [1, 3, 1]},
        scenarios={"scenario": [1, 2], **clients},
        name="x",
    )
    problem = VertexCover({"a": 1, "b": 3, "c": 1}, [("a", "b"), ("b", "c")])
    assert instance == two_stages(problem, (1, 0.5, [("a", "b")]), (2, 0.5, [("b", "c")]))


def test_a_stage_column_gives_paths():
    rows = {"scenario": [*"aaabb"], "client": ["007", 1, "NA", "007", None]}
    process = load_paths(rows | {"stage": [1, 2, 4, 1, None]}, EXPECTED.problem)
    assert [set(signal.value) for signal in process.path(0)] == [{"007", 1}, set(), {"NA"}]
    assert process.path(1)[-1].clients == ("007",)
    with pytest.raises(InputError, match="row 1, column 'stage': stage 1 is today, so 1 must"):
        load_paths(rows | {"stage": [1, 1, 4, 1, None]}, EXPECTED.problem)
    with pytest.raises(LimitError, match="row 2, column 'stage': 2,030 stages"):
        load_paths(rows | {"stage": [2, 2, 2030, 2, None]}, EXPECTED.problem)


def test_the_command_writes_the_instance_and_spares_its_tables(tmp_path):
    steiner(tmp_path, text(EDGES), text(SCENARIOS))
    edges, out = tmp_path / "edges.csv", tmp_path / "x.json"
    tables = ["--edges", edges, "--scenarios", tmp_path / "scenarios.csv"]
    command = ["import", "steiner-tree", *tables, "--root", "Zürich", "--out"]
    assert kstage_json(*command, out)["file"] == str(out)
    assert load(out) == EXPECTED
    kstage_json(*command, out, "--root", "1", "--inflation", "3", "--branching", "2")
    assert (load(out).problem.root, load(out).tree.inflation.tolist()) == (1, [1, 3, 3])
    for more in [edges], [out, "--sites", edges], [out, "--branching", "2,x"]:
        result = kstage(*command, *more)
        assert (result.exit_code, result.stderr[:6]) == (2, "error:")
    assert edges.read_text("utf-8") == text(EDGES)

import csv
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from tiny import tiny_instances

from kstage.instances import (
    InputError,
    Instance,
    Node,
    Plan,
    VertexCover,
    check,
    import_tables,
    load,
    load_plan,
    save,
    save_plan,
    with_owned,
)
from kstage.instances.formats.plans import read_plan

FORK_PLAN = Plan([[0], [1], [], [2], []])


def rows(file):
    with file.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_row_names_a_purchase_and_prices_it(fork, tmp_path):
    save_plan(FORK_PLAN, fork, tmp_path / "plan.CSV")
    assert [list(row.values())[:9] for row in rows(tmp_path / "plan.CSV")] == [
        ["1", "today", "1", "edge", "", "r", "m", "6", "6"],
        ["2", "branch 1", "0.6", "edge", "", "m", "a", "4", "2.4"],
        ["3", "branch 1 > branch 2", "0.3", "edge", "", "m", "b", "18", "5.4"],
    ]


@given(instance=tiny_instances())
def test_the_table_sums_to_the_plans_cost_and_is_read_back(tmp_path_factory, instance):
    file = tmp_path_factory.getbasetemp() / "plan.csv"
    shape = len(instance.tree), len(instance.problem.costs)
    plan = Plan.from_masks(np.random.default_rng(0).random(shape) < 0.4)
    save_plan(plan, instance, file)
    total = sum(float(row["expected_cost"]) for row in rows(file))
    assert total == pytest.approx(check(instance, plan).cost)
    assert load_plan(file, instance) == plan
    pd.read_csv(file).to_csv(file, sep=";", index=False)
    assert load_plan(file, instance) == plan


def test_a_table_that_was_tidied_in_a_spreadsheet_is_read(fork, tmp_path):
    file = tmp_path / "plan.csv"
    save_plan(FORK_PLAN, fork, file)
    table = pd.read_csv(file).iloc[:, ::-1].rename(columns=str.upper)
    file.write_text("Our plan\n\n" + table.to_csv(index=False).replace(",", ", ") + " \n", "utf-8")
    assert load_plan(file, fork) == FORK_PLAN


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", " @SUM(A1)", "\t-2", 'a,"b"\nc', "Zürich", -3]
    instance = Instance(VertexCover(dict.fromkeys(names, 1), []), Node(clients=[], name="+x"))
    plan, file = Plan([range(len(names))]), tmp_path / "plan.csv"
    save_plan(plan, instance, file)
    expected = ["'=1+1", "' @SUM(A1)", "'\t-2", 'a,"b"\nc', "Zürich", "-3"]
    assert [(row["scenario"], row["name"]) for row in rows(file)] == [("'+x", n) for n in expected]
    assert file.read_bytes().startswith(b"\xef\xbb\xbf")
    assert load_plan(file, instance) == plan


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",m,a,", ",m,b,", "line 3: .* is 'edge m – a', but the row says otherwise"),
        (",3,2,k", ",9,2,k", "line 4: node: expected 0 to 4"),
        ("table/1", "table/2", "line 2: format: expected"),
        ("stage,scenario,", "\n1,today,", "line 2: the column 'stage' is missing"),
        ("element", "index", "line 1: the column 'element' is missing"),
    ],
)
def test_a_table_that_does_not_fit_is_refused_with_its_line(fork, tmp_path, old, new, message):
    file = tmp_path / "plan.csv"
    save_plan(FORK_PLAN, fork, file)
    file.write_text(file.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(InputError, match=message):
        load_plan(file, fork)


def test_instances_and_plans_print_briefly_with_names_escaped(fork):
    instance = Instance(fork.problem, fork.tree, "<script>" * 100)
    for shown in instance, instance.problem, Plan([range(1000)] * 1000):
        assert len(repr(shown)) < 130 and len(shown._repr_html_()) < 500
    assert "<script>" not in instance._repr_html_() and "&lt;script&gt;" in instance._repr_html_()


def test_a_plan_file_may_state_a_bound_and_a_time(fork, tmp_path):
    save_plan(FORK_PLAN, fork, tmp_path / "plan.json")
    text = (tmp_path / "plan.json").read_text("utf-8")
    assert read_plan(text, fork) == (FORK_PLAN, None, None)
    stated = text.replace("{", '{"lower_bound": 9.5, "seconds": 2,', 1)
    assert read_plan(stated, fork) == (FORK_PLAN, 9.5, 2)
    with pytest.raises(InputError, match="seconds: the value must not be negative"):
        read_plan(stated.replace(": 2,", ": -2,"), fork)


@pytest.mark.parametrize("title", ["scenario", "probability", "kind", "cost", "expected_cost"])
def test_a_column_that_is_not_read_may_have_any_title(fork, tmp_path, title):
    file = tmp_path / "plan.csv"
    save_plan(FORK_PLAN, fork, file)
    file.write_text(file.read_text("utf-8").replace(f",{title},", ",My Title,", 1), "utf-8")
    assert load_plan(file, fork) == FORK_PLAN


def test_a_table_that_is_no_plan_is_told_what_a_plan_has(fork):
    with pytest.raises(InputError, match=r"this is no plan: .* the columns stage, name"):
        read_plan("from,to\nr,m\n", fork)


@pytest.fixture
def depots(tmp_path):
    sites = {"site": [7, 8], "name": ["=Fiji", "Apia"], "cost": [5, 6]}
    instance = import_tables(
        "facility-location",
        sites=sites | {"lat": [-17, -14], "lon": [179, -172]},
        customers={"customer": ["a", "b"], "lat": [-18, -19], "lon": [178, -179]},
        scenarios={"scenario": ["boom"] * 2, "client": ["a", "b"]},
    )
    save(instance, tmp_path / "depots.json")
    instance = load(tmp_path / "depots.json")
    return instance, Plan.from_names(instance, [[7], [("a", 7), ("b", 7)]])


def test_a_table_keeps_the_users_labels_and_coordinates(depots, tmp_path):
    instance, plan = depots
    save_plan(plan, instance, tmp_path / "plan.csv")
    site, link, _ = rows(tmp_path / "plan.csv")
    assert [site[key] for key in ("name", "label", "longitude", "latitude")] == [
        "7",
        "'=Fiji",
        "179",
        "-17",
    ]
    assert list(link.values())[-6:] == ["", "", "178", "-18", "179", "-17"]
    assert load_plan(tmp_path / "plan.csv", instance) == plan


def test_geojson_has_a_feature_for_each_purchase_and_is_read_back(depots, tmp_path):
    instance, plan = depots
    file = tmp_path / "plan.geojson"
    save_plan(plan, instance, file)
    top = json.loads(file.read_text("utf-8"))
    assert top["type"] == "FeatureCollection"
    assert [
        (each["properties"]["stage"], *each["geometry"].values()) for each in top["features"]
    ] == [
        (1, "Point", [179, -17]),
        (2, "LineString", [[178, -18], [179, -17]]),
        (2, "MultiLineString", [[[179, -17], [180, -18]], [[-180, -18], [-179, -19]]]),
    ]
    total = sum(each["properties"]["expected_cost"] for each in top["features"])
    assert total == pytest.approx(check(instance, plan).cost)
    assert load_plan(file, instance) == plan
    assert with_owned(instance, file).problem.costs[:2].tolist() == [0, 6]


def test_points_in_a_plane_are_not_passed_off_as_degrees(tmp_path):
    problem = VertexCover({"a": 1}, [], coordinates={"a": (1, 2)})
    with pytest.raises(InputError, match="longitude and latitude"):
        save_plan(Plan([[0]]), Instance(problem, Node(clients=[])), tmp_path / "plan.geojson")
    problem = VertexCover({"a": 1}, [], coordinates={"a": {"lat": 2, "lon": 1}})
    save_plan(Plan([[0]]), Instance(problem, Node(clients=[])), tmp_path / "plan.geojson")
    assert '"coordinates":[1.0,2.0]' in (tmp_path / "plan.geojson").read_text("utf-8")

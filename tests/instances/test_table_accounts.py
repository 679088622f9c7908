"""Nothing in a table is dropped or assumed in silence, and the user can say what is meant."""

import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest
from commands import kstage, kstage_json

from kstage.instances import (
    InputError,
    InputWarning,
    import_tables,
    load,
    load_paths,
    save,
    with_owned,
)
from kstage.solvers import solve

pytestmark = pytest.mark.filterwarnings("ignore:the tree knows too much")

#: A table's rows are parted by " / ".
SITES = "site,cost,x,y / West,10,0,0 / East,10,100,0"
CUSTOMERS = "customer,x,y / Ash,1,0 / Elm,98,0"
ASH = "customer,site,cost / Ash,West,3"
FLAGS = "scenario,client,active / dry,Ash,TRUE / dry,Elm,FALSE / wet,Ash,TRUE / wet,Elm,FALSE"
DEMAND = "scenario,client,demand / dry,Ash,30 / dry,Elm,0 / wet,Ash,25 / wet,Elm,0"
DATES = "scenario,date,client / dry,2031-01-01,Ash / dry,2032-01-01,Elm / wet,2032-01-01,Elm"
EUROS = {
    "sites": "site;cost;lat;lon / North;120.000 €;53.55;9.99 / Shed;900 €;50.11;8.68",
    "customers": "customer;lat;lon / Ash;53.4;10.1",
}
BY_LETTER = {
    f"sites.{r}": f"column {c}" for r, c in zip(["site", "cost", "x", "y"], "ABCD", strict=True)
}
FINAL = {"connections": "final"}
TABLES = ("edges", "vertices", "sites", "customers", "distances", "scenarios")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(given):
    """The arguments of an import, with each table in a file. By default it is of two sites."""
    if "root" not in given:
        given = {"sites": SITES} | given
    if not {"edges", "distances"} & given.keys():
        given = {"customers": CUSTOMERS} | given
    for name in given.keys() & TABLES:
        Path(f"{name}.csv").write_text(given[name].replace(" / ", "\n"), encoding="utf-8")
    return {key: f"{key}.csv" if key in TABLES else value for key, value in given.items()}


def imported(**given):
    return import_tables(
        "steiner-tree" if "root" in given else "facility-location", **written(given)
    )


READ = [
    ({"scenarios": FLAGS, "columns": {"scenarios.active": "active"}}, 11),
    ({"scenarios": DEMAND, "quantity": "demand", **FINAL}, 10 + (30 + 25) / 2),
    ({"scenarios": "scenario,client,t / a,Ash,2 / a,Ash,3", "quantity": "t", **FINAL}, 15),
    ({"customers": "customer,x,y,Tons / Ash,1,0,7 / Elm,98,0,0", "quantity": "tons"}, 17),
    (
        {
            "customers": "customer,x,y,t / Ash,1,0,7 / Elm,98,0,0",
            "scenarios": "scenario,client,t / a,Ash,2 / a,Elm,5",
            "columns": {"customers.quantity": "t", "scenarios.quantity": "t"},
            **FINAL,
        },
        10 + 7 * 2,
    ),
    ({**EUROS, "decimal": ","}, 1278.6434),
    ({"sites": "site,x,y / West,0,0 / East,100,0", "site_cost": 4}, 4 + 4 + 1 + 2),
    ({"sites": "site,x,y / West,0,0 / East,100,0", "site_cost": 0}, 1 + 2),
    ({"sites": "W,10,0,0 / E,10,100,0", "columns": BY_LETTER, "headers": {"sites": 0}}, 23),
    (
        {"sites": "# km / W;9,5;0;0 / E;9,5;100;0", "columns": BY_LETTER, "headers": {"sites": 0}},
        22,
    ),
    ({"sites": "W 10 0 0 / E 10 100 0", "columns": BY_LETTER, "headers": {"sites": 0}}, 23),
    ({"sites": "site,cost,x,y / Old,1,0,0 /  / " + SITES, "headers": {"sites": 4}}, 23),
    ({"sites": "note / " * 60 + SITES, "headers": {"sites": 61}}, 23),
    ({"distances": "km,by,road,x / ,West,East / Ash,1,99", "headers": {"distances": 2}}, 11),
    ({"distances": ASH + " / Total,East,3", "scenarios": "scenario,client / a,Total"}, 13),
    ({"sites": 'site,cost,x,y / West,"$12,000",0,0 / East,"$19,500",100,0'}, 12_099),
    (
        {
            "sites": "site,cost,X (longitude),Y (latitude) / North,1,18,60.6 / East,1,19,60",
            "customers": "customer,X (longitude),Y (latitude) / Ash,18,60",
        },
        56.597,
    ),
    ({"customers": "Customer Name,x,y / Ash,1,0"}, 11),
    ({"sites": "Facility Name,Fixed Cost,Lat,Lon / West,10,52.5,13.4", "distances": ASH}, 13),
    ({"distances": "customer,West,East / Ash,1,99 / Elm,98,2"}, 23),
    ({"distances": "East,West,customer / 99,1,Ash / 2,98,Elm"}, 23),
    ({"distances": ",Ash,Elm,Oak / West,1,98,4 / East,99,2,50"}, 27),
    ({"scenarios": "scenario,client,Probability (%) / dry,Ash,70 / wet,Elm,30"}, 18.2),
    ({"edges": "from_node_id,to_node_id,length / 1,2,5", "root": 1}, 5),
    (
        {
            "sites": "Depot,Rent ($),East,North / West,10,0,0",
            "columns": {
                f"sites.{role}": title
                for role, title in zip(
                    ["site", "cost", "x", "y"], ["Depot", "rent", "East", "column D"], strict=True
                )
            },
        },
        109,
    ),
]


@pytest.mark.parametrize(("given", "optimum"), READ)
def test_a_table_is_read_as_meant(given, optimum):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        instance = imported(**given)
    assert solve(instance, "extensive").objective == pytest.approx(optimum, rel=1e-5)


WARNED = [
    ({"scenarios": FLAGS}, "'active' is ignored.*--column scenarios.active=active leaves out"),
    ({"scenarios": DEMAND}, "'demand' is ignored.*probability or stage or quantity"),
    ({"customers": "customer,x,y,Tons a year / Ash,1,0,7"}, "'Tons a year' is ignored.*quantity"),
    ({"scenarios": DATES}, "'date' is ignored.*stage"),
    ({"scenarios": "scenario,stage,client / 1,2,Ash / 1,3,Ash"}, "row 3.*'Ash' orders again"),
    (
        {"scenarios": "scenario,client / s1,Ash / Printed Monday,"},
        "counts as a scenario without clients",
    ),
    ({"sites": "site,cost,x,y,Capacity / West,10,0,0,5"}, "'Capacity' is ignored"),
    ({"edges": "u,v,oneway,length / West,East,True,9"}, "'oneway' is ignored$"),
    ({"edges": "u,v,length / West,East,9 / East,West,1"}, "the way back 1.*no one-way streets"),
    ({"distances": ASH + " / Ash,East,9999"}, "9999 is far above all other costs"),
    ({"edges": "u,v,length / West,East,9 / East,Ash,1e20"}, "1e.20 is far above"),
    ({"edges": "u,v,length / West,East,9 / East,Somme,2"}, "'Somme' is read as a name"),
    ({"distances": "Hub,West,East / 4,1,9 / 7,8,2"}, "these numbers are read as names"),
    ({"distances": "customer,West,East / 4.5,1,9"}, "such as 4.5 are read as the names"),
    ({"edges": "u,v,length / West,East,9 / v,East,1"}, "taken for the titles.*--header edges=0"),
    (
        {"sites": "A,10,0,0 / B,9,1,1", "columns": BY_LETTER},
        "row 1: this row is taken for the titles.*--header sites=0",
    ),
    ({"distances": ASH + " / ash,East,50"}, "'ash' and 'Ash' are read as two customers"),
    ({"edges": "from,to,cost / 1,02101,5 / 2101,1,1", "root": 1}, "'02101' and 2101 are read"),
    ({"distances": "customer,West,East / Ash,1, / Elm,98,2"}, "1 empty cell"),
    ({"distances": "customer,West,East,Demand / Ash,1,9,5"}, "'Demand' is ignored"),
    ({"sites": SITES + " / Average,10,50,0"}, "'Average' is read as a name"),
    ({"sites": "site,cost,x,y / West,$10,0,0 / East,€10,1,0"}, "taken for one currency"),
    ({"scenarios": "scenario,client,Chance / a,Ash,1"}, "'Chance' is ignored.*probability"),
    ({**EUROS, "decimal": ",", "customers": "name,lon,lat / Ash,53,10"}, "longitude swapped"),
    ({**EUROS, "decimal": ",", "customers": "name,lat,lon / A,53,9 / B,52,9 / C,0,0"}, "0° N"),
    (
        {"sites": "X,Y,site,cost,Latitude,Longitude / 13,52,West,10,52,13", "distances": ASH},
        r"'X', 'Y' are ignored",
    ),
    (
        {"sites": "site,cost,x,y / W,1,13.4,52.5", "customers": "customer,x,y / A,11.5,48.1"},
        "if they are degrees, give --column sites.longitude=x",
    ),
]


@pytest.mark.parametrize(("given", "message"), WARNED)
def test_what_may_matter_gets_a_warning_that_the_account_keeps(given, message):
    accounts = []
    with pytest.warns(InputWarning, match=message) as caught:
        imported(**given, account=accounts.append)
    kept = {text for account in accounts for text in account.warnings}
    assert kept and kept <= {str(warning.message) for warning in caught}


REFUSED = [
    ({"scenarios": "scenario,client / dry,Ash / wet,Elm / (2 rows)"}, "row 4.*may be a remark"),
    ({"scenarios": "scenario,client / dry,Ash / dry Total, / wet,Elm"}, "row 3.*may be a remark"),
    ({"scenarios": "scenario,client / dry,#N/A"}, "holds the error #N/A"),
    ({"distances": "customer,WEST,EAST,Hub / Ash,1,2,3"}, "'EAST' is not in the table of sites"),
    ({"distances": ASH + " / Ash Total,West,4"}, "'Ash Total' may be a row of sums"),
    ({"edges": "u,v,length / West,East,9 / East,Ash,2 / all,Total,11"}, "may be a row of sums"),
    ({"distances": "West,1,9,4 / East,8,2,5"}, "first row may be the distances of 'West'"),
    ({"distances": "customer,West,East / Ash,,1 / ,2,3"}, "row 3, column A .* the cell is empty"),
    ({"distances": "West,East / 1,40 / 2,45"}, "may be the distances of 'West'"),
    ({"distances": "o,d,km,t / West,1,5,9 / West,2,6,8"}, "--column distances.customer=TITLE"),
    ({"distances": "o,d,distance,t / West,1,5,9 / East,2,6,8"}, "--column distances.site=TITLE"),
    ({"sites": "site,x,y / West,0,0"}, "--site-cost"),
    ({"site_cost": -1}, "--site-cost: the cost must not be negative"),
    ({"site_cost": 1, "columns": {"sites.cost": "cost"}}, "not both"),
    ({"edges": "u,v,length / 1,2,5", "root": 1, "site_cost": 1}, "steiner-tree takes only"),
    ({"headers": {"sites": 2}}, "in row 2 the titles are 'West'"),
    ({"headers": {"sites": 9}}, "--header sites=9: this row .* is empty"),
    ({"headers": {"sites": -1}}, "whole number from 0 up"),
    ({"headers": {"site": 1}}, "did you mean 'sites'"),
    ({"headers": {"sites": 0}}, "sites.site=column LETTER"),
    ({"sites": '{"type": "FeatureCollection"}'}, "GeoJSON are not read as tables"),
    (EUROS, "'120.000 €' may be 120 .* or 120000"),
    ({"scenarios": DEMAND, "quantity": "demand"}, "--connections final"),
    ({"scenarios": DEMAND, "quantity": "demnd", **FINAL}, "did you mean 'demand'"),
    ({"scenarios": DEMAND.replace("25", ""), "quantity": "demand", **FINAL}, "row 4.*is empty"),
    ({"scenarios": DEMAND.replace("25", "-1"), "quantity": "demand", **FINAL}, "negative"),
    (
        {"scenarios": DEMAND, "customers": "name,x,y,demand / Ash,1,0,1", "quantity": "demand"},
        "two",
    ),
    ({"edges": "from,to,cost,t / 1,2,5,3", "root": 1, "quantity": "t"}, "of facility location"),
    ({"columns": {"sites.cost": "Rent"}}, "no column has this title"),
    ({"columns": {"sites.costs": "cost"}}, "did you mean 'cost'"),
    ({"columns": {"site.cost": "cost"}}, "did you mean 'sites'"),
    ({"scenarios": "scenario,stage,client / a,01/02/2031,Ash / a,02/01/2031,Elm"}, "--periods"),
]


@pytest.mark.parametrize(("given", "message"), REFUSED)
def test_what_is_unclear_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        imported(**given)


@pytest.mark.parametrize(
    "given",
    [
        {"customers": "id,name,x,y / 1,Ash,1,0"},
        {"edges": "u,v / 1,2", "vertices": "node_id,name,x,y / 1,,0,0 / 2,,3,4", "root": 1},
    ],
)
@pytest.mark.filterwarnings("ignore::kstage.instances.InputWarning")
def test_the_option_that_a_refusal_shows_mends_it(given):
    with pytest.raises(InputError) as caught:
        imported(**given)
    key, _, title = shlex.split(str(caught.value).rpartition("--column ")[2])[0].partition("=")
    assert imported(**given, columns={key: title}).stages == 1


@pytest.mark.parametrize(
    ("first", "second", "periods"),
    [
        ("2031", "2032", None),
        ("2031-12-01", "2032-01-01", None),
        ("Q4 2030", "Q1 2031", None),
        ("Nov", "Dec", None),
        ("soon", "late", ["now", "soon", "late"]),
        ("1", "2", [0, 1, 2]),
    ],
)
def test_periods_become_stages_in_their_order(first, second, periods):
    rows = {"scenario": [1, 1], "stage": [second, first], "client": ["Elm", "Ash"]}
    path = load_paths(rows, imported().problem, periods=periods).path(0)
    assert [signal.value for signal in path] == [("Ash",), ("Elm",)]


@pytest.mark.parametrize(
    ("periods", "kept"),
    [(None, (None, "2031", "2032")), ([2030, 2031, 2032], ("2030", "2031", "2032"))],
)
def test_an_instance_keeps_its_periods(periods, kept):
    instance = imported(
        scenarios="scenario,stage,client / a,2031,Ash / a,2032,Elm", periods=periods
    )
    save(with_owned(instance, ["West"]), "kept.json")
    assert load("kept.json").periods == instance.periods == kept
    assert '"kstage/4"' in Path("kept.json").read_text("utf-8")
    assert imported(scenarios="scenario,stage,client / a,2,Ash").periods is None


def test_a_frame_is_a_matrix_too():
    frame = pd.DataFrame({"West": [1, 98], "East": [99, 2]}, index=["Ash", "Elm"])
    sites = {"site": ["West", "East"], "cost": [10, 10]}
    problem = import_tables("facility-location", sites=sites, distances=frame).problem
    assert problem == imported(distances="name,West,East / Ash,1,99 / Elm,98,2").problem


def test_the_account_is_the_same_on_the_screen_in_json_and_in_python():
    orders = "Orders / Case,client,t,Note / dry,Ash,30,x1 / dry,Elm,0, / # checked / wet,Ash,2.5,"
    accounts = []
    options = {"quantity": "t", "columns": {"scenarios.scenario": "Case"}, **FINAL}
    instance = imported(scenarios=orders, account=accounts.append, name="out", **options)
    assert str(accounts[-1]).split("\n") == [
        "scenarios: 3 rows of scenarios.csv",
        "  scenario  'Case': 2 names",
        "  client    'client': 2 names",
        "  quantity  't': 0 to 30",
        "  ignored   'Note'",
        "  skipped   row 1: above the header",
        "  skipped   row 5: a comment",
        "  skipped   row 4: the quantity is 0",
        "  note      2 equally likely scenarios of 1 client: 'dry', 'wet'",
    ]
    command = shlex.split(
        "import facility-location --sites sites.csv --customers customers.csv -o out.json "
        "--scenarios scenarios.csv --column scenarios.scenario=Case --quantity t "
        "--connections final"
    )
    assert kstage(*command).stdout.startswith("\n".join(map(str, accounts)))
    tables = kstage_json(*command)["tables"]
    assert [table.keys() for table in tables] == [vars(account).keys() for account in accounts]
    assert (tables[2]["scenarios"], tables[2]["ranges"]) == (["dry", "wet"], {"quantity": [0, 30]})
    assert load("out.json") == instance


def test_held_out_paths_have_quantities_too():
    problem = imported(scenarios=DEMAND, quantity="demand", **FINAL).problem
    last = load_paths("scenarios.csv", problem, quantity="demand").path(1)[-1]
    assert (last.clients, last.quantities) == (("Ash",), (25,))


@pytest.mark.parametrize(("variable", "limit"), [("TABLE", 5), ("FILE_BYTES", 200)])
def test_import_warns_of_an_instance_past_a_limit(monkeypatch, variable, limit):
    tables = written({"scenarios": "scenario,client / dry,Ash / wet,Elm"})
    command = ["import", "facility-location", *(f"--{k}={v}" for k, v in tables.items()), "-o", "o"]
    assert not kstage(*command).stderr
    monkeypatch.setenv(f"KSTAGE_MAX_{variable}", str(limit))
    result = kstage(*command)
    assert result.exit_code == 0 and f"KSTAGE_MAX_{variable}" in result.stderr

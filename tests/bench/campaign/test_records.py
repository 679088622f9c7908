"""`run` takes recorded values for proofs, and holds every plan against them."""

from pathlib import Path

import pytest
from commands import kstage, kstage_json

from kstage.bench import run
from kstage.bench.campaign.settings import Settings
from kstage.bench.campaign.suites import SUITES
from kstage.instances import (
    InputError,
    Instance,
    Node,
    Plan,
    VertexCover,
    check,
    library_entries,
    load_plan,
    save,
)
from kstage.instances.library.recorded import Recorded

LADDER = "vertex-cover-k3-n50"
QUICK = {"policies": "defer", "yardsticks": False, "jobs": 1}
#: Z* is 1. `defer` pays 3.
EDGE = Instance(
    VertexCover({"a": 1, "b": 5}, [("a", "b")]),
    Node(children=[Node(inflation=3, clients=[("a", "b")])]),
    "edge",
)


@pytest.fixture
def record(monkeypatch):
    def plant(lower, upper):
        found = Recorded("edge", "a test", lower, upper, None)
        monkeypatch.setattr("kstage.bench.campaign.schedule.recorded", lambda _: found)

    return plant


def test_a_recorded_value_stands_in_for_the_proof_and_is_marked():
    result = kstage("run", f"library:{LADDER}", "--policy", "defer", "-j", 1, "--time-limit", 0)
    assert (result.exit_code, result.stderr) == (0, "")
    for text in result.stdout, Path("results/report.html").read_text("utf-8"):
        assert "486.510954" in text
        assert "is a recorded value on 1 instance" in text
        assert "exact solver" not in text
    assert "recorded optimum" in text
    assert ",recorded," in Path("results/results.csv").read_text("utf-8")


def test_content_finds_the_record_and_fresh_proves_it_again(no_report):
    [entry] = library_entries(LADDER)
    renamed = entry.load()
    renamed.name = "mine"
    save(renamed, "mine.json")
    for fresh, origin in (False, "recorded"), (True, "solver"):
        campaign = run("mine.json", fresh=fresh, **QUICK)
        reference = campaign.instances[0].reference
        assert (reference.origin, reference.seconds is not None) == (origin, fresh)
        assert (campaign.proofs.recorded, campaign.proofs.computed) == (not fresh, fresh)
        assert reference.optimum == pytest.approx(entry.optimum, rel=2e-9)
        assert campaign.ok


def test_a_built_in_suite_proves_its_optima_and_checks_the_records(record, no_report, monkeypatch):
    monkeypatch.setitem(SUITES, "default", lambda: ([EDGE], Settings()))
    record(1, 1)
    campaign = run(**QUICK)
    assert (campaign.proofs.computed, campaign.proofs.confirmed, campaign.ok) == (1, 1, True)
    record(2, 2)
    campaign = run(**QUICK)
    assert (campaign.proofs.confirmed, campaign.ok) == (0, False)


def test_the_record_serves_where_a_built_in_suite_has_no_time_to_prove(no_report, monkeypatch):
    [entry] = library_entries(LADDER)
    monkeypatch.setitem(SUITES, "default", lambda: ([entry.load()], Settings()))
    proofs = run(time_limit=0, **QUICK).proofs
    assert (proofs.recorded, proofs.confirmed, proofs.unproved) == (1, 0, 0)


def test_solve_never_takes_a_recorded_value():
    [entry] = library_entries(LADDER)
    assert kstage_json("solve", entry.path, "--time-limit", 0)["status"] == "limit"


def test_selections_overlap_and_stand_in_suite_files(no_report):
    wanted = [entry.name for entry in library_entries("small,vertex-cover,k2,k3")]
    overlapping = ["library:small,vertex-cover,k2", "library:small,vertex-cover,k2,k3"]
    Path("study.toml").write_text(f"files = {overlapping}")
    for sources in overlapping, "study.toml":
        assert [each.name for each in run(sources, **QUICK).instances] == wanted
    with pytest.raises(InputError, match="did you mean 'small'"):
        run("library:smal")


@pytest.mark.parametrize("bracket", [(4, 4), (4, 9)])
def test_a_plan_below_the_recorded_bound_is_an_error_and_voids_the_record(record, bracket):
    record(*bracket)
    save(EDGE, "edge.json")
    result = kstage("run", "edge.json", "--policy", "defer", "-j", 1)
    assert result.exit_code == 1
    assert "THE RECORD IS CONTRADICTED" in result.stdout
    [row] = run(EDGE, **QUICK).records()
    assert (row["optimum"], row["ratio"], row["optimum_high"]) == (None, None, 3)


def test_a_fresh_proof_above_the_recorded_plan_is_an_error(record, no_report):
    record(0.5, 0.5)
    campaign = run(EDGE, fresh=True, **QUICK)
    assert not campaign.ok
    assert "the solver bounds Z* by 1," in campaign.instances[0].faults[0]


def gamble(instance, seed):
    return Plan(((0,), ())) if seed % 3 == 0 else Plan(((), (1,)))


@pytest.mark.parametrize(
    ("options", "cost"),
    [({}, 3), ({"policies": gamble, "runs": 30}, 1), ({"fresh": True}, 1)],
    ids=["deterministic", "random", "solver"],
)
def test_a_plan_that_beats_the_recorded_best_is_saved(record, no_report, options, cost):
    record(0.5, 4)
    for _ in "computed", "cached":
        campaign = run(EDGE, **QUICK | options)
        found = campaign.instances[0].improvement
        assert (campaign.ok, found.cost, found.recorded) == (True, cost, 4)
        assert check(EDGE, load_plan(found.file, EDGE)).cost == cost
        Path(found.file).unlink()


def test_a_new_best_is_announced_and_a_tie_is_not(record):
    save(EDGE, "edge.json")
    for upper in 4, 3:
        record(0.5, upper)
        printed = kstage("run", "edge.json", "--policy", "defer", "-j", 1).stdout
        assert ("new best: edge, defer" in printed) == (upper == 4)

"""The library follows from its pool by the stated rules, and its brackets only narrow."""

import json
import shutil
from dataclasses import replace

import pytest

from kstage.frameworks import get_policy
from kstage.instances import InputError, check, library_entries, load, load_plan, save_plan
from kstage.instances.library.entries import FOLDER
from tools.curation.building import POOL_TIERS, build
from tools.curation.narrowing import Records, adopt, narrow
from tools.curation.pool import Candidate
from tools.curation.selection import Row, select
from tools.curation.tables import write_index
from tools.curation.trials import Trials

LADDER = "steiner-tree-k3-n20"
ROWS = [Row(**row) for row in json.loads((FOLDER / "pool.json").read_bytes())["candidates"]]


def test_the_rules_choose_the_library_from_the_pool():
    tiers = {entry.name: entry.tier for entry in library_entries(POOL_TIERS)}
    assert select(ROWS, tiers) == tiers
    medium = {name: tier for name, tier in tiers.items() if tier == "medium"}
    assert select(ROWS, medium) == tiers


def test_instances_stay_when_polished_solves_them_and_others_join():
    tiers = select(ROWS, {})
    rows = [replace(row, polished=1.0) if row.name in tiers else row for row in ROWS]
    after = select(rows, tiers)
    assert after.items() > tiers.items()
    assert all(row.missed for row in rows if row.name in after.keys() - tiers.keys())


def test_the_medium_tier_tells_heuristics_apart():
    """By the figures from when the library was built, so that a better `polished` fails nothing."""
    medium = {entry.name for entry in library_entries("medium")}
    assert 2 * sum(row.missed for row in ROWS if row.name in medium) >= len(medium)


def test_a_build_confirms_an_optimum_resumes_and_stops_at_a_contradiction(fork, tmp_path):
    candidate = Candidate(fork, "small", "path", "high", True)
    for out in tmp_path / "first", tmp_path / "again":
        build([candidate], out, tmp_path / "cache", lambda _: None)
        [entry] = json.loads((out / "index.json").read_bytes())["instances"]
        assert entry["lower_bound"] == entry["upper_bound"] == 11  # every edge, bought today
        assert entry["confirmed_by"] == ["certificate", "extensive form"]
        assert load(out / "instances" / "fork.json.gz") == fork
    [kept] = (tmp_path / "cache").glob("*.textbook.json")
    kept.write_text(json.dumps(json.loads(kept.read_text()) | {"upper_bound": 10}))
    with pytest.raises(RuntimeError, match="contradicts the solver"):
        Trials(candidate, tmp_path / "cache").textbook()


@pytest.fixture
def records(tmp_path):
    """A library of one instance, whose record is far from its optimum."""
    [entry] = library_entries(LADDER)
    for part in "instances", "plans":
        (tmp_path / part).mkdir()
    shutil.copy(entry.path, tmp_path / "instances")
    poor = get_policy("upfront").plan(entry.load())
    save_plan(poor, entry.load(), tmp_path / "plans" / entry.path.name)
    bracket = {"lower_bound": 1.0, "upper_bound": check(entry.load(), poor).cost}
    write_index(tmp_path, [vars(entry) | bracket | {"confirmed_by": []}])
    return Records(tmp_path)


def test_a_long_run_narrows_a_bracket_and_is_not_made_twice(records):
    [entry], lines = library_entries(LADDER), []
    for certify, confirmed_by in (False, []), (False, []), (True, ["certificate"]):
        narrow(records, [LADDER], 60, 1, certify, lines.append)
        row = records.rows()[LADDER]
        assert row["lower_bound"] == row["upper_bound"] == pytest.approx(entry.optimum)
        assert row["confirmed_by"] == confirmed_by
    assert len(lines) == 2
    plan = load_plan(records.plan_file(LADDER), entry.load())
    assert check(entry.load(), plan).cost == row["upper_bound"]


def test_a_weaker_certificate_is_noted_and_confirms_nothing(records):
    [entry] = library_entries(LADDER)
    for bound, certified, confirmed_by, verified in (
        (100.0, True, ["certificate"], 100),
        (120.0, False, [], 100),
        (110.0, True, [], 110),
        (120.0, True, ["certificate"], 120),
    ):
        row = records.add(entry.load(), entry.best_plan(), bound, certified)
        assert (row["confirmed_by"], row["verified_bound"]) == (confirmed_by, verified)


def test_a_better_plan_is_adopted_and_a_contradiction_changes_nothing(records, tmp_path):
    [entry] = library_entries(LADDER)
    save_plan(entry.best_plan(), entry.load(), file := tmp_path / f"{LADDER}-131.27.json")
    adopt(records, [file], lambda _: None)
    before = records.rows()
    assert (before[LADDER]["lower_bound"], before[LADDER]["upper_bound"]) == (1, entry.optimum)
    with pytest.raises(InputError, match="less than the bound"):
        records.add(entry.load(), get_policy("defer").plan(entry.load()), entry.optimum + 1e-3)
    with pytest.raises(InputError, match=r"expected NAME-COST\.json"):
        adopt(records, [tmp_path / "plan.json"], lambda _: None)
    assert records.rows() == before

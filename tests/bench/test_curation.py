"""The library follows from its pool by the stated rules, and public values are recorded safely."""

import csv
import json
import shutil
from dataclasses import replace

import pytest

from kstage.instances import InputError, library_entries, load
from kstage.instances.library import recorded
from kstage.instances.library.entries import FOLDER
from tools.curation.building import build
from tools.curation.pool import Candidate
from tools.curation.recording import record
from tools.curation.selection import Row, select
from tools.curation.trials import Trials

ROWS = [Row(**row) for row in json.loads((FOLDER / "pool.json").read_bytes())["candidates"]]


def test_the_rules_choose_the_library_from_the_pool():
    tiers = {entry.name: entry.tier for entry in library_entries()}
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
def table(tmp_path):
    path = tmp_path / "table.json"
    path.write_text(json.dumps(json.loads(recorded.PUBLIC_TABLE.read_bytes()) | {"values": []}))
    return path


def merged(table, *brackets, file="sstplib/K100-5s.stp.gz"):
    rows = ({"file": file, "digest": "d", "lower_bound": a, "objective": b} for a, b in brackets)
    lines = table.with_name("lines.jsonl")
    lines.write_text("\n".join(map(json.dumps, rows)))
    return [(each.lower_bound, each.upper_bound) for each in record([lines], table, 1).values]


def test_a_bracket_only_narrows_and_a_contradiction_changes_nothing(table):
    assert merged(table, (1, 9), (0, None), (2, 10)) == [(2, 9)]
    assert merged(table, (0, 8)) == [(2, 8)]
    before = table.read_bytes()
    with pytest.raises(InputError, match="less than the bound"):
        merged(table, (3, 7), (1, 1))
    with pytest.raises(InputError, match="none of the sets"):
        merged(table, (3, 7), file="mine.stp")
    assert table.read_bytes() == before


def test_a_folder_is_proved_and_its_files_are_found_by_content(data, table, tmp_path, monkeypatch):
    (tmp_path / "set").mkdir()
    shutil.copy(data / "sstplib/K100-5s.stp.gz", tmp_path / "set")
    written = record([tmp_path / "set"], table, 60)
    monkeypatch.setattr(recorded, "public_table", lambda: written)
    found = recorded.recorded(load(data / "sstp/K100-5s.stp"))
    assert found.where == "the table for SSTPLib"
    assert found.proved
    assert found.upper_bound == pytest.approx(177492.5203)


def test_the_public_values_fit_those_found_by_other_means(data):
    values = {value.name: value for value in recorded.public_table().values}
    with (data / "optima.csv").open() as file:
        known = {row["file"]: float(row["optimum"]) for row in csv.DictReader(file)}
    pairs = [(value, known.get(f"sstp/{name}.stp")) for name, value in values.items()]
    pairs = [(value, optimum) for value, optimum in pairs if optimum]
    assert pairs
    for value, optimum in pairs:
        assert value.lower_bound * (1 - 1e-7) <= optimum <= value.upper_bound * (1 + 1e-7)

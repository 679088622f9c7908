"""The record of SSTPLib and VIENNA: how it is made, and what it and the manual say."""

import csv
import json
import re
from pathlib import Path

import pytest
from commands import kstage, kstage_json

from kstage.instances import InputError, load
from kstage.instances.library import recorded
from kstage.instances.library.public import (
    PUBLIC_TABLE,
    PublicRun,
    PublicValue,
    public_table,
    read_table,
)
from tools.curation.comparison import standard_run, tables
from tools.curation.recording import add, record

VALUES = {value.name: value for value in public_table().values}


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "table.json"
    path.write_text(json.dumps(json.loads(PUBLIC_TABLE.read_bytes()) | {"values": []}))
    return path


def added(table, lower, upper, not_confirmed=None, digest="d"):
    run = PublicRun(120.0, 1, 7.0, lower, upper, not_confirmed)
    add(table, PublicValue("K100-5s", "SSTPLib", 5, digest, (run,)))
    [value] = read_table(table).values
    return value.lower_bound, value.upper_bound, value.not_confirmed


def test_a_bracket_only_narrows_and_is_confirmed_only_if_both_ends_are(table):
    assert added(table, 1, 9) == (1, 9, None)
    assert added(table, 0, 10, "too large") == (1, 9, None)
    assert added(table, 2, 10, "too large") == (2, 9, "too large")
    assert added(table, 2, 10) == (2, 9, None)
    assert added(table, 0, 8, "refused") == (2, 8, "refused")


def test_a_contradiction_or_a_stray_file_changes_nothing(table):
    added(table, 2, 8)
    before = table.read_bytes()
    with pytest.raises(InputError, match="less than the bound"):
        added(table, 1, 1)
    with pytest.raises(InputError, match="another instance"):
        added(table, 3, 7, digest="other")
    with pytest.raises(InputError, match="none of the sets"):
        record([Path("K100-10s.stp"), Path("mine.stp")], table, 1, 1, print)
    assert table.read_bytes() == before


def test_a_file_is_proved_once_and_then_found_by_content(data, table, monkeypatch):
    lines = []
    for _ in range(2):
        record([data / "sstplib/K100-5s.stp.gz"], table, 60, 1, lines.append)
    assert len(lines) == 1 and lines[0].endswith("verified")
    monkeypatch.setattr(recorded, "public_table", lambda: read_table(table))
    found = recorded.recorded(load(data / "sstp/K100-5s.stp"))
    assert (found.where, found.proved) == ("the table for SSTPLib", True)
    assert found.upper_bound == pytest.approx(177492.5203)


def test_a_certificate_past_a_limit_is_recorded_as_not_confirmed(data, table, monkeypatch):
    monkeypatch.setenv("KSTAGE_MAX_EXACT_WORK", "10")
    record([data / "sstplib/K100-5s.stp.gz"], table, 60, 1, lambda _: None)
    [value] = read_table(table).values
    assert value.proved and "KSTAGE_MAX_EXACT_WORK" in value.not_confirmed


def test_every_file_has_a_value_from_the_standard_run(data):
    files = [file for part in ("sstplib*", "vienna*") for file in data.glob(f"{part}/*.gz")]
    assert {file.name.removesuffix(".gz").rpartition(".")[0] for file in files} == VALUES.keys()
    assert all(standard_run(value).lower_bound > 0 for value in VALUES.values())
    assert load(data / "vienna/I056-5s.sstp.gz").digest == VALUES["I056-5s"].digest


@pytest.mark.parametrize(
    ("file", "low", "high"),
    [("optima.csv", "optimum", "optimum"), ("brackets.csv", "lower_bound", "best_plan")],
)
def test_the_values_fit_those_found_by_other_means(data, file, low, high):
    with (data / file).open(encoding="utf-8") as text:
        rows = {Path(row["file"].removesuffix(".gz")).stem: row for row in csv.DictReader(text)}
    assert len(rows.keys() & VALUES.keys()) > 10
    for name in rows.keys() & VALUES.keys():
        value, row = VALUES[name], rows[name]
        assert value.lower_bound <= float(row[high]) * (1 + 1e-7), name
        assert value.upper_bound >= float(row[low]) * (1 - 1e-7), name


def test_the_manual_has_the_tables_of_the_record():
    page = (Path(__file__).parents[2] / "docs/benchmarks/public.md").read_text(encoding="utf-8")
    assert [table for table in tables(public_table().values) if table not in page] == []


def test_the_command_lists_them_with_the_keys_of_the_library():
    [own] = kstage_json("library", "steiner-tree-k3-n20")["instances"]
    listed = kstage_json("library", "public")["instances"]
    assert len(listed) == len(VALUES)
    assert all(own.keys() <= row.keys() for row in listed)
    chosen = kstage_json("library", "Public,LIN07", "I056-5s")["instances"]
    assert {row["name"].partition("-")[0] for row in chosen} == {"lin07", "I056"}
    assert len(chosen) == 15
    assert "177492.5203  certificate" in kstage("library", "public", "K100-5s").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["public,lin7-5s"], "did you mean 'lin07-5s'"), (["public", "-o", "x"], "only the values")],
)
def test_the_command_refuses_what_it_lacks(arguments, message):
    result = kstage("library", *arguments)
    assert result.exit_code == 2 and message in result.stderr


def test_a_listed_bracket_holds_the_recorded_one():
    lines = {line.split()[0]: line for line in kstage("library", "public").stdout.splitlines()}
    open_values = [value for value in public_table().values if not value.proved]
    assert open_values
    for value in open_values:
        low, high = json.loads(re.search(r"\[.*\]", lines[value.name])[0])
        assert low <= value.lower_bound * (1 + 1e-12)
        assert high >= value.upper_bound * (1 - 1e-12)

"""The suite, the store and the results that fc36e26 wrote open whole."""

import csv
import math
import shutil
from pathlib import Path

import pytest
from campaigns import stored

from kstage.bench import run
from kstage.bench.campaign.store import KINDS, open_store
from kstage.bench.comparison import compare, read_results

RELEASED = Path(__file__).parents[2] / "released/fc36e26"


def table(folder):
    with Path(folder, "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def copied(in_empty_folder):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)


def test_every_record_of_the_store_is_read():
    keys = stored("results", "key, kind")
    with open_store(Path("results")) as store:
        outcomes = [store.get(key, math.inf).outcome for key, _ in keys]
    assert [type(each) for each in outcomes] == [KINDS[kind] for _, kind in keys]
    costs = sorted(each.measurement.mean for each in outcomes if hasattr(each, "measurement"))
    assert costs == sorted(float(row["mean"]) for row in table("results"))
    assert [each.origin for each in outcomes if hasattr(each, "optimum")] == ["solver"] * 2


def test_its_results_are_compared_without_being_touched():
    before = {file: file.read_bytes() for file in Path("results").iterdir()}
    assert {each.machine for each in read_results("results", "")} == {
        machine for (machine,) in stored("results", "machine")
    }
    found = compare("results", "results")
    assert (found.unchanged, found.untimed) == (4, 0)
    assert {file: file.read_bytes() for file in Path("results").iterdir()} == before
    Path("results/store.sqlite").unlink()
    assert compare("results", "results").untimed == 4


def test_its_suite_runs_into_its_folder_with_the_same_columns_and_costs(monkeypatch):
    monkeypatch.setattr("kstage.bench.report.folder.PLOTS", ())
    records = set(stored("results", "key, outcome"))
    assert run("suite.toml", out="results", jobs=1, yardsticks=False).computed == 4
    assert records < set(stored("results", "key, outcome"))
    old, new = table(RELEASED / "results")[0], table("results")[0]
    assert list(new)[: len(old)] == list(old)
    found = compare(RELEASED / "results", "results", cost_percent=0, time_factor=math.inf)
    assert (found.unchanged, found.missing, found.added) == (4, 0, 0)

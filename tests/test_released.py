"""Programs written against a release keep working, and what it stored still opens.

The tests of audits replay those of the releases.
"""

import csv
import importlib
import inspect
import json
import shutil
from pathlib import Path

import pytest
from commands import kstage

from kstage.bench import compare, run, verify
from kstage.instances import check, library_entries, load, load_plan, save, save_plan

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each_stored(*patterns):
    files = sorted(file for release in RELEASES for each in patterns for file in release.glob(each))
    assert files
    return pytest.mark.parametrize("stored", files, ids=lambda f: f"{f.parent.name}/{f.name}")


def beside(stored, suffix):
    return stored.with_name(stored.name.split(".")[0] + suffix)


def answer(stored):
    """What the release printed with --json for the instance that a stored file is for."""
    return json.loads(beside(stored, ".answer.json").read_bytes())


def solved(stored):
    """The instance that a stored file is for, and its Z* as the release gave it."""
    return load(beside(stored, ".json")), pytest.approx(answer(stored)["objective"], rel=1e-9)


def content(file):
    """A JSON file, but for the order of its coordinates."""
    document = json.loads(file.read_bytes())
    return document | {"coordinates": sorted(document.get("coordinates", []), key=str)}


def rows(table):
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def surface(release):
    """Each public name or flag, with its parameters as [name, kind, whether it is required]."""
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


def find(name):
    layer, public, *member = name.split(".")
    package = importlib.import_module(f"kstage.{layer}")
    assert public in package.__all__, name
    thing = getattr(package, public)
    if member and member[0] not in getattr(thing, "__dataclass_fields__", ()):
        return getattr(thing, member[0])
    return None if member else thing


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_released_call_still_binds(release):
    for name, released in surface(release).items():
        thing = None if name.startswith("kstage ") else find(name)
        if not released or thing is None:
            continue
        now = inspect.signature(thing).parameters
        in_order = [old for old, kind, _ in released if kind in POSITIONAL]
        positional = [new for new, each in now.items() if each.kind.name in POSITIONAL]
        assert positional[: len(in_order)] == in_order, name
        assert {old for old, _, _ in released} <= now.keys(), name
        required = {new for new, each in now.items() if each.default is each.empty}
        assert required <= {old for old, _, needed in released if needed}, name


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_released_flag_is_still_there(release):
    flags = [name.split()[1:] for name in surface(release) if name.startswith("kstage ")]
    helps = {command: kstage(command, "--help").stdout for command, _ in flags}
    assert len(helps) >= 8
    for command, flag in flags:
        assert flag in helps[command].replace(",", " ").split(), (command, flag)


@each_stored("*.plan.json")
def test_a_released_instance_and_plan_open_and_give_the_same_answer(stored, tmp_path):
    file, plan_file = beside(stored, ".json"), stored
    before = answer(stored)
    now = json.loads(kstage("solve", file, "--json").stdout)
    assert before.keys() <= now.keys()
    assert now["objective"] == pytest.approx(before["objective"], rel=1e-9)
    instance = load(file)
    plan = load_plan(plan_file, instance)
    assert check(instance, plan).cost == pytest.approx(before["objective"], rel=1e-9)
    save(instance, tmp_path / "instance.json")
    save_plan(plan, instance, tmp_path / "plan.json")
    for written, original in ("instance.json", file), ("plan.json", plan_file):
        assert content(tmp_path / written) == content(original)


@each_stored("*.plan.geojson")
def test_a_released_instance_with_quantities_gives_the_same_answer_and_map(stored, tmp_path):
    file, written = beside(stored, ".json"), tmp_path / stored.name
    before, now = (
        answer(stored),
        json.loads(kstage("solve", file, "--json", "--plan", written).stdout),
    )
    assert before.keys() <= now.keys()
    assert now["objective"] == pytest.approx(before["objective"], rel=1e-9)
    assert now["buy_today"] == before["buy_today"]
    assert content(written) == content(stored)
    save(load(file), tmp_path / "instance.json")
    assert content(tmp_path / "instance.json") == content(file)


@each_stored("*.plan.csv", "*.plan.geojson")
def test_a_released_plan_table_costs_the_optimum(stored):
    instance, optimum = solved(stored)
    result = check(instance, load_plan(stored, instance))
    assert result.feasible and result.cost == optimum


@each_stored("*.certificate.json")
def test_a_released_certificate_verifies(stored):
    instance, optimum = solved(stored)
    result = verify(instance, stored)
    assert result.optimal and result.lower_bound == optimum


@each_stored("*.certificate.json.gz")
def test_a_released_certificate_of_a_bracket_verifies(stored):
    before = answer(stored)
    now = json.loads(kstage("verify", beside(stored, ".json"), stored, "--json").stdout)
    assert before.keys() <= now.keys()
    assert now["valid"] and not now["optimal"]
    for key in "lower_bound", "upper_bound":
        assert now[key] == pytest.approx(before[key], rel=1e-9)


@each_stored("library.csv")
def test_the_library_keeps_its_instances_and_stays_within_their_brackets(stored):
    entries = {entry.name: entry for entry in library_entries("all")}
    for row in rows(stored):
        entry = entries[row["name"]]
        assert (entry.tier, entry.digest) == (row["tier"], row["digest"])
        assert float(row["lower_bound"]) <= entry.upper_bound * (1 + 1e-9)
        assert entry.lower_bound <= float(row["upper_bound"]) * (1 + 1e-9)


@each_stored("suite.toml")
def test_a_released_suite_runs_into_its_store_and_compares_with_its_results(stored, tmp_path):
    shutil.copytree(stored.parent, tmp_path, dirs_exist_ok=True)
    old, new = stored.parent / "results", tmp_path / "results"
    count = len(rows(old / "results.csv"))
    assert compare(new, new).unchanged == count
    assert run(tmp_path / "suite.toml", out=new, jobs=1, yardsticks=False).ok
    before, now = (rows(folder / "results.csv") for folder in (old, new))
    assert list(now[0])[: len(before[0])] == list(before[0])
    for key in "mean", "optimum":
        assert [float(row[key]) for row in now] == pytest.approx([float(r[key]) for r in before])

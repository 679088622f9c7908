"""The library's files agree with its index, and its recorded values with the solver."""

import hashlib

import pytest
from commands import kstage, kstage_json

from kstage.bench import verify
from kstage.frameworks.paper.bounds import outside_model
from kstage.instances import InputError, check, library_entries, load, load_plan
from kstage.instances.library.entries import FOLDER, TIERS
from kstage.solvers import solve

ENTRIES = library_entries("small,medium,large")
#: Of the names, tiers and digests of version 1.
FROZEN = "41aa729afec0f03d9545c945efcb5128e3b3d0c9d73eb1203591bc0f340d48b4"


def test_the_instances_are_frozen():
    listed = sorted((entry.name, entry.tier, entry.digest) for entry in ENTRIES)
    assert hashlib.sha256(repr(listed).encode()).hexdigest() == FROZEN


def test_every_file_has_its_digest_and_every_plan_its_cost():
    inside = 0
    for entry in ENTRIES:
        instance = entry.load()
        assert (instance.name, instance.digest) == (entry.name, entry.digest)
        assert (instance.problem.kind, instance.stages) == (entry.problem, entry.stages)
        checked = check(instance, entry.best_plan())
        assert checked.feasible
        assert 0 < entry.lower_bound <= entry.upper_bound == pytest.approx(checked.cost, rel=1e-12)
        inside += outside_model(instance) is None
    assert inside > 0.75 * len(ENTRIES)


def test_it_is_varied_confirmed_and_small():
    assert len({entry.digest for entry in ENTRIES}) == len(ENTRIES) >= 120
    assert sum(file.stat().st_size for file in FOLDER.rglob("*.json*")) < 12_000_000
    assert len(list(FOLDER.glob("*/*.json.gz"))) == len(ENTRIES) + len(library_entries())
    for tier in TIERS[:2]:
        entries = library_entries(tier)
        assert len({(entry.problem, entry.stages) for entry in entries}) == 15
        assert all(entry.optimum and "certificate" in entry.confirmed_by for entry in entries)
    assert all("extensive form" in entry.confirmed_by for entry in library_entries("small"))


@pytest.mark.parametrize("entry", library_entries("small,k2,k3")[::5], ids=lambda each: each.name)
def test_the_extensive_form_proves_a_sample_again(entry):
    found = solve(entry.load(), "extensive")
    assert found.proved
    assert found.objective == pytest.approx(entry.optimum, rel=2e-9)


@pytest.mark.parametrize("problem", ["steiner-tree", "facility-location", "vertex-cover"])
def test_a_certificate_proves_a_sample_again(problem, tmp_path):
    entry = library_entries(f"medium,k2,{problem}")[-1]
    solve(entry.load(), certificate=tmp_path / "proof.json")
    verdict = verify(entry.load(), tmp_path / "proof.json")
    assert verdict.optimal
    assert verdict.lower_bound == pytest.approx(entry.optimum, rel=2e-9)


def test_terms_of_one_kind_add_up_and_those_of_two_narrow():
    chosen = library_entries("library:Small, k=2,k5,vertex-cover")
    assert chosen == [
        entry
        for entry in ENTRIES
        if (entry.tier, entry.problem) == ("small", "vertex-cover") and entry.stages in (2, 5)
    ]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ("medum", "did you mean 'medium'"),
        ("small,k9", "'k9' is no tier"),
        ("", "'' is no tier"),
        ("large,steiner-tree-k3-n20", "no instance fits"),
        ("public", "files are not included"),
        (3, "expected a text"),
    ],
)
def test_a_bad_selection_is_refused(selection, message):
    with pytest.raises(InputError, match=message):
        library_entries(selection)


def test_the_command_lists_all():
    listed = kstage_json("library")["instances"]
    keys = {"name", "problem", "stages", "tier", "optimum", "lower_bound", "upper_bound"}
    assert len(listed) == len(library_entries())
    assert all(keys <= row.keys() for row in listed)
    assert any(row["optimum"] is None for row in listed)
    assert "131.2714286" in kstage("library", "medium", "k3").stdout


def test_the_command_writes_instances_and_plans(tmp_path):
    out, plans = tmp_path / "new" / "instances", tmp_path / "plans"
    listed = kstage_json("library", "small,k2", "--out", out, "--plans", plans)["instances"]
    assert {file.stem for file in out.iterdir()} == {row["name"] for row in listed}
    for row in listed:
        instance = load(out / f"{row['name']}.json")
        plan = load_plan(plans / f"{row['name']}.json", instance)
        assert check(instance, plan).cost == pytest.approx(row["optimum"])
    assert kstage("library", "--out", out, "--plans", out).exit_code == 2
    assert "name a folder" in kstage("library", "--out", next(out.iterdir())).stderr
    (tmp_path / "taken").touch()
    assert "cannot be made a folder" in kstage("library", "--out", tmp_path / "taken").stderr

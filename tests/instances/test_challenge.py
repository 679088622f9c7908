"""The tier that is built from recipes."""

import hashlib
from dataclasses import replace

import platformdirs
import pytest
from commands import kstage

from kstage.instances import InputError, KstageError, check, library_entries, load, load_plan
from kstage.instances.library.entries import FOLDER
from kstage.instances.library.recipes import RECIPES, Recipe
from kstage.solvers import solve

ENTRIES = library_entries("challenge")
#: Of the names and digests of the tier, and of one sibling.
FROZEN = "d56fbe1a0583b104a7bd62ac53c1aae1e3731a8b865424a12f1d30558d971750"
FROZEN_SIBLING = "983695263b1e4ce7195ee5af32a773c2cdb97b8817c05256ddf3b049714aca7f"
[QUICK] = library_entries("challenge,steiner-tree,k8")


def test_the_instances_and_their_siblings_are_frozen():
    listed = sorted((entry.name, entry.digest) for entry in ENTRIES)
    assert hashlib.sha256(repr(listed).encode()).hexdigest() == FROZEN
    assert QUICK.sibling(1).digest == FROZEN_SIBLING
    assert {entry.name for entry in ENTRIES} == RECIPES.keys()
    assert len({(entry.problem, entry.stages) for entry in ENTRIES}) == 3 * 7


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda each: each.name)
def test_a_recipe_gives_its_digest_and_its_plan_the_recorded_cost(entry):
    instance = entry.load()
    assert (instance.stages, len(instance.tree.leaves)) == (entry.stages, entry.scenarios)
    assert bool(instance.tree.quantities) == (entry.family == "towns")
    checked = check(instance, load_plan(FOLDER / "plans" / f"{entry.name}.json.gz", instance))
    assert checked.feasible
    assert 0 < entry.lower_bound <= entry.upper_bound == pytest.approx(checked.cost, rel=1e-12)


@pytest.mark.parametrize("kind", sorted({(each.problem, each.family) for each in RECIPES.values()}))
def test_both_methods_agree_on_a_small_member_of_each_family(kind):
    size = {"st": 36, "fl": 9, "vc": 16}[kind[0]]
    instance = Recipe(*kind, size, stages=3, branching=2, inflation="frac").build()
    optimum = solve(instance).objective
    assert 0 < optimum == pytest.approx(solve(instance, "extensive").objective)


def test_other_content_is_refused():
    with pytest.raises(KstageError, match="another instance here"):
        replace(QUICK, digest="0").load()


def test_siblings_differ_and_have_the_same_shape():
    instances = QUICK.load(), QUICK.sibling(1), QUICK.sibling(2)
    assert len({each.digest for each in instances}) == len({each.name for each in instances}) == 3
    assert len({(len(each.tree), len(each.problem.vertices)) for each in instances}) == 1
    with pytest.raises(InputError, match="from 1 up"):
        QUICK.sibling(0)
    with pytest.raises(InputError, match="have siblings"):
        library_entries("small")[0].sibling(1)


def test_commands_read_it_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda _: tmp_path / "cache")
    assert kstage("library", QUICK.name, "--plans", tmp_path).exit_code == 0
    assert kstage("check", f"library:{QUICK.name}", tmp_path / f"{QUICK.name}.json").exit_code == 0
    assert QUICK.path.is_relative_to(tmp_path / "cache")
    assert load(QUICK.path).digest == QUICK.digest


def test_the_command_writes_siblings(tmp_path):
    assert kstage("library", QUICK.name, "--sibling", 1, "--out", tmp_path).exit_code == 0
    assert load(tmp_path / f"{QUICK.name}-sibling1.json").digest == FROZEN_SIBLING
    assert "with --out" in kstage("library", QUICK.name, "--sibling", 1).stderr
    both = "--out", tmp_path, "--plans", tmp_path / "plans"
    assert "no plan" in kstage("library", QUICK.name, "--sibling", 1, *both).stderr

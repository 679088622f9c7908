"""What changes a job's key, and what does not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from campaigns import write_policy

import kstage.instances
from kstage.bench.campaign.packing.payloads import pack_instance
from kstage.bench.campaign.roster import Roster
from kstage.bench.campaign.store.environment import code_digest
from kstage.bench.campaign.suites.settings import Settings
from kstage.instances import Instance, load


def payload(policy, algorithm=None):
    return Roster().policies(Settings((policy,), algorithm))[0].payload


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("three-stage-fork", "renamed", True),
        (", ", " ,\n\t", True),
        ('"m", 6', '"m", 6.0', True),
        ('"m", 6', '"m", 6.000000000001', False),
        ('"inflation": 3', '"inflation": 4', False),
        ('["a", "b"]', '["b"]', False),
    ],
)
def test_an_instance_is_known_by_its_content(fork, old, new, same):
    shutil.copy(fork, "copy.json")
    edit("copy.json", old, new)
    assert (pack_instance(load("copy.json")).digest == pack_instance(load(fork)).digest) == same


@pytest.mark.parametrize(
    "statement",
    ["import keyed.rate", "from keyed import rate", "__import__('keyed.rate')"],
)
def test_a_policy_is_known_by_all_the_local_code_that_it_imports(statement):
    Path("keyed").mkdir()
    Path("keyed/rate.py").write_text("from .base import RATE")
    Path("keyed/base.py").write_text("RATE = 1")
    Path("unrelated.py").write_text("RATE = 1")
    spec = write_policy("own.py", "Own", statement)
    first = payload(spec).digest
    edit("unrelated.py", "1", "2")
    assert payload(spec).digest == first
    edit("keyed/base.py", "1", "2")
    second = payload(spec).digest
    edit("own.py", "stage == 1", "stage == 2")
    assert len({first, second, payload(spec).digest}) == 3


def test_two_policies_each_take_the_helper_beside_them():
    for folder in "a", "b":
        Path(folder).mkdir()
        Path(folder, "beside.py").write_text(f"FOLDER = {folder!r}")
        sources = payload(write_policy(f"{folder}/own.py", "Own", "import beside")).sources
        assert f"FOLDER = {folder!r}".encode() in [source.text for source in sources]


def test_classes_with_one_source_differ_by_their_parameters():
    def policy(in_closure, attribute):
        class Made:
            level = attribute

            def decide(self, situation, rng):
                return range(in_closure + self.level)

        return payload(Made).digest

    assert policy(1, 1) == policy(1, 1)
    assert len({policy(1, 1), policy(2, 1), policy(1, 2)}) == 3


def test_an_algorithm_is_part_of_the_key():
    Path("own.py").write_text("from kstage.solvers import SpanningTree as T\nclass Own(T): x = 1")
    first = payload("boosted", "own.py:Own").digest
    edit("own.py", "x = 1", "x = 2")
    assert len({first, payload("boosted", "own.py:Own").digest, payload("boosted").digest}) == 3
    assert not payload("boosted", "kstage.solvers:SpanningTree").sources


def test_a_users_own_problem_has_one_key_in_every_process():
    shutil.copy(Path(__file__).parents[3] / "examples/set_cover.py", "set_cover.py")
    script = (
        "import set_cover as own\n"
        "from kstage.bench.campaign.packing.payloads import pack_instance\n"
        "used = own.depots(); used.problem.servable, used.problem.element_index('east')\n"
        "for each in own.depots(), used: print(pack_instance(each).digest)\n"
        "own.LARGEST_SET = 4; print(pack_instance(used).digest)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert first == second
    assert first[0] == first[1] != first[2]


def test_the_name_given_in_memory_is_no_part_of_the_key(fork):
    instance = load(fork)
    renamed = Instance(instance.problem, instance.tree, "other")
    assert pack_instance(renamed).digest == pack_instance(instance).digest


def test_an_edit_to_kstage_changes_the_code_digest(monkeypatch):
    before = code_digest()
    shutil.copytree(kstage.instances.__path__[0], "instances", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(kstage.instances, "__path__", ["instances"])
    assert code_digest() == before
    edit("instances/plan.py", "+=", "-=")
    assert code_digest() != before

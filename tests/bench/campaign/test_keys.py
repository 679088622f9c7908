"""What changes a job's key, and what does not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from campaigns import write_policy

import kstage.instances
from kstage.bench import run
from kstage.bench.campaign.environment import code_digest
from kstage.bench.campaign.payloads import pack_instance
from kstage.bench.campaign.schedule import Roster
from kstage.bench.campaign.settings import Settings
from kstage.instances import Instance, load


def payload(policy, algorithm=None):
    return Roster().entrants(Settings((policy,), algorithm))[0].payload


def in_new_process(script, hash_seed):
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    return subprocess.check_output([sys.executable, "-c", script], env=environment).split()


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


@pytest.mark.parametrize("late", [False, True])
def test_two_policies_each_take_the_helper_and_the_data_beside_them(fork, no_report, late):
    specs = []
    for folder, bought in ("a", "0"), ("b", "0 1 2"):
        Path(folder).mkdir()
        Path(folder, "bought.txt").write_text(bought)
        Path(folder, "beside.py").write_text(
            "import pathlib\nTEXT = pathlib.Path(__file__).with_name('bought.txt').read_text()"
        )
        first = "import beside; " * late + "return map(int, beside.TEXT.split())"
        specs.append(write_policy(f"{folder}/own.py", "Own", first, "import beside" * (not late)))
    try:
        rows = run(fork, policies=specs, jobs=1, yardsticks=False).instances[0].results
    finally:
        sys.modules.pop("beside", None)
    assert [row.evaluation.stage_costs[0] for row in rows] == [6, 11]


def test_a_library_is_known_by_its_installers_record_wherever_it_lies():
    """As `pip --target`, Spack and `module load` leave them."""
    Path("target/placed-1.0.dist-info").mkdir(parents=True)
    Path("target/placed-1.0.dist-info/RECORD").write_text("placed.py,,\n")
    Path("target/placed-1.0.dist-info/METADATA").write_text("Name: placed\nVersion: 1.0\n")
    for name in "placed", "stray":
        Path("target", f"{name}.py").touch()
    sys.path.append(str(Path("target").resolve()))
    sources = payload(write_policy("own.py", "Own", "import placed, stray")).sources
    assert [source.name for source in sources if not source.is_script] == ["stray"]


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
        "from kstage.bench.campaign.payloads import pack_instance\n"
        "used = own.depots(); used.problem.servable, used.problem.element_index('east')\n"
        "for each in own.depots(), used: print(pack_instance(each).digest)\n"
        "own.LARGEST_SET = 4; print(pack_instance(used).digest)"
    )
    first, second = (in_new_process(script, seed) for seed in "12")
    assert first == second
    assert first[0] == first[1] != first[2]


NOTEBOOK = """\
import enum, functools, numba

class Mode(enum.Enum):
    FAST = 1

@numba.njit
def compiled(x):
    return x + 2

@functools.cache
def remembered():
    return 3

class Own:
    names = frozenset("abcdef")

    def __call__(self, instance):
        import late
        return Mode.FAST.value, compiled(0), remembered(), Own
"""


def test_a_policy_in_a_notebook_has_one_key_in_every_session_until_it_changes():
    edits = [("", ""), ("= 1", "= 0"), ("+ 2", "- 2"), ("return 3", "return 4"), ('ef"', '"')]
    cells = [NOTEBOOK.replace(*edit) for edit in edits]
    script = (
        "import os; from kstage.bench.campaign.payloads import pack\n"
        f"for cell, late in zip({[*cells, NOTEBOOK]}, [1] * {len(cells)} + [2]):\n"
        "    with open('late.py', 'w') as file: print(late, file=file)\n"
        "    exec(compile(cell, f'cell-{os.getpid()}', 'exec'))\n"
        "    print(pack(None, Own(), [], '').digest)"
    )
    first, second = (in_new_process(script, seed) for seed in "12")
    assert first == second
    assert len(set(first)) == len(cells) + 1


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

"""The comparison behind `make regress`, on scripted readings and on a real, tiny repository."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kstage.instances import library_entries
from kstage.solvers import solve
from tools.regress.comparison import (
    Change,
    Kind,
    Outcome,
    Reading,
    SetupError,
    compare,
    exit_status,
)

ROOT = Path(__file__).parents[2]
NAN = math.nan


@pytest.mark.parametrize(
    ("kind", "base", "head", "outcome", "status"),
    [
        (Kind.TIME, 1, 1.49, Outcome.SAME, 0),
        (Kind.TIME, 1, 1.5, Outcome.REGRESSED, 1),
        (Kind.TIME, 1, 0.5, Outcome.BETTER, 0),
        (Kind.TIME, 0, 0, Outcome.SAME, 0),
        (Kind.MEMORY, 100, 160, Outcome.REGRESSED, 1),
        (Kind.RATIO, 2, 2.009, Outcome.SAME, 0),
        (Kind.RATIO, 2, 2.011, Outcome.REGRESSED, 1),
        (Kind.RATIO, 2, 1.9, Outcome.BETTER, 0),
        (Kind.RATIO, 2, NAN, Outcome.BROKEN, 1),
        (Kind.RATIO, 2, math.inf, Outcome.BROKEN, 1),
        (Kind.COUNT, 100, 109, Outcome.SAME, 0),
        (Kind.COUNT, 100, 111, Outcome.REGRESSED, 1),
        (Kind.COUNT, 0, 1, Outcome.REGRESSED, 1),
        (Kind.COUNT, 0, 0, Outcome.SAME, 0),
        (Kind.COUNT, -1, -1, Outcome.SAME, 0),
        (Kind.COUNT, -1, -0.95, Outcome.SAME, 0),
        (Kind.COUNT, -1, -0.5, Outcome.REGRESSED, 1),
        (Kind.COUNT, -1, -2, Outcome.BETTER, 0),
        (Kind.TIME, NAN, 1, Outcome.NEW, 0),
        (Kind.TIME, NAN, NAN, Outcome.UNMEASURED, 2),
    ],
)
def test_each_kind_has_its_own_threshold(kind, base, head, outcome, status):
    change = Change("x", Reading(kind, base), Reading(kind, head))
    assert (change.outcome, exit_status([change])) == (outcome, status)


def scripted(values, kind=Kind.TIME):
    """A side on which "noisy" gives `values` in turn, and "steady" may be measured just once."""
    values = iter(values)

    def measure(names):
        assert names in (None, ["noisy"])
        steady = {"steady": Reading(Kind.TIME, 1)} if names is None else {}
        return steady | {"noisy": Reading(kind, next(values))}

    return measure


@pytest.mark.parametrize(
    ("base", "head", "outcome"),
    [
        ([1, 1, 1], [3, 2, 1.1], Outcome.SAME),
        ([1] * 11, [1.6] * 10 + [1], Outcome.SAME),
        ([1.6, 1], [1, 1], Outcome.SAME),
        ([1] * 16, [2, 3, 2, NAN] * 4, Outcome.REGRESSED),
        ([1.5] * 3 + [1] * 13, [2] * 16, Outcome.REGRESSED),
        ([1], [1.1], Outcome.SAME),
    ],
)
def test_a_slowdown_counts_only_if_it_lasts(base, head, outcome):
    assert [c.outcome for c in compare(scripted(base), scripted(head))] == [Outcome.SAME, outcome]


@pytest.mark.parametrize("kind", [Kind.RATIO, Kind.COUNT])
def test_what_has_no_noise_gets_no_second_chance(kind):
    assert exit_status(compare(scripted([1], kind), scripted([2], kind))) == 1


def test_the_solver_s_counts_repeat_on_one_thread():
    instance = library_entries("steiner-tree-k3-n20")[0].load()
    first, second = (solve(instance, "decomposition", threads=1).work for _ in range(2))
    assert first == second
    assert first.simplex_iterations > first.lp_solves > 0


def test_a_base_on_which_nothing_runs_is_a_failure_to_set_up():
    with pytest.raises(SetupError, match="no benchmark runs on the base"):
        compare(lambda names: {"x": Reading(Kind.TIME, NAN)}, scripted([]))


TOY_SUITE = """
def track_ratio(k):
    from kstage.solvers import RATIOS

    return RATIOS[k]

track_ratio.params = [0, 1]
"""


@pytest.fixture
def toy(tmp_path):
    """A repository with this one's scripts, and a kstage that holds two ratios."""
    if not shutil.which("git") or not hasattr(os, "fork"):
        pytest.skip("it needs git and fork")
    suite = tmp_path / "bench" / "benchmarks"
    suite.mkdir(parents=True)
    shutil.copy(ROOT / "bench" / "benchmarks" / "__init__.py", suite)
    (suite / "toy.py").write_text(TOY_SUITE)
    shutil.copytree(ROOT / "tools" / "regress", tmp_path / "tools" / "regress")
    shutil.copy(ROOT / "asv.conf.json", tmp_path)
    for package in "instances", "solvers", "frameworks", "bench":
        (tmp_path / package).mkdir(exist_ok=True)
        (tmp_path / package / "__init__.py").write_text("RATIOS = [1.5, 2]")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"]
    for arguments in ["init"], ["add", "."], ["commit", "-m", "Base"]:
        subprocess.run(git + arguments, cwd=tmp_path, check=True, capture_output=True)
    return tmp_path


@pytest.mark.parametrize(
    ("ratios", "arguments", "status", "words"),
    [
        ("[1.5, 2.02]", "regress HEAD", 1, "1.010  toy.track_ratio(1)"),
        ("[1.5, 2.02]", r"regress HEAD --bench \(0", 0, "1 benchmarks: 1 same"),
        ("[1.5, float('nan')]", "regress HEAD", 1, "NOW FAILS"),
        ("[1.5, 2]", "regress nowhere", 2, "COULD NOT SET UP: 'nowhere' is not a commit"),
        ("[1.5, 2]", "once --bench typo", 2, "no benchmark matches typo"),
        ("[1.5]", "once", 1, "IndexError"),
    ],
)
def test_asv_measures_the_work_tree_against_the_commit(toy, ratios, arguments, status, words):
    (toy / "solvers" / "__init__.py").write_text(f"RATIOS = {ratios}")
    command = [sys.executable, "-m", "tools.regress", *arguments.split()]
    done = subprocess.run(command, cwd=toy, capture_output=True, text=True)
    assert words in done.stdout + done.stderr
    assert done.returncode == status

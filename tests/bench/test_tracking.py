"""A user's asv benchmarks, as asv's own runner finds and runs them."""

import os
import re
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

from kstage.bench import asv_benchmarks
from kstage.instances import (
    InputError,
    Instance,
    Node,
    SteinerTree,
    VertexCover,
    library_entries,
    save,
)

EXAMPLE = Path(__file__).parents[2] / "examples/asv_project"
LEAF = Node(inflation=3, clients=[("a", "b")])
COVER = Instance(VertexCover({"a": 1, "b": 5}, [("a", "b")]), Node(children=[LEAF]), "cover")
TREE = Instance(SteinerTree("r", [("r", "a", 2)]), Node(clients=["a"]), "tree")
BENCHMARKS = "time_plan", "track_cost", "track_ratio"
SUITE = """
from kstage.bench import asv_benchmarks

Mine = asv_benchmarks(["../mine.py:buy[vertex=0,1]", "defer"], ["cover.json", "tree.json"])
"""
POLICY = """
from kstage.instances import Plan

def buy(instance, vertex):
    return Plan(((vertex,), ()))

buy.problems = "vertex-cover"
"""


def test_asv_finds_the_benchmarks_and_gets_each_cost_or_a_skip(tmp_path, monkeypatch):
    discovery = pytest.importorskip("asv_runner.discovery")
    folder = tmp_path / "users_benchmarks"
    folder.mkdir()
    (folder / "__init__.py").write_text("")
    (folder / "suite.py").write_text(SUITE)
    (tmp_path / "mine.py").write_text(POLICY)
    for instance in COVER, TREE:
        save(instance, folder / f"{instance.name}.json")
    monkeypatch.syspath_prepend(tmp_path)
    found = {each.name: each for each in discovery.disc_benchmarks(str(folder))}
    assert sorted(found) == [f"suite.Policies.{name}" for name in BENCHMARKS]
    values = {"track_cost": [], "track_ratio": []}
    for (name, seen), index in product(values.items(), range(6)):
        track = found[f"suite.Policies.{name}"]
        track.set_param_idx(index)
        seen.append(None if track.do_setup() else track.do_run())
    assert values["track_cost"] == [1, None, 5, None, 3, 2]
    assert values["track_ratio"] == [1, None, 5, None, 3, 1]
    assert track.unit == "cost / Z*"


def test_library_names_give_instances_and_their_recorded_optima(monkeypatch):
    monkeypatch.setattr("kstage.bench.evaluation.tracking.solve", None)
    entries = library_entries("small,vertex-cover,k2")
    benchmarks = asv_benchmarks("defer", ["library:small,vertex-cover,k2", COVER])
    assert benchmarks.params[1] == sorted(["cover", *(entry.name for entry in entries)])
    case = "defer", entries[0].name
    assert benchmarks().track_ratio(*case) == benchmarks().track_cost(*case) / entries[0].optimum


def test_the_version_follows_the_instances_and_not_the_policy():
    versions = [asv_benchmarks(*each).version for each in [("defer", COVER), ("upfront", [COVER])]]
    assert versions[0] == versions[1] != asv_benchmarks("defer", TREE).version


@pytest.mark.parametrize(
    ("instances", "message"),
    [
        ([], "there are none"),
        ([COVER, COVER], "two are called cover"),
        ([3], "an Instance"),
        ("library:smal", "did you mean"),
        ({"a": "library:small,k2"}, "only one"),
    ],
)
def test_bad_instances_are_refused(instances, message):
    with pytest.raises(InputError, match=message):
        asv_benchmarks("defer", instances)


#: Appended to the example's heuristic: it also buys what it does not need, for about 1% more.
WASTE = """

frugal = heuristic


def heuristic(instance):
    from kstage.instances import check

    purchases = [set(each) for each in frugal(instance).purchases]
    most = 1.011 * check(instance, Plan(purchases)).cost
    for leaf in instance.tree.leaves:
        for vertex in set(range(len(instance.problem.costs))) - purchases[0] - purchases[leaf]:
            purchases[leaf].add(vertex)
            if check(instance, Plan(purchases)).cost > most:
                purchases[leaf].remove(vertex)
    return Plan(purchases)
"""


@pytest.mark.skipif(shutil.which("git") is None, reason="git is not on PATH")
def test_the_example_projects_command_fails_on_a_loss_of_one_per_cent_only(tmp_path):
    pytest.importorskip("asv")
    project = shutil.copytree(EXAMPLE, tmp_path / "project")
    [documented] = re.findall(r"\$ (asv .*track_ratio.*)", (project / "README.md").read_text())
    # asv writes to the home folder, and git reads there. The caches and pip's settings stay.
    kept = {"XDG_CACHE_HOME": Path.home() / ".cache", "XDG_CONFIG_HOME": Path.home() / ".config"}
    environment = kept | dict(os.environ) | {"HOME": tmp_path}

    def call(command):
        words = [sys.executable, "-m"] * command.startswith("asv") + command.split()
        return subprocess.run(words, cwd=project, env=environment, capture_output=True, text=True)

    def commit():
        author = "-c user.name=test -c user.email=test@example.org -c commit.gpgsign=false"
        for command in "git init", "git add .", f"git {author} commit --allow-empty -m change":
            call(command).check_returncode()

    commit()
    call("asv machine --yes").check_returncode()
    commit()
    same = call(documented)
    assert (same.returncode, "NOT SIGNIFICANTLY CHANGED" in same.stdout) == (0, True), same.stdout
    with (project / "my_cover/__init__.py").open("a") as heuristic:
        heuristic.write(WASTE)
    commit()
    worse = call(documented)
    assert worse.returncode == 1, worse.stdout
    assert set(re.findall(r"([\d.]+) \| quality.Heuristic.track_ratio", worse.stdout)) == {"1.01"}

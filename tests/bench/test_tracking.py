"""A user's asv benchmarks, as asv's own runner finds and runs them."""

import pytest

from kstage.bench import asv_benchmarks
from kstage.instances import InputError, Instance, Node, SteinerTree, VertexCover, save

LEAF = Node(inflation=3, clients=[("a", "b")])
COVER = Instance(VertexCover({"a": 1, "b": 5}, [("a", "b")]), Node(children=[LEAF]), "cover")
TREE = Instance(SteinerTree("r", [("r", "a", 2)]), Node(clients=["a"]), "tree")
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
    assert sorted(found) == ["suite.Policies.time_plan", "suite.Policies.track_cost"]
    track, costs = found["suite.Policies.track_cost"], []
    assert track.unit == "expected cost"
    for index in range(6):
        track.set_param_idx(index)
        costs.append(None if track.do_setup() else track.do_run())
    assert costs == [1, None, 5, None, 3, 2]


def test_the_version_follows_the_instances_and_not_the_policy():
    versions = [asv_benchmarks(*each).version for each in [("defer", COVER), ("upfront", [COVER])]]
    assert versions[0] == versions[1] != asv_benchmarks("defer", TREE).version


@pytest.mark.parametrize(
    ("instances", "message"),
    [([], "there are none"), ([COVER, COVER], "two are called cover"), ([3], "an Instance")],
)
def test_bad_instances_are_refused(instances, message):
    with pytest.raises(InputError, match=message):
        asv_benchmarks("defer", instances)

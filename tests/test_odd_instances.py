"""Odd but valid instances, read from a file, against values worked out by hand."""

import json
import math

import pytest
from tiny import ONLY_FOR, PROBLEMS, brute_force

from kstage.bench import evaluate
from kstage.frameworks.catalog import BUILT_IN
from kstage.instances import check, load
from kstage.solvers import Optimum, Status, solve


def tree(*leaves, inflation=3):
    """Two stages. Each leaf is (probability, clients)."""
    return {
        "children": [{"probability": p, "inflation": inflation, "clients": c} for p, c in leaves]
    }


def steiner(edges, scenarios, root="r"):
    return {"problem": "steiner-tree", "root": root, "edges": edges, "tree": scenarios}


def facility(facilities, distances, scenarios):
    data = {"facilities": facilities, "distances": distances}
    return {"problem": "facility-location", **data, "tree": scenarios}


def cover(vertices, edges, scenarios):
    return {"problem": "vertex-cover", "vertices": vertices, "edges": edges, "tree": scenarios}


def shop(problem, costs, *leaves):
    """Client i has its own way to be served for `costs[i]`, and one for three times as much.

    So Z* is Σ costs[i] × min(1, 3 × the chance of i).
    """
    items = list(enumerate(costs))
    name = (lambda i: [f"a{i}", f"b{i}"]) if problem == "vertex-cover" else (lambda i: f"c{i}")
    scenarios = tree(*((chance, [name(i) for i in clients]) for chance, clients in leaves))
    if problem == "steiner-tree":
        ways = [[["r", f"c{i}", c], ["r", f"v{i}", c], [f"v{i}", f"c{i}", 2 * c]] for i, c in items]
        return steiner([edge for way in ways for edge in way], scenarios)
    prices = {f"{end}{i}": times * c for i, c in items for end, times in [("a", 1), ("b", 3)]}
    if problem == "vertex-cover":
        return cover(prices, [name(i) for i, _ in items], scenarios)
    distances = {f"c{i}": {f"a{i}": c / 2, f"b{i}": 3 * c / 2} for i, c in items}
    return facility({site: price / 2 for site, price in prices.items()}, distances, scenarios)


#: Each with its costs, its leaves and Z*.
SHOPS = {
    "no clients": ([1, 2], [(0.5, []), (0.5, [])], 0),
    "nothing to buy": ([], [(1, [])], 0),
    "free elements alone": ([0, 0, 5], [(0.5, [0]), (0.5, [1])], 0),
    "a free element": ([0, 2], [(0.75, [0]), (0.25, [0, 1])], 1.5),
    "clients with probability 0 alone": ([1, 2], [(1, []), (0, [0, 1])], 0),
    "a branch of probability 0": ([1, 2], [(1, [0]), (0, [1])], 1),
    "costs of 1e-9": ([1e-9, 2e-9], [(0.75, [0]), (0.25, [1])], 2.5e-9),
    "costs of 1e12": ([1e12, 2e11], [(0.75, [0]), (0.25, [1])], 1.15e12),
    "1e-9 beside an unused 1e12": ([1e-9, 2e-9, 1e12], [(0.75, [0]), (0.25, [1])], 2.5e-9),
    "1e-9 beside a needed 1e12": ([1e-9, 1e12], [(0.75, [0]), (0.25, [1])], 0.75e12),
    "1e12 in a very rare branch": ([1e-9, 1e12], [(1, [0]), (1e-21, [1])], 4e-9),
}
ODD = {
    f"{problem}: {name}": (shop(problem, costs, *leaves), optimum)
    for problem in PROBLEMS
    for name, (costs, leaves, optimum) in SHOPS.items()
} | {
    "steiner-tree: the root as a client": (steiner([["r", "a", 1]], tree((1, ["r"]))), 0),
    "steiner-tree: parallel edges and loops": (
        steiner([["r", "a", 5], ["a", "r", 2], ["a", "a", 0], ["r", "r", 1]], tree((1, ["a"]))),
        2,
    ),
    "steiner-tree: islands": (steiner([["x", "y", 1], ["r", "a", 2]], tree((1, ["a"]))), 2),
    "steiner-tree: mixed names": (
        steiner([[0, 1, 1], [0, "1", 10], ["1", "0", 100]], tree((0.9, [1]), (0.1, ["0"])), root=0),
        1 + 0.3 * 110,
    ),
    "facility-location: islands": (
        facility({"p": 1, "q": 2, "idle": 0}, {"i": {"p": 4}, "j": {"q": 8}, "far": {}},
                 tree((0.9, ["i"]), (0.1, ["j"]))),
        5 + 0.3 * 10,
    ),
    "facility-location: twin sites at a client's own place": (
        facility({"p": 2, "j": 2}, {"j": {"p": 0, "j": 0}}, tree((1, ["j"]))),
        2,
    ),
    "facility-location: mixed names": (
        facility([[1, 1], ["1", 10]], [[1, [[1, 2]]], ["1", [["1", 20]]]],
                 tree((0.9, [1]), (0.1, ["1"]))),
        3 + 0.3 * 30,
    ),
    "vertex-cover: parallel edges and loops": (
        cover({"a": 5, "b": 1}, [["a", "b"], ["b", "a"], ["a", "a"]],
              tree((0.9, [["a", "b"], ["b", "a"]]), (0.1, [["a", "a"]]))),
        1 + 0.3 * 5,
    ),
    "vertex-cover: islands": (
        cover({"a": 1, "b": 2, "x": 4, "y": 8, "alone": 1}, [["a", "b"], ["x", "y"]],
              tree((1, [["a", "b"], ["x", "y"]]))),
        5,
    ),
    "vertex-cover: mixed names": (
        cover([[1, 1], ["1", 10], ["z", 100]], [[1, "z"], ["1", "z"]],
              tree((0.9, [[1, "z"]]), (0.1, [["z", "1"]]))),
        1 + 0.3 * 10,
    ),
}  # fmt: skip


@pytest.fixture(params=ODD, scope="module")
def odd(request, tmp_path_factory):
    content, optimum = ODD[request.param]
    file = tmp_path_factory.mktemp("odd") / "odd.json"
    file.write_text(json.dumps({"format": "kstage/1"} | content))
    return load(file), optimum


def test_both_methods_prove_the_right_optimum(odd):
    instance, optimum = odd
    expected = pytest.approx(optimum, rel=1e-9, abs=0)
    assert brute_force(instance) == expected
    for method in "extensive", "auto":
        result = solve(instance, method)
        assert (result.status, result.objective) == ("optimal", expected), method
        assert check(instance, result.plan).cost == result.objective


def test_every_policy_runs_and_keeps_its_bound(odd):
    instance, optimum = odd
    known = Optimum(Status.OPTIMAL, optimum, optimum, None, 0.0, "by hand")
    for name in BUILT_IN:
        if instance.problem.kind not in ONLY_FOR.get(name, PROBLEMS):
            continue
        for runs in (None, 3) if name.startswith("boosted") else (2,):
            result = evaluate(instance, name, runs=runs, optimum=known)
            assert optimum * (1 - 1e-9) <= result.mean < math.inf, name
            assert result.ci[0] <= result.mean <= result.ci[1] < math.inf, name
            assert result.verdict != "violated", name
            if result.bound is not None and (result.exact or optimum == 0):
                assert result.verdict == "holds" and result.ratio <= result.bound, name


@pytest.mark.parametrize("method", ["extensive", "auto"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_costs_of_every_size_at_once_give_the_optimum_or_say_why_not(tmp_path, problem, method):
    costs = [10.0**power for power in range(-9, 13)]
    leaves = [(0.9, range(0, 22, 2)), (0.1, range(1, 22, 2))]
    file = tmp_path / "wide.json"
    file.write_text(json.dumps({"format": "kstage/1"} | shop(problem, costs, *leaves)))
    result, optimum = solve(load(file), method), sum(costs[::2]) + 0.3 * sum(costs[1::2])
    assert result.lower_bound * (1 - 1e-9) <= optimum <= result.objective * (1 + 1e-12)
    assert result.proved or "range of costs" in result.reason

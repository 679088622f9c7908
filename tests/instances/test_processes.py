from collections import Counter

import numpy as np
import pytest

from kstage.instances import (
    IndependentDemand,
    InputError,
    Instance,
    LimitError,
    MarkovDemand,
    Node,
    NotApplicableError,
    Process,
    Signal,
    SteinerTree,
    TreeProcess,
    load,
    sample_tree,
    save,
)
from kstage.solvers import solve

STAR = SteinerTree("r", [("r", "a", 1), ("r", "b", 2), ("r", "c", 4), ("far", "off", 1)])
CHAIN = {
    "transitions": {"low": {"low": 0.75, "high": 0.25}, "high": {"low": 0.5, "high": 0.5}},
    "demand": {"low": {"a": 0.2}, "high": {"a": 1, "b": 0.5}},
    "inflation": {"low": 1, "high": 2.5},
    "start": "low",
    "stages": 3,
}


def paths(process, count=4000):
    rng = np.random.default_rng(0)
    return [process.sample_path(rng) for _ in range(count)]


def about(chance):
    return pytest.approx(chance, abs=0.03)


def test_independent_clients_come_with_their_chances_and_announce_evenly():
    drawn = paths(IndependentDemand(STAR, {"a": 0.9, "b": 0.5, "c": 1}, stages=4, inflation=2))
    final = [set(path[-1].clients) for path in drawn]
    assert all("c" in clients for clients in final)
    assert np.mean([{"a", "b"} <= clients for clients in final]) == about(0.45)
    for stage in range(3):
        assert np.mean(["a" in path[stage].value for path in drawn]) == about(0.3)
    for path in drawn:
        assert sorted(name for signal in path for name in signal.value) == sorted(path[-1].clients)


def test_one_chance_for_all_leaves_out_whom_nothing_can_serve():
    path = IndependentDemand(STAR, 1, stages=3, inflation=[2, 3]).sample_path()
    assert set(path[-1].clients) == {"r", "a", "b", "c"}
    assert [signal.inflation for signal in path] == [2, 3]


def test_markov_demand_follows_the_square_of_the_matrix():
    drawn = paths(MarkovDemand(STAR, **CHAIN))
    high = 0.75 * 0.25 + 0.25 * 0.5
    counts = Counter(name for path in drawn for name in path[-1].clients)
    assert counts["a"] / len(drawn) == about(high + 0.2 * (1 - high))
    assert counts["b"] / len(drawn) == about(high / 2)
    assert {(s.value, s.inflation) for path in drawn for s in path} == {("low", 1), ("high", 2.5)}


def test_a_large_sample_of_a_tree_has_its_shape_and_nearly_its_optimum(cases):
    instance = load(cases / "three-stage-fork.json")
    sampled = sample_tree(TreeProcess(instance), 400)
    assert len(sampled.tree) == len(instance.tree)
    assert solve(sampled).objective == pytest.approx(solve(instance).objective, rel=0.08)


def test_a_sampled_tree_depends_on_its_seed_and_can_be_saved(tmp_path):
    process = MarkovDemand(STAR, **CHAIN)
    instance = sample_tree(process, [6, 4], seed=3, name="chain")
    assert instance == sample_tree(process, [6, 4], seed=3, name="chain")
    assert instance != sample_tree(process, [6, 4], seed=4, name="chain")
    save(instance, tmp_path / "chain.json")
    assert load(tmp_path / "chain.json") == instance


def test_signals_that_cannot_be_compared_stay_apart_and_generators_are_read_once():
    def draw(history, rng):
        return Signal(rng.random(2), 2, (name for name in "ab") if history else None)

    tree = sample_tree(Process(STAR, draw, stages=3, max_inflation=2), 3).tree
    assert [tree.clients[leaf].tolist() for leaf in tree.leaves] == [[1, 2]] * 9


def test_a_huge_sample_is_refused_before_any_draw():
    process = Process(STAR, lambda *_: 1 / 0, stages=9, max_inflation=1)
    with pytest.raises(LimitError, match=r"111,111,111 tree nodes .* KSTAGE_MAX_NODES"):
        sample_tree(process, 10)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (Signal(None, 2.5, []), "inflation 2.5 is above the declared bound 2"),
        (Signal(None, 0.9, []), "inflation must be at least 1"),
        (Signal(None, float("nan"), []), "must be finite"),
        (Signal(None, 1, ["aa"]), "'aa' is not a client of this problem; did you mean 'a'"),
        (Signal(None, 1, ["far"]), "nothing can serve the client 'far'"),
        (Signal(None, 1, ["c"]), "'c' is not among the process's possible clients"),
        (Signal(None, 1, "ab"), "expected a list of clients"),
        (Signal("boom"), "last stage, so it needs clients"),
        (("boom", 2), "expected Signal"),
    ],
)
def test_a_bad_draw_is_named_with_its_stage(signal, message):
    process = Process(STAR, lambda *_: signal, stages=2, max_inflation=2, possible_clients=["a"])
    with pytest.raises(InputError, match=f"the drawn signal of stage 2: .*{message}"):
        process.sample_path()


def test_an_exception_in_the_function_is_named_with_its_line():
    process = Process(STAR, lambda history, rng: history[-1], stages=2, max_inflation=1)
    with pytest.raises(InputError, match=r"stage 2: IndexError: .*test_processes.py, line \d+"):
        process.sample_path()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stages": 1}, "stages: expected a whole number from 2"),
        ({"max_inflation": 0.5}, "max_inflation: the inflation must be at least 1"),
        ({"max_inflation": [2]}, "expected one number, or 2"),
        ({"draw": 3}, "draw: expected a function"),
        ({"problem": "star"}, "expected a Problem"),
    ],
)
def test_a_bad_declaration_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Process(**{"problem": STAR, "draw": print, "stages": 3, "max_inflation": 2} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "lo"}, "start: 'lo' is not a state in transitions; did you mean 'low'"),
        ({"transitions": {"low": {"low": 0.9}}}, "sum to 0.9, not 1"),
        ({"transitions": {"low": {"up": 1}}}, "'up' is not a state"),
        ({"transitions": [[1]]}, "expected a dict"),
        ({"demand": {"low": 0.1}}, "demand: the state 'high' is missing"),
        ({"demand": {"low": 0.1, "high": 2}}, "must be at most 1"),
        ({"demand": {"low": 0.1, "high": {"far": 1}}}, "nothing can serve"),
        ({"inflation": {"low": 1, "high": 0}}, r"inflation\['high'\]"),
    ],
)
def test_a_bad_chain_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        MarkovDemand(STAR, **CHAIN | change)


@pytest.mark.parametrize(
    "tree", [Node(clients=["a"]), Node(children=[Node(clients=["a"], costs=[1, 1, 1, 1])])]
)
def test_a_tree_outside_the_model_is_no_process(tree):
    with pytest.raises(NotApplicableError, match="use evaluate"):
        TreeProcess(Instance(STAR, tree))

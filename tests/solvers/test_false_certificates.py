"""No edited or forged certificate, nor that of a faulty solver, proves more than is true."""

import base64
import itertools
import json
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from certifying import assert_sound, certified, edit, small_instances
from fractional import fractional_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force

from kstage.bench.verification.schema import Budget, Forest
from kstage.bench.verification.steiner import SteinerRules
from kstage.bench.verification.verifying import verify
from kstage.instances import (
    FacilityLocation,
    Instance,
    LimitError,
    Node,
    SteinerTree,
    VertexCover,
)
from kstage.instances.scenarios import ScenarioTree
from kstage.solvers import solve
from kstage.solvers.core.toolkit import TOOLKITS
from kstage.solvers.cover.formulation import CoverCuts


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.json"


@settings(max_examples=15)
@given(small_instances, st.integers(0, 2**32))
def test_an_edited_certificate_never_proves_more_than_brute_force(file, instance, seed):
    rng = random.Random(seed)
    text = json.dumps(certified(instance, file, rng.choice(["default", "bounding phase"])))
    optimum = brute_force(instance)
    for _ in range(25):
        document = json.loads(text)
        for _ in range(rng.randint(1, 3)):
            part = rng.choice(["proof"] * 5 + ["plan"])
            document[part] = edit(document[part], rng)
        assert_sound(instance, document, file, optimum)


def random_rule(instance, rng):
    problem, node = instance.problem, rng.randrange(len(instance.tree))
    clients = len(problem.clients)

    def weights(size, least=0):
        return {str(key): rng.uniform(least, 4) for key in range(size) if rng.random() < 0.4}

    if problem.kind == "vertex-cover":
        cycle = ["cycle", node, rng.choices(range(clients), k=rng.randint(1, 5))]
        clique = ["clique", node, rng.choices(range(problem.listed), k=rng.randint(0, 4))]
        clique += rng.choice([[], [1], [2], [3]])
        return rng.choice([cycle, clique, ["edge", node, rng.randrange(clients)]])
    if problem.kind == "facility-location":
        client = rng.choice(instance.tree.clients[node].tolist() or [0])
        return ["radius", node, client, rng.uniform(0, 4), weights(problem.listed)]
    if rng.random() < 0.4:
        nodes = rng.choices(range(len(instance.tree)), k=rng.randint(1, 3))
        present = [client for at in nodes for client in instance.tree.clients[at].tolist()]
        steps = [[rng.choice(present or [0]), rng.randrange(9)] for _ in range(rng.randint(1, 4))]
        return ["moats", nodes, [rng.randrange(5) for _ in problem.costs], steps]
    if rng.random() < 0.3:
        edges = rng.choices(range(len(problem.costs)), k=rng.randint(0, 3))
        return ["forest", node, edges, weights(clients)]
    cuts = {format(rng.randrange(2**clients), "x"): rng.uniform(0, 4) for _ in range(2)}
    parts = [cuts, weights(clients, -4), [weights(clients, -4)]]
    return ["packing", node, *(part if rng.random() < 0.5 else type(part)() for part in parts)]


@settings(max_examples=15)
@given(small_instances, st.integers(0, 2**32))
def test_any_rule_holds_for_an_optimal_plan(file, instance, seed):
    """A rule that cut the optimum off would lift a tight dual solution above it."""
    rng, text = random.Random(seed), json.dumps(certified(instance, file))
    optimum = brute_force(instance)
    for _ in range(15):
        document = json.loads(text)
        proof = document["proof"]
        proof["rules"].append(random_rule(instance, rng))
        weight = 10 ** rng.uniform(-1, 8)
        for step in proof["steps"]:
            if step[0] == "bound":
                step[1][str(len(proof["rules"]) - 1)] = weight
        assert_sound(instance, document, file, optimum)


@settings(max_examples=15)
@given(small_instances, st.integers(0, 2**32))
def test_a_certificate_proves_nothing_false_of_an_edited_instance(file, instance, seed):
    rng, document = np.random.default_rng(seed), certified(instance, file)
    problem, tree = instance.problem, instance.tree
    for _ in range(2):
        factors = rng.choice([1, 1, 1, 1, 0, 0.5, 1 - 1e-6, 2], len(problem.costs))
        problem.costs = problem.costs * factors
        clients = [own[rng.random(len(own)) < 0.9] for own in tree.clients]
        inflation = np.where(rng.random(len(tree)) < 0.2, 1, tree.inflation)
        tree = ScenarioTree(tree.parent, clients, tree.probability, inflation, tree.costs)
        edited = Instance(problem, tree)
        assert_sound(edited, document, file, brute_force(edited))


def plant_an_invalid_cut(patch):
    cycles = CoverCuts.cuts

    def too_strong(*arguments):
        rows = cycles(*arguments)
        return rows._replace(lower=rows.lower + 1)

    patch.setattr(CoverCuts, "cuts", too_strong)


def plant_a_phase(patch, problem, phase):
    patch.setitem(TOOLKITS, problem, replace(TOOLKITS[problem], exact_phases=(phase,)))


def plant_a_wrong_fixing(patch):
    def rule_out_all_but_the_incumbent(search):
        search.proof.root.bound([], ~search.plan)
        search.presolved = search.priced.repriced(
            np.where(search.plan, search.priced.price, np.inf)
        )

    plant_a_phase(patch, VertexCover, rule_out_all_but_the_incumbent)


def plant_a_high_bound(patch):
    plant_a_phase(patch, SteinerTree, lambda search: search.raise_bound(search.upper))


@pytest.mark.parametrize(
    ("plant", "problem"),
    [
        (plant_an_invalid_cut, "vertex-cover"),
        (plant_a_wrong_fixing, "vertex-cover"),
        (plant_a_high_bound, "steiner-tree"),
    ],
)
def test_a_fault_planted_in_the_solver_is_caught(file, plant, problem):
    false_claims = 0
    for seed in range(8):
        instance = fractional_instance(problem, 2, seed)
        optimum = solve(instance).objective
        with pytest.MonkeyPatch.context() as patch:
            plant(patch)
            stated = certified(instance, file)["lower_bound"]
        result = verify(instance, file)
        assert result.lower_bound <= optimum * (1 + 1e-9)
        if stated > optimum * (1 + 1e-8):
            false_claims += 1
            assert (result.valid, result.optimal) == (False, False)
            assert "proves less than the bound that it states" in result.reason
    assert false_claims


def forged(instance, file, rules, steps=None, **proof):
    """The bound of a handwritten proof. By default it is one step with all multipliers 1."""
    steps = steps or [["bound", dict.fromkeys(range(len(rules)), 1), {}], ["end"]]
    proof = {"exponent": 0, "step": 0, "rules": rules, "steps": steps} | proof
    stated = {"instance": "", "lower_bound": 0, "upper_bound": None, "plan": None}
    file.write_text(json.dumps({"format": "kstage-certificate/1", **stated, "proof": proof}))
    return verify(instance, file).lower_bound


PATH = Instance(SteinerTree("r", [("r", "a", 1), ("a", "b", 5)]), Node(clients=["a"]))
SITE = Instance(FacilityLocation({"p": 1}, {"j": {"p": 1}, "far": {"p": 9}}), Node(clients=["j"]))
PAIR = Instance(
    VertexCover({"a": 1.75, "b": 9, "c": 9}, [("a", "b"), ("b", "c")]), Node(clients=[("a", "b")])
)
FORK = Instance(
    PATH.problem,
    Node(children=[Node(probability=0.5, inflation=4, clients=[c]) for c in ("a", "b")]),
)
SIDES = [("a", "b"), ("b", "c"), ("a", "c")]
TRIANGLE = Instance(VertexCover(dict.fromkeys("abc", 1), SIDES), Node(clients=SIDES))
HONEST = ["bound", {0: 1.75}, {}]


def table(unit, bits, values):
    """A packing at the root with potentials in binary."""
    parts = bytes(bits), np.array(values, "<f4").tobytes()
    return ["packing", 0, {}, {}, [], [unit, *(base64.b64encode(part).decode() for part in parts)]]


@pytest.mark.parametrize(
    ("instance", "rules", "more", "proves"),
    [
        (PATH, [["packing", 0, {"6": 1}, {}, []]], {}, 1),
        (PATH, [["packing", 0, {"6": 7}, {}, []]], {}, 1),  # more than the edge costs
        (PATH, [["packing", 0, {"4": 5}, {}, []]], {}, 0),  # a cut without a client
        (PATH, [["packing", 0, {"7": 5}, {}, []]], {}, 0),  # a cut with the root
        (PATH, [["packing", 0, {}, {}, [{1: 1, 2: 6}]]], {}, 1),  # a peak at no client
        (PATH, [["packing", 0, {}, {}, [{0: 8, 1: 9, 2: 9}]]], {}, 1),  # a raised root
        (PATH, [["packing", 0, {}, {}, [{1: 1e30, 2: 1e30}] * 9]], {}, 1),  # past int64
        (PATH, [table(0.5, [0b110], [2, 2])], {}, 1),
        (PATH, [table(1e30, [0b110] * 9, [3e38] * 18)], {}, 1),  # past any price
        (PATH, [table(1, [0b110], [np.nan, np.inf])], {}, 0),
        (PATH, [table(1, [0b110], [1])], {}, 0),  # a bit with no value
        (PATH, [table(1, [0b1110], [1, 1, 1])], {}, 0),  # a bit of no vertex
        (PATH, [["moats", [0], [1, 5], [[1, 1]]]], {}, 1),
        (PATH, [["moats", [0], [1, 5], [[1, 9]]]], {}, 1),  # a moat past the root
        (PATH, [["moats", [0], [1, 5], [[1, 1]] * 3]], {}, 1),  # one moat three times
        (PATH, [["moats", [0], [7, 5], [[1, 7]]]], {}, 1),  # a share above the price
        (PATH, [["moats", [0], [1, 5], [[2, 6]]]], {}, 0),  # around no client
        (PATH, [["moats", [0], [1], [[1, 1]]]], {}, 0),  # an edge with no share
        (FORK, [["moats", [1, 2], [1, 5], [[2, 6]]]], {}, 6),
        (FORK, [["moats", [1], [1, 5], [[2, 6]]]], {}, 0),  # the client of another leaf
        (FORK, [["moats", [1, 2], [1, 5], [[2, 6]]]] * 2, {}, 6),  # each price shared out twice
        (TRIANGLE, [["clique", 0, [0, 1, 2], 1]], {}, 2),
        (TRIANGLE, [["clique", 0, [0, 1, 2], 2]], {}, 0),
        (TRIANGLE, [["clique", 0, [0, 1, 2], 2**32]], {}, 0),
        (SITE, [["radius", 0, 0, 2, {0: 1}]], {}, 2),
        (SITE, [["radius", 0, 1, 10, {0: 1}]], {}, 0),  # a client that does not come
        (PAIR, [["clique", 0, [1, 2]]], {}, 0),  # an edge that does not come
        (PAIR, [["clique", 0, [0, 0, 0, 1]]], {}, 1),
        (PAIR, [["cycle", 0, [1]]], {}, 0),
        (PAIR, [["edge", 0, 0]], {"steps": [HONEST, ["end"]], "step": 1}, 1.75),  # a false step
        (PAIR, [["edge", 0, 0]], {"steps": [["bound", {0: 9}, {0: [0]}]] * 2 + [["end"]]}, 1.75),
        (PAIR, [["edge", 0, 0]], {"steps": [["branch", 0, 0], ["bound", {0: 9}, {}], ["end"]]}, 0),
    ],
)
def test_a_forged_proof_gives_no_more_than_is_true(file, instance, rules, more, proves):
    assert forged(instance, file, rules, **more) == proves


def test_the_forest_rule_holds_for_every_forest_and_is_tight_for_its_own():
    problem = SteinerTree(0, [(*pair, 1) for pair in itertools.combinations(range(4), 2)])
    ends, weights = problem.ends.tolist(), {0: 1, 1: 2, 2: 4, 3: 8}
    subsets = [own for size in range(4) for own in itertools.combinations(range(len(ends)), size)]
    for named, owned in itertools.product(subsets, repeat=2):
        trees = list(nx.connected_components(nx.Graph([ends[edge] for edge in owned])))
        facts = [len(ends) + vertex for tree in trees for vertex in tree - {min(tree)}]
        rule = SteinerRules(problem).derive(Forest(0, list(named), weights), -1, set(), Budget())
        slack = sum(rule.owned[0].get(column, 0) for column in (*owned, *facts)) - rule.constant
        assert slack == 0 if named == owned else slack >= 0


def test_a_bound_in_one_branch_is_not_reused_in_its_sibling(file):
    """In the first branch the root must buy the edge, for 1. In the second it costs 0.25."""
    dear_root = Instance(PATH.problem, Node(children=[Node(clients=["a"], costs=[0.25, 5])]))
    bound = ["bound", {0: 1}, {}]
    steps = [["branch", 1, 0], bound, ["end"], bound, ["end"]]
    assert forged(dear_root, file, [["packing", 1, {"6": 1}, {}, []]], steps) == 0.25


def idle(steps):
    return [["bound", {}, {}]] * steps + [["end"]]


INNER = {"exponent": 0, "step": 0, "rules": [], "steps": idle(30)}


@pytest.mark.parametrize(
    ("rules", "steps"),
    [
        ([], idle(1000)),
        ([["subproof", 1, [1] * 150, INNER]] * 100, None),
        ([["packing", 1, {}, {}, [{}] * 20_000]], None),
        ([["moats", [1], [1] * 150, [[1, 1]] * 20_000]], None),
    ],
    ids=["steps", "subproofs", "potentials", "moats"],
)
def test_the_limit_on_work_counts_every_part_of_a_proof(file, monkeypatch, rules, steps):
    problem = SteinerTree(0, [(v, v + 1, 1) for v in range(150)])
    instance = Instance(problem, Node(children=[Node(clients=[1])]))
    monkeypatch.setenv("KSTAGE_MAX_EXACT_WORK", "10000")
    assert forged(instance, file, [["packing", 1, {}, {}, [{1: 1}]]]) >= 0
    with pytest.raises(LimitError, match="KSTAGE_MAX_EXACT_WORK"):
        forged(instance, file, rules, steps)

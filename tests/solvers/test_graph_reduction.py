"""The reductions of a Steiner graph keep Z*, and the verifier accepts them and no false ones."""

import json
import random
from collections import Counter

import pytest
from certifying import assert_sound, edit
from tiny import brute_force, plain_cost

from kstage.bench import verify
from kstage.instances import Instance, Node, Plan, SteinerTree, VertexCover, generate
from kstage.solvers import solve
from kstage.solvers.steiner.graph_reduction import reduce_graph


@pytest.fixture
def file(tmp_path):
    return tmp_path / "proof.json"


def sparse_instance(seed):
    """Up to 9 edges and few clients. Costs tie or nearly tie, and nodes change some of them."""
    rng = random.Random(seed)
    size = rng.randint(2, 7)
    pairs = [(rng.randrange(max(0, v - 2), v), v) for v in range(1, size)]
    pairs += [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(0, 3))]
    pairs += [("x", "y")] * (len(pairs) < 9 and rng.random() < 0.2)
    rng.shuffle(pairs)
    values = rng.choice([[0, 1, 1, 2, 3, 5], [0.1, 0.2, 0.3, 0.1 + 0.2, 0.6]])
    costs = [rng.choice(values) for _ in pairs]
    pool, changed = rng.sample(range(size), rng.randint(1, min(size, 3))), rng.choice([0, 0.2, 1])

    def node(left, **fields):
        if changed and rng.random() < 0.7:
            fields["costs"] = [rng.choice(values) if rng.random() < changed else c for c in costs]
        if left == 1:
            return Node(clients=[client for client in pool if rng.random() < 0.7], **fields)
        steps = [{"probability": p, "inflation": rng.choice([1, 1.5, 3])} for p in (0.25, 0.75)]
        return Node(children=[node(left - 1, **step) for step in steps], **fields)

    problem = SteinerTree(0, [(*pair, cost) for pair, cost in zip(pairs, costs, strict=True)])
    return Instance(problem, node(rng.randint(1, 3)))


def test_the_reduced_instance_has_the_optimum_of_brute_force():
    rules = Counter()
    for seed in range(400):
        instance = sparse_instance(seed)
        if reduction := reduce_graph(instance):
            small, _, steps = reduction
            assert brute_force(small) == pytest.approx(brute_force(instance), rel=1e-12)
            assert reduce_graph(small) is None
            rules.update({(step[0], bool(instance.tree.costs)) for step in steps})
    assert len(rules) == 8  # each rule, with and without costs by node
    assert min(rules.values()) >= 10


def certificate(instance, file):
    solve(instance, certificate=file, threads=1)
    return json.loads(file.read_text())


def test_a_certificate_with_reductions_verifies_and_no_edit_of_them_proves_more(file):
    for seed in range(40):
        instance, rng = sparse_instance(seed), random.Random(seed)
        if reduce_graph(instance):
            document, optimum = certificate(instance, file), brute_force(instance)
            result = verify(instance, file)
            assert result.optimal, result.reason
            assert document["format"] == "kstage-certificate/3"
            assert result.lower_bound == pytest.approx(optimum)
            assert plain_cost(instance, Plan(document["plan"])) == pytest.approx(optimum)
            for _ in range(5):
                steps = edit(json.loads(json.dumps(document["reductions"])), rng)
                assert_sound(instance, document | {"reductions": steps}, file, optimum)


@pytest.mark.parametrize("family", ["random", "geometric", "grid"])
def test_the_reductions_of_a_generated_graph_verify(file, family):
    problem = generate("steiner-tree", family=family, size=40, stages=1, seed=3).problem
    leaves = [Node(probability=0.5, inflation=1.5, clients=problem.clients[i::9]) for i in (1, 2)]
    instance = Instance(problem, Node(children=leaves))
    assert certificate(instance, file)["reductions"]
    assert verify(instance, file).optimal


def test_a_detour_that_is_dearer_by_a_rounding_error_is_not_taken():
    def triangle(direct):
        problem = SteinerTree(0, [(0, 1, 0.1), (1, 2, 0.7), (0, 2, direct)])
        return Instance(problem, Node(clients=[1, 2]))

    assert reduce_graph(triangle(0.1 + 0.7)) is None  # this sum is rounded down
    assert reduce_graph(triangle(0.8))[2] == [("detour", 2, [1, 0])]


def test_a_subclass_is_not_reduced():
    class Other(SteinerTree):
        pass

    assert reduce_graph(Instance(Other(0, [(0, 1, 1), (1, 2, 1)]), Node(clients=[1]))) is None


#: Vertex 3 is the only client. Edge 1 costs 9 at the leaf, and vertex 4 has a loop.
EDGES = [(0, 1, 0.1), (1, 2, 0.7), (0, 2, 0.1 + 0.7), (2, 3, 1), (0, 4, 1), (4, 4, 1), (0, 2, 5)]
STEADY = Instance(SteinerTree(0, EDGES), Node(children=[Node(clients=[3])]))
VARYING = Instance(
    STEADY.problem, Node(children=[Node(clients=[3], costs=[0.1, 9, 0.1 + 0.7, 1, 1, 1, 5])])
)
COVER = Instance(VertexCover({"a": 1, "b": 1}, [("a", "b")]), Node(clients=[]))


@pytest.mark.parametrize(
    ("instance", "steps", "reason"),
    [
        (
            STEADY,
            [["chains", [1]], ["detour", 6, [0]], ["detour", 5, []], ["dead-ends", [4]]],
            None,
        ),
        (STEADY, [["dead-ends", [3]]], "the root or a client"),
        (STEADY, [["dead-ends", [1]]], "degree 1"),
        (STEADY, [["dead-ends", [9]]], "names vertex 9"),
        (STEADY, [["chains", [2]]], "degree 2"),
        (STEADY, [["chains", [4]]], "no loop"),
        (STEADY, [["chains", [1, 1]]], "degree 2"),
        (VARYING, [["chains", [1]]], "vary by node"),
        (STEADY, [["detour", 6, [0, 1]]], None),
        (VARYING, [["detour", 6, [0, 1]]], "costs more"),
        (STEADY, [["detour", 2, [0, 1]]], "costs more"),
        (STEADY, [["chains", [1]], ["detour", 2, [0]]], "costs more"),
        (STEADY, [["detour", 6, [0]]], "no path"),
        (STEADY, [["detour", 6, [0, 3]]], "no path"),
        (STEADY, [["detour", 3, []]], "no path"),
        (STEADY, [["detour", 3, [3]]], "names that edge"),
        (STEADY, [["chains", [1]], ["detour", 0, [2]], ["detour", 6, [0]]], "not there"),
        (COVER, [["detached"]], "only Steiner tree"),
    ],
)
def test_a_false_reduction_is_rejected(file, instance, steps, reason):
    stated = {"instance": "", "lower_bound": 0, "upper_bound": None, "plan": None}
    proof = {"exponent": 0, "step": 0, "rules": [], "steps": [["end"]]}
    document = {"format": "kstage-certificate/3", **stated, "proof": proof, "reductions": steps}
    file.write_text(json.dumps(document))
    result = verify(instance, file)
    assert result.valid if reason is None else reason in result.reason

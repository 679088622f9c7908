"""What `solve` calls optimal verifies, by whichever method and on any shape of tree.

KSTAGE_PROOFS sets the number of instances for each problem and method, for a long run.
"""

import os
import random

import pytest
from certifying import METHODS, forced, gapped
from fractional import fractional_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import tiny_instance

from kstage.bench import verify
from kstage.instances import Instance, Node, generate, load
from kstage.solvers import solve

CASES = [
    *(("steiner-tree", method) for method in METHODS),
    *((p, m) for p in ("facility-location", "vertex-cover") for m in ("default", "bounding phase")),
]
INFLATIONS = 1, 1.1, 1.5, 2, 3, 5, 10, 30, 100
#: The most children of a node, by the number of stages.
WIDEST = {2: 30, 3: 6, 4: 3}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.json"


def random_instance(kind, rng):
    """A tiny, fractional or generated problem, on a tree that may be ragged and wide."""
    seed, family = rng.randrange(2**32), rng.choice(["random", "geometric", "grid"])
    problem = rng.choice(
        [
            lambda: tiny_instance(kind, 1, seed),
            lambda: gapped(kind, 1, seed),
            lambda: fractional_instance(kind, 2, seed),
            lambda: generate(kind, family=family, size=rng.randint(6, 16), stages=1, seed=seed),
        ]
    )().problem
    stages, demand = rng.choice(list(WIDEST)), rng.choice([0.15, 0.4, 0.8])
    inflations, raggedness = rng.sample(INFLATIONS, rng.randint(1, 3)), rng.choice([0, 0.3])

    def node(left, **fields):
        if left == 1 or (left < stages and rng.random() < raggedness):
            return Node(clients=[c for c in problem.clients if rng.random() < demand], **fields)
        weights = [rng.randint(1, 5) for _ in range(rng.randint(1, WIDEST[stages]))]
        steps = [
            {"probability": w / sum(weights), "inflation": rng.choice(inflations)} for w in weights
        ]
        return Node(children=[node(left - 1, **step) for step in steps], **fields)

    return Instance(problem, node(stages))


def assert_proof_verifies(instance, file, method, **changes):
    found = forced(instance, method, certificate=file, **changes)
    result = verify(instance, file)
    assert (found.proved, result.optimal, result.reason) == (True, True, None)
    assert result.lower_bound == pytest.approx(found.objective, rel=2e-9)
    return found.objective


@pytest.mark.parametrize(("kind", "method"), CASES)
@settings(max_examples=int(os.environ.get("KSTAGE_PROOFS", 6)))
@given(st.integers(0, 2**32))
def test_the_proof_of_a_random_instance_verifies(file, kind, method, seed):
    rng = random.Random(f"{method} {seed}")
    switches = {name: rng.random() < 0.5 for name in ("heuristics", "reduce")}
    instance, threads = random_instance(kind, rng), rng.choice([1, 2])
    certified = assert_proof_verifies(instance, file, method, threads=threads, **switches)
    # Without a certificate the solver also takes steps for which the verifier has no rule.
    found = forced(instance, method, threads=threads, **switches)
    assert found.proved and found.objective == pytest.approx(certified, rel=2e-9)


def test_a_branch_closes_on_what_the_root_alone_must_buy(file):
    instance = generate("steiner-tree", size=20, stages=3, branching=6, inflation=10, seed=4)
    assert assert_proof_verifies(instance, file, "flow LP", reduce=False) == pytest.approx(108)


@pytest.mark.parametrize(("name", "optimum"), [("a", 8.00000107), ("b", 8.00000041)])
def test_near_ties_on_a_tiny_graph_need_no_first_order_method(cases, name, optimum):
    found = solve(load(cases / "near-ties" / f"{name}.json"))
    assert found.proved
    assert found.objective == pytest.approx(optimum, abs=1e-8)
    assert found.work.first_order_iterations == 0

"""The inequalities behind Results 1 to 7: they hold, and the audit sees it when they do not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force, tiny_instances

from kstage.bench import audit, hard_instance, replay
from kstage.bench.auditing import results
from kstage.bench.auditing.auditor import Auditor
from kstage.frameworks import schedules
from kstage.frameworks.ordered import OrderedSampler
from kstage.frameworks.paper.sampling import Sampler
from kstage.instances import FacilityLocation, Instance, Node, Plan, VertexCover, generate
from kstage.solvers import OpeningTimes
from kstage.solvers.cover import primal_dual


def findings(instance, prefix="result-"):
    auditor = Auditor(instance, None)
    return {name: auditor.search(name, samples=20) for name in auditor.claims if prefix in name}


@given(tiny_instances(paper=True))
@settings(max_examples=60)
def test_every_inequality_is_claimed_and_holds_in_the_model(instance):
    found = findings(instance)
    assert all(each.claimed and each.holds for each in found.values())
    for name in found.keys() & {"result-1-first", "result-5-dual"}:
        assert found[name].witness.right == pytest.approx(brute_force(instance))


@given(tiny_instances())
@settings(max_examples=30)
def test_nothing_false_is_claimed_outside_the_model(instance):
    assert not any(each.fails for each in findings(instance).values())


@given(st.integers(0, 2**32))
@settings(max_examples=10)
def test_result_2_holds_with_quantities_and_free_facilities(seed):
    rng = np.random.default_rng(seed)
    sites, clients = rng.integers(0, 9, 5), rng.integers(0, 9, 8)
    problem = FacilityLocation(
        dict(enumerate(rng.choice([0, 1, 3, 10, 30], 5))),
        {j: dict(enumerate(abs(sites - place))) for j, place in enumerate(clients)},
        quantities=dict(enumerate(10 ** rng.uniform(-1, 1, 8))),
    )
    tree = Node(clients=range(8))
    for _ in range(4):
        tree = Node(children=[tree])
    found = findings(Instance(problem, tree), "result-2")
    assert len(found) == 3 and all(each.claimed and each.holds for each in found.values())


def kept_nodes(node, depth, kept):
    """The topmost of `node` and its descendants that merging keeps, with their merged subtrees."""
    if not node.children:
        return [node]
    below = [each for child in node.children for each in kept_nodes(child, depth + 1, kept)]
    if depth in kept:
        return [replace(node, children=below)]
    return [
        replace(
            n, probability=node.probability * n.probability, inflation=node.inflation * n.inflation
        )
        for n in below
    ]


@given(tiny_instances(paper=True), st.floats(1.01, 9))
@settings(max_examples=40)
def test_merging_raises_the_optimum_by_at_most_its_factor(instance, factor):
    kept = schedules.merged_stages(schedules.stage_bounds(instance), factor)
    merged = sum(
        top.probability
        * top.inflation
        * brute_force(Instance(instance.problem, replace(top, probability=1, inflation=1)))
        for top in kept_nodes(instance.tree.nested(instance.problem), 0, kept)
    )
    assert merged <= factor * brute_force(instance) * (1 + 1e-9)


def test_sampled_payments_agree_with_the_exact_ones(monkeypatch):
    instance = generate("vertex-cover", size=6, stages=2, seed=1)
    exact = findings(instance, "result-1")
    monkeypatch.setattr(results, "_WORK", 1)
    monkeypatch.setattr(results, "_RUNS", (1000, 1000))
    for name, found in findings(instance, "result-1").items():
        assert found.coverage == "sampled" and found.worst <= exact[name].worst
        assert found.witness.left == pytest.approx(exact[name].witness.left, rel=0.15)
        assert replay(instance, found.witness)[name].worst == found.worst


def test_real_leaves_in_another_order_than_sampled_ones_break_result_1(monkeypatch):
    path = VertexCover({0: 1, 1: 1, 2: 1, 3: 1}, [(1, 2), (0, 1), (2, 3)])
    leaves = [Node(probability=0.01, clients=path.clients), Node(probability=0.99, clients=[])]
    instance = Instance(path, Node(children=leaves))
    assert findings(instance, "result-1")["result-1-growth"].holds
    ranks = OrderedSampler.demand

    def real_leaves_reversed(self, samples):  # the root has two samples, and a leaf has one
        is_real = (samples == samples[0]).all()
        return ranks(self, np.where(samples > 0, 4 - samples, 0) if is_real else samples)

    monkeypatch.setattr(OrderedSampler, "demand", real_leaves_reversed)
    assert findings(instance, "result-1")["result-1-growth"].worst == pytest.approx(1.98)


def doubled_shares(self, prices, clients, solve=OpeningTimes.solve):
    solution = solve(self, prices, clients)
    return replace(solution, shares=2 * solution.shares)


def everything_bought(instance, run=primal_dual.primal_dual):
    return Plan.from_names(instance, {0: instance.problem.elements}), run(instance)[1] / 2


def doubled_dual(instance, run=primal_dual.primal_dual):
    plan, dual = run(instance)
    return plan, 2 * dual


@pytest.mark.parametrize(
    ("problem", "claim", "fault"),
    [
        ("facility-location", "result-2-share", (OpeningTimes, "solve", doubled_shares)),
        ("facility-location", "result-2-stage", (results, "share_factor", lambda stage: 0.5)),
        ("vertex-cover", "result-5-cost", (primal_dual, "primal_dual", everything_bought)),
        ("vertex-cover", "result-5-dual", (primal_dual, "primal_dual", doubled_dual)),
        ("vertex-cover", "result-6", (results, "merged_stages", lambda bounds, b: [len(bounds)])),
        ("vertex-cover", "result-7-draws", (Sampler, "mean_draws", lambda self: 1.0)),
        ("vertex-cover", "result-7-budget", (schedules, "pretended_bounds", lambda b, *_: b)),
    ],
)
def test_a_planted_fault_fails_its_claim_and_replays(problem, claim, fault, monkeypatch):
    instance = generate(problem, size=6, stages=3, inflation=4)
    monkeypatch.setattr(*fault)
    found = findings(instance, claim)[claim]
    assert found.fails and not replay(instance, found.witness).passed
    monkeypatch.undo()
    assert replay(instance, found.witness).passed


def test_the_results_are_not_claimed_for_a_users_algorithm():
    class Own(OpeningTimes):
        pass

    found = audit(hard_instance("facility-location", 2, 2), Own)
    assert not [claim for claim in found.claims if claim.name.startswith("result-")]

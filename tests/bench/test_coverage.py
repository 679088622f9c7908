"""Each sampled policy's 95% interval against its exact cost, with rare and costly events."""

import random

import numpy as np
import pytest
from tiny import ONLY_FOR, PROBLEMS

from kstage.bench import backtest, evaluate, simulate
from kstage.bench.evaluation.measurement import measure
from kstage.frameworks import get_policy
from kstage.instances import FacilityLocation, Instance, Node, SteinerTree, TreeProcess, VertexCover


def hard(kind, stages, seed):
    """Costs from 1 to 10⁶, and scenarios with probabilities down to 10⁻⁶."""
    rng = random.Random(f"{kind} {seed}")

    def cost():
        return 10 ** rng.uniform(0, 6)

    if kind == "steiner-tree":
        pairs = [(rng.randrange(v), v) for v in range(1, 5) for _ in range(2)]
        problem = SteinerTree(0, [(u, v, cost()) for u, v in pairs])
    elif kind == "vertex-cover":
        problem = VertexCover(
            {v: cost() for v in range(5)}, [rng.sample(range(5), 2) for _ in "abcde"]
        )
    else:  # these distances are no metric
        distances = {client: {site: cost() for site in "pqr"} for client in range(4)}
        problem = FacilityLocation(
            {site: cost() for site in "pqr"}, distances, rng.choice(["inflated", "final"])
        )

    def node(left, **fields):
        if left == 1:
            return Node(clients=[c for c in problem.clients if rng.random() < 0.4], **fields)
        rare = [10 ** rng.uniform(-6, -1) for _ in range(2)]
        inflation = rng.choice([1, 1.5, 3, 10])
        children = [
            node(left - 1, probability=p, inflation=inflation) for p in (*rare, 1 - sum(rare))
        ]
        return Node(children=children, **fields)

    return Instance(problem, node(stages))


class Quantiles:
    """Stands in for a generator, so that `rolling` meets each outcome of its one coin."""

    def __init__(self, points):
        self.points = points

    def random(self, shape):
        return self.points[:, None]


def exact_cost(instance, policy):
    if policy.kind != "rolling":
        return policy.expectation(instance, 1e9).sum()
    sums = np.cumsum(instance.tree.probability[1:])[:-1] * policy.scenarios
    ends = np.unique([0, *-sums % 1, 1])
    costs = policy.costs(instance, len(ends) - 1, Quantiles((ends[:-1] + ends[1:]) / 2))
    return np.diff(ends) @ costs.sum(axis=1)


def covers(ci, cost):
    return ci[0] * (1 - 1e-12) <= cost <= ci[1] * (1 + 1e-12)


SAMPLED = {
    "boosted": 3,
    "boosted-ordered": 3,
    "boosted-floor": 3,
    "boosted-mean": 3,
    "boosted[draws=5]": 3,
    "boosted[merge=2]": 3,
    "boosted-exact": 2,
    "rolling[scenarios=2]": 2,
}


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in SAMPLED for kind in ONLY_FOR.get(name, PROBLEMS)]
)
def test_each_sampled_policy_is_covered_for_nine_seeds_in_ten(name, kind):
    policy, stages = get_policy(name), SAMPLED[name]
    for instance in (hard(kind, stages, seed) for seed in range(stages + 1)):
        cost = exact_cost(instance, policy)
        assert sum(covers(measure(instance, policy, 30, seed=s).ci, cost) for s in range(10)) >= 9


@pytest.mark.parametrize(("stages", "seed"), [(3, 35), (2, 164), (3, 167), (3, 341), (3, 581)])
def test_a_rare_sample_that_strands_a_client_far_from_all_open_sites_is_covered(stages, seed):
    instance, policy = hard("facility-location", stages, seed), get_policy()
    cost = exact_cost(instance, policy)
    assert sum(covers(measure(instance, policy, 200, seed=s).ci, cost) for s in range(10)) >= 9


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_intervals_on_a_black_box_cover_too(kind):
    instance = hard(kind, 3, 35)
    cost, process = exact_cost(instance, get_policy()), TreeProcess(instance)
    options = {"runs": 10, "lower_bound": False}
    online = [simulate(process, runs=10, seed=seed) for seed in range(10)]
    tested = [backtest(process, "boosted", seed=s, **options).costs["boosted"] for s in range(10)]
    for results in online, tested:
        assert sum(covers(result.ci, cost) for result in results) >= 9


@pytest.mark.parametrize("policy", ["boosted", "boosted-ordered", "boosted-mean"])
def test_a_costly_vertex_that_one_threshold_in_100_000_buys_counts_with_its_chance(policy):
    problem = VertexCover({"a": 1, "b": 1e5}, [("a", "b")])
    leaf = Node(inflation=2, clients=[("a", "b")])
    instance = Instance(problem, Node(children=[leaf]))
    process = TreeProcess(instance)
    later = Instance(problem, Node(children=[Node(children=[leaf])]))
    means = [
        evaluate(instance, policy, runs=5).mean,
        evaluate(later, policy, runs=5, today=[]).mean,
        simulate(process, policy, runs=5).mean,
        backtest(process, policy, runs=5, lower_bound=False).costs[policy].mean,
    ]
    assert means == pytest.approx([2] * 4)

"""Counts of draws, and their exact distribution, against the paper's recursion to the letter."""

import math
import random
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest
from tiny import PROBLEMS, tiny_instance

from kstage.frameworks.bitsets import distinct, pack, unpack
from kstage.frameworks.paper.distributions import StepBudget, sample_distributions
from kstage.frameworks.paper.sampling import Sampler, floor_rule, mean_rule, rejection_rule
from kstage.instances import Instance, Node, SteinerTree

INSTANCES = [tiny_instance(each, k, seed, paper=True) for each in PROBLEMS for k, seed in
             [(2, 0), (3, 1), (4, 2)]]  # fmt: skip


def recur_sample(node, rng):
    """Figure 3, one draw at a time, with the rejection step of Figure 5."""
    if not node.children:
        return frozenset(node.clients)
    draws = math.ceil(max(child.inflation for child in node.children))
    drawn = rng.choices(node.children, [child.probability for child in node.children], k=draws)
    kept = [child for child in drawn if rng.random() < child.inflation / draws]
    return frozenset().union(*(recur_sample(child, rng) for child in kept))


def literal_distribution(node):
    """Every outcome of `recur_sample`, with its chance."""
    if not node.children:
        return {frozenset(node.clients): 1.0}
    draws, one = math.ceil(max(child.inflation for child in node.children)), Counter()
    for child in node.children:
        one[frozenset()] += child.probability * (1 - child.inflation / draws)
        for clients, chance in literal_distribution(child).items():
            one[clients] += child.probability * child.inflation / draws * chance
    distribution = {frozenset(): 1.0}
    for _ in range(draws):
        earlier, distribution = distribution, Counter()
        for first, second in product(earlier, one):
            distribution[first | second] += earlier[first] * one[second]
    return {clients: chance for clients, chance in distribution.items() if chance}


def named(instance, bits):
    names = instance.problem.clients
    return [frozenset(names[c] for c in np.flatnonzero(row)) for row in unpack(bits, len(names))]


@pytest.mark.parametrize("instance", INSTANCES, ids=lambda instance: instance.name)
def test_the_exact_distribution_at_each_node_is_that_of_the_recursion(instance):
    for node, distribution in enumerate(sample_distributions(Sampler(instance), StepBudget(1e9))):
        found = dict(zip(named(instance, distribution.sets), distribution.chances, strict=True))
        literal = literal_distribution(instance.tree.nested(instance.problem, node))
        assert found == pytest.approx(literal, rel=1e-9)


@pytest.mark.parametrize("instance", INSTANCES, ids=lambda instance: instance.name)
def test_counts_and_single_draws_both_follow_that_distribution(instance):
    root, rng, runs = instance.tree.nested(instance.problem), random.Random(0), 3000
    counted = named(instance, Sampler(instance).draw(0, runs, np.random.default_rng(0)))
    distribution = literal_distribution(root)
    for seen in Counter(counted), Counter(recur_sample(root, rng) for _ in range(runs)):
        assert seen.keys() <= distribution.keys()
        for clients, chance in distribution.items():
            assert binomtest(seen[clients], runs, min(chance, 1)).pvalue > 1e-4


def test_more_draws_than_an_integer_holds_still_follow_the_distribution():
    tree = Node(
        inflation=1e10,
        children=[
            Node(probability=1e-20, inflation=1e10, clients=["a"]),
            Node(probability=1, inflation=1e10, clients=[]),
        ],
    )
    sampler = Sampler(Instance(SteinerTree("r", [("r", "a", 1)]), Node(children=[tree])))
    hits = sampler.draw(0, 4000, np.random.default_rng(0)).any(axis=1).sum()
    assert binomtest(int(hits), 4000, 1 - math.exp(-1)).pvalue > 1e-4
    assert sorted(sample_distributions(sampler, StepBudget(1e6))[0].chances) == pytest.approx(
        [math.exp(-1), 1 - math.exp(-1)]
    )


@pytest.mark.parametrize(
    ("rule", "inflations", "draws", "kept"),
    [
        (rejection_rule, [3, 3], 3, [1, 1]),
        (rejection_rule, [1, 3.2], 4, [0.25, 0.8]),
        (floor_rule, [1.99, 1.99], 1, [1, 1]),
        (mean_rule, [1, 6], 4, [1, 1]),
        (mean_rule, [3, 3], 3, [1, 1]),  # 0.3 × 3 + 0.7 × 3 falls short of 3 in floating point
    ],
)
def test_each_rule_draws_as_its_figure_says(rule, inflations, draws, kept):
    found = rule(np.array([0.3, 0.7]), np.array(inflations, float))
    assert (found[0], found[1].tolist()) == (draws, kept)


@pytest.mark.parametrize("width", [0, 1, 63, 64, 65, 200])
def test_sets_of_any_width_are_packed_and_grouped(width):
    rng = np.random.default_rng(width)
    rows = (rng.random((30, width)) < 0.02)[rng.integers(30, size=100)]
    first, group = distinct(rows)
    assert np.array_equal(unpack(pack(rows), width), rows)
    assert np.array_equal(rows[first][group], rows)
    assert len(first) == len({row.tobytes() for row in rows})

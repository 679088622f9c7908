"""The rivals and `polished`, on instances whose answers can be worked out by hand."""

import numpy as np
import pytest
from hypothesis import given
from tiny import brute_force, tiny_instances

from kstage.bench import evaluate
from kstage.frameworks import get_policy, rolling
from kstage.instances import Instance, Node, Plan, SteinerTree, VertexCover, check, load


def cost(instance, policy, **options):
    return evaluate(instance, policy, optimum=False, **options)


def test_defer_pays_the_leaves_prices_and_upfront_the_root_s(fork):
    assert cost(fork, "defer").stage_costs == pytest.approx((0, 0, 0.6 * 6 * (8 + 11) / 2))
    assert cost(fork, "upfront").stage_costs == (11, 0, 0)


def test_lp_round_buys_every_half_of_a_triangle_at_the_root():
    triangle = VertexCover(dict.fromkeys("abc", 1), zip("abc", "bca", strict=True))
    instance = Instance(triangle, Node(children=[Node(inflation=2, clients=triangle.clients)]))
    assert cost(instance, "lp-round").stage_costs == (3, 0)


def test_lp_round_is_optimal_where_the_lp_is_whole(fork):
    assert cost(fork, "lp-round").mean == pytest.approx(brute_force(fork))


@given(tiny_instances(stages=2))
def test_rolling_is_optimal_at_two_stages_with_few_scenarios(instance):
    found = cost(instance, "rolling")
    assert found.exact
    assert found.mean == pytest.approx(brute_force(instance))


def test_rolling_counts_on_news_that_comes_too_late():
    """It waits at the root for a price of 0.5 · 1.5, but learns nothing until it is 0.5 · 15."""
    leaves = [Node(probability=0.5, inflation=10, clients=clients) for clients in (["a"], [])]
    tree = Node(children=[Node(inflation=1.5, children=leaves)])
    assert cost(Instance(SteinerTree("r", [("r", "a", 1)]), tree), "rolling").mean == 1.5


def test_rolling_samples_each_scenario_in_proportion(monkeypatch):
    """One scenario is drawn. It buys at once if that has the client, and else pays 0.3 · 2."""
    monkeypatch.setattr(rolling, "SCENARIOS", 1)
    leaves = [Node(probability=p, inflation=2, clients=c) for p, c in ((0.3, ["a"]), (0.7, []))]
    instance = Instance(SteinerTree("r", [("r", "a", 1)]), Node(children=leaves))
    found = cost(instance, "rolling", runs=20_000)
    assert not found.exact
    assert found.mean == pytest.approx(0.3 * 1 + 0.7 * 0.6, abs=0.005)


@given(tiny_instances(paper=True))
def test_polished_never_raises_the_cost_of_its_start_and_keeps_the_bound(instance):
    polished = get_policy("polished")
    start = check(instance, Plan.from_masks(polished.start(instance)))
    found = cost(instance, polished)
    assert found.mean <= start.cost * (1 + 1e-12)
    assert found.bound == get_policy("boosted").guarantee(instance).bound


def test_polished_beats_the_published_heuristic_on_sstplib(data):
    optima = {"K100.1-20s": 150544.1956, "K100.6-20s": 137463.2869, "lin01-50s": 637.6637}
    optima |= {"P100.2-10s": 419222.2402, "wrp3-12-5s": 4120.2925, "lin02-50s": 696.2953}
    costs = [cost(load(data / f"sstp/{name}.stp"), "polished").mean for name in optima]
    assert 1 - 1e-9 <= np.mean(np.divide(costs, list(optima.values()))) < 1.005

"""The rivals and `polished`, on instances whose answers can be worked out by hand."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiny import brute_force, tiny_instance, tiny_instances

from kstage.bench import evaluate, yardsticks
from kstage.frameworks import get_policy
from kstage.instances import (
    Instance,
    Node,
    NotApplicableError,
    SteinerTree,
    VertexCover,
    check,
    generate,
    load,
)
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.cover.rounding import round_at_best_thresholds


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


def test_rolling_samples_each_scenario_in_proportion():
    """One scenario is drawn. It buys at once if that has the client, and else pays 0.3 · 2."""
    leaves = [Node(probability=p, inflation=2, clients=c) for p, c in ((0.3, ["a"]), (0.7, []))]
    instance = Instance(SteinerTree("r", [("r", "a", 1)]), Node(children=leaves))
    found = cost(instance, "rolling[scenarios=1]", runs=20_000)
    assert not found.exact
    assert found.mean == pytest.approx(0.3 * 1 + 0.7 * 0.6, abs=0.005)


@given(tiny_instances(paper=True))
def test_polished_never_raises_the_cost_of_its_start_and_keeps_the_bound(instance):
    polished = get_policy("polished")
    start = check(instance, polished.start(instance))
    found = cost(instance, polished)
    assert found.mean <= start.cost * (1 + 1e-12)
    assert found.bound == get_policy("boosted").guarantee(instance).bound


def test_polished_beats_the_published_heuristic_on_sstplib(data):
    optima = {"K100.1-20s": 150544.1956, "K100.6-20s": 137463.2869, "lin01-50s": 637.6637}
    optima |= {"P100.2-10s": 419222.2402, "wrp3-12-5s": 4120.2925, "lin02-50s": 696.2953}
    costs = [cost(load(data / f"sstp/{name}.stp"), "polished").mean for name in optima]
    assert 1 - 1e-9 <= np.mean(np.divide(costs, list(optima.values()))) < 1.005


@given(stages=st.integers(1, 4), seed=st.integers(0, 2**32))
def test_threshold_rounding_is_within_twice_the_lp_and_is_judged_so(stages, seed):
    instance = tiny_instance("vertex-cover", stages, seed)
    found = evaluate(instance, "lp-threshold")
    assert (found.bound, found.verdict, found.sees) == (2, "holds", "tree")
    lp_bound = yardsticks(instance).lp_bound
    assert brute_force(instance) * (1 - 1e-12) <= found.mean <= 2 * lp_bound * (1 + 1e-6)


def test_threshold_rounding_buys_all_of_a_clique():
    edges = [(u, v) for u in range(6) for v in range(u)]
    instance = Instance(VertexCover(dict.fromkeys(range(6), 1), edges), Node(clients=edges))
    assert evaluate(instance, "lp-threshold").ratio == pytest.approx(6 / 5)


@pytest.mark.parametrize("seed", range(10))
def test_each_vertex_gets_the_cheapest_of_all_thresholds(seed):
    priced = PricedTree.of(tiny_instance("vertex-cover", 4, seed))
    tree, rng = priced.tree, np.random.default_rng(seed)
    amounts = rng.integers(3, size=priced.price.shape) / 8
    owned = np.array([amounts[tree.path(node)].sum(axis=0) for node in range(len(tree))])

    def cost_at(vertex, theta):
        paths = (tree.path(leaf) for leaf in tree.leaves)
        first = {next((n for n in path if owned[n, vertex] >= theta), None) for path in paths}
        return sum(priced.price[node, vertex] for node in first - {None})

    vertices, grid = range(owned.shape[1]), np.arange(1, 33) / 64
    costs = np.reshape([cost_at(*each) for each in product(vertices, grid)], (-1, len(grid)))
    rounded = round_at_best_thresholds(priced, owned)
    assert priced.cost(rounded) == pytest.approx(costs.min(axis=1).sum())


def test_threshold_rounding_is_skipped_on_other_problems(fork):
    with pytest.raises(NotApplicableError, match="no threshold rounding for steiner-tree"):
        cost(fork, "lp-threshold")


def test_a_hopeless_size_is_told_without_running():
    path = SteinerTree(0, [(v, v + 1, 1) for v in range(3000)])
    leaves = [Node(probability=0.5, inflation=2, clients=range(v, 3000, 30)) for v in (1, 2)]
    wide = Instance(path, Node(children=leaves))
    many = generate("vertex-cover", size=8, stages=2, branching=1000)
    small = generate("steiner-tree", size=30, stages=3)

    def skipped(instance):
        names = "boosted", "polished", "rolling", "lp-round", "boosted-exact"
        return [name for name in names if get_policy(name).too_large(instance)]

    assert skipped(wide) == ["rolling", "lp-round", "boosted-exact"]
    assert skipped(many) == ["rolling", "boosted-exact"]
    assert skipped(small) == []
    assert "20,020 MIPs" in get_policy("rolling").too_large(many)

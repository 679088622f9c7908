"""The local search, and the small kernels under it, against plain twins."""

import heapq
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiny import PROBLEMS, plain_cost, tiny_instances

from kstage.frameworks import get_policy
from kstage.instances import (
    InputError,
    Instance,
    Node,
    Plan,
    SteinerTree,
    VertexCover,
    check,
    generate,
)
from kstage.instances.errors import PolicyError
from kstage.solvers import Claims, CostSharing, Solution, register, solve
from kstage.solvers.core.plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import adopt, best_timing, fit_shares, leaf_prices, usage
from kstage.solvers.kernels.heap import pop, push
from kstage.solvers.kernels.sorting import order
from kstage.solvers.local import moves
from kstage.solvers.local.exchange import exchange
from kstage.solvers.local.heuristics import new_stream, uniform
from kstage.solvers.local.restarts import Rebuilder
from kstage.solvers.local.search import LocalSearch
from kstage.solvers.local.sweeping import Sweeper
from kstage.solvers.steiner.leaf_heuristic import improve_tree

KEYS = st.lists(st.floats(0, 1e12) | st.sampled_from([0.0, 1.0, 2.0]), max_size=60)


@given(KEYS)
def test_order_sorts(keys):
    positions = order(np.array(keys, float))
    assert sorted(positions) == list(range(len(keys)))
    assert [keys[position] for position in positions] == sorted(keys)


@given(KEYS, st.randoms())
def test_the_heap_pops_what_heapq_does(values, rng):
    keys, items, size, plain = np.empty(len(values)), np.empty(len(values), np.int64), 0, []
    for item, value in enumerate(values):
        size = push(keys, items, size, value, item)
        heapq.heappush(plain, value)
        while plain and (rng.random() < 0.3 or item == len(values) - 1):
            assert keys[0] == values[items[0]] == heapq.heappop(plain)
            size = pop(keys, items, size)


def random_usage(priced, seed):
    return (np.random.default_rng(seed).random(priced.price.shape) < 0.5) & priced.tree.is_leaf[
        :, None
    ]


@given(tiny_instances(stages=3), st.integers(0, 99))
def test_the_best_timing_is_the_cheapest_of_all(instance, seed):
    priced = PricedTree.of(instance)
    tree, use = priced.tree, random_usage(priced, seed)
    plan = best_timing(tree, priced.price, use)
    assert (priced.owned(plan) >= use).all()
    paths = [tree.path(leaf) for leaf in tree.leaves if use[leaf, 0]]
    if len(paths) <= 6:
        least = min(priced.price[list(set(nodes)), 0].sum() for nodes in product(*paths))
        assert priced.price[plan[:, 0], 0].sum() == pytest.approx(least)


@given(tiny_instances(), st.integers(0, 99))
def test_shares_are_lowered_only_where_they_pass_a_price(instance, seed):
    priced = PricedTree.of(instance)
    tree, price = priced.tree, np.minimum(priced.price, 1e4)
    asked = price * np.random.default_rng(seed).uniform(0, 2, price.shape)
    fit_shares(tree, price, shares := asked.copy())
    below = [[leaf for leaf in tree.leaves if node in tree.path(leaf)] for node in range(len(tree))]
    slack = price - [shares[leaves].sum(axis=0) for leaves in below]
    assert slack.min(initial=0) >= -1e-9
    for leaf in tree.leaves:
        is_full = (slack[tree.path(leaf)] <= 1e-9).any(axis=0)
        assert (shares[leaf] <= asked[leaf] + 1e-9).all()
        assert shares[leaf, ~is_full] == pytest.approx(asked[leaf, ~is_full])


@given(tiny_instances(), st.integers(0, 99))
def test_marginal_prices_foretell_the_change_in_cost(instance, seed):
    priced = PricedTree.of(instance)
    tree, price = priced.tree, np.minimum(priced.price, 1e4)
    state, solution = usage(tree, price, random_usage(priced, seed)), random_usage(priced, seed + 1)
    for leaf in tree.leaves:
        before = price[best_timing(tree, price, state.use)].sum()
        foretold = leaf_prices(state, leaf, 0.0) @ (1.0 * solution[leaf] - state.use[leaf])
        change = adopt(state, leaf, solution[leaf])
        after = price[best_timing(tree, price, state.use)].sum()
        assert [foretold, change] == pytest.approx([after - before] * 2, abs=1e-8)


@given(tiny_instances(), st.integers(0, 3))
def test_each_plan_on_the_way_is_feasible_and_no_dearer_than_the_last(instance, stage):
    priced = PricedTree.of(instance)
    plans = [served_at(priced, stage % instance.stages)]
    LocalSearch(priced, plans[0], plans.append).polish(0.1)
    costs = [plain_cost(instance, Plan.from_masks(plan)) for plan in plans]
    assert len(costs) > 1
    assert costs[0] < np.inf
    assert (np.diff(costs) <= 1e-9).all()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_it_comes_within_a_percent_of_the_optimum_on_average(problem):
    ratios = []
    for seed, family in enumerate(("random", "geometric", "grid") * 2):
        instance = generate(problem, family=family, size=25, seed=seed)
        priced = PricedTree.of(instance)
        search = LocalSearch(priced, served_at(priced, 2))
        search.polish()
        ratios.append(priced.cost(search.best) / solve(instance).objective)
    assert 1 - 1e-9 <= np.mean(ratios) < 1.01


class BothEnds(VertexCover):
    def served(self, owned, clients):
        return owned[:, self.ends[clients]].all(axis=2)


class BuyBothEnds(CostSharing):
    claims = Claims(alpha=2, c_strictness=1, strictness=1, cross_monotone=False)

    def solve(self, prices, clients):
        return Solution(np.unique(self.problem.ends[clients]), np.zeros(len(clients)))


def test_a_subclass_is_served_by_its_own_rule():
    register(BothEnds, algorithm=BuyBothEnds, formulation=lambda problem, leaf: None)
    problem = BothEnds({"a": 1, "b": 2, "c": 4}, [("a", "b"), ("b", "c")])
    priced = PricedTree.single(problem, problem.costs, np.array([0]))
    search = LocalSearch(priced, np.ones((1, 3), bool))
    search.polish()
    assert search.best.tolist() == [[True, True, False]]


def test_the_stream_is_uniform():
    stream = new_stream(np.random.default_rng(0))
    counts, _ = np.histogram([uniform(stream) for _ in range(10_000)], 10, (0, 1))
    assert counts.sum() == 10_000
    assert np.abs(counts - 1000).max() < 4 * 30


def random_graph(rng, vertices):
    """A connected graph with loops, parallel edges, free edges and ties."""
    pairs = [(v, rng.integers(v)) for v in range(1, vertices)]
    pairs += rng.integers(vertices, size=(vertices, 2)).tolist()
    return SteinerTree(0, [(int(u), int(v), int(rng.integers(12))) for u, v in pairs])


def improved(problem, clients, use, rng):
    """What the key-path moves make of `use`, with no new tree grown."""
    use, everywhere = use.copy(), np.arange(len(use))
    prices = problem.costs.copy()
    improve_tree(tuple(problem.graph), prices, clients, use, everywhere, new_stream(rng))
    return use


@given(st.integers(0, 2**32), st.integers(2, 30))
def test_key_path_moves_leave_a_minimal_tree_that_costs_no_more(seed, vertices):
    rng = np.random.default_rng(seed)
    problem, clients = random_graph(rng, vertices), np.flatnonzero(rng.random(vertices) < 0.4)
    first = improved(problem, clients, np.ones(len(problem.costs), bool), rng)
    second = improved(problem, clients, first, rng)
    assert problem.costs @ second <= problem.costs @ first
    assert problem.served(second[None], clients).all()
    each_less_one = second & ~np.eye(len(second), dtype=bool)[second]
    assert not problem.served(each_less_one, clients).all(axis=1).any()


@given(st.integers(0, 2**32), st.integers(3, 20))
def test_key_path_moves_are_exact_on_three_terminals(seed, vertices):
    rng = np.random.default_rng(seed)
    problem = random_graph(rng, vertices)
    clients = np.sort(rng.choice(np.arange(1, vertices), 2, replace=False))
    use = np.ones(len(problem.costs), bool)
    # A terminal between the other two sees the move only while one of those is the root.
    for _ in range(12):
        use = improved(problem, clients, use, rng)
    graph, terminals = problem.to_graph(), [problem.vertices[v] for v in (0, *clients)]
    lengths = [nx.single_source_dijkstra_path_length(graph, each) for each in terminals]
    assert problem.costs @ use == min(sum(each[v] for each in lengths) for v in graph)


@given(tiny_instances(stages=3), st.integers(0, 99))
def test_each_move_reports_its_true_change_and_keeps_the_plan_feasible(instance, seed):
    priced = PricedTree.of(instance)
    tree, sweeper = priced.tree, Sweeper(priced, 1e4, np.random.default_rng(seed))
    state, inner = sweeper.state(priced.owned(served_at(priced, 2))), np.flatnonzero(~tree.is_leaf)
    moves = [lambda: sweeper.kick(state, np.arange(len(tree)), 500)]
    for node in inner:
        moves += [lambda node=node: exchange(sweeper, state, node)] * 3
        moves.append(lambda node=node: Rebuilder(sweeper).rebuild(state, node))
    for move in moves:
        before, change = sweeper.price[best_timing(tree, sweeper.price, state.use)].sum(), move()
        plan = best_timing(tree, sweeper.price, state.use)
        assert priced.feasible(plan)
        assert change <= 0
        assert sweeper.price[plan].sum() - before == pytest.approx(change, abs=1e-7)
        assert state.later == pytest.approx(usage(tree, sweeper.price, state.use).later, abs=1e-7)


def hub(scenarios):
    """Each scenario has one client, 10 from the root and 1 from a hub that is 10 from the root.

    Alone, each goes straight for 1.25 × 10. With the hub's edge bought now, it pays 10 + 1.25.
    """
    towns = [f"town {number}" for number in range(10)]
    edges = [("root", "hub", 10)]
    edges += [edge for town in towns for edge in (("root", town, 10), ("hub", town, 1))]
    leaves = [
        Node(probability=1 / scenarios, inflation=1.25, clients=[towns[number % 10]])
        for number in range(scenarios)
    ]
    return Instance(SteinerTree("root", edges), Node(children=leaves), "hub")


def test_an_exchange_finds_a_purchase_that_no_leaf_wants_alone():
    priced = PricedTree.of(hub(100))
    sweeper = Sweeper(priced, 1e4, np.random.default_rng(0))
    state = sweeper.state(served_at(priced, 1))
    assert sweeper.cost(state) == pytest.approx(12.5)
    for _ in range(200):
        exchange(sweeper, state, 0)
    assert sweeper.cost(state) == pytest.approx(11.25)


def test_with_many_leaves_a_sample_finds_it(monkeypatch):
    priced, sizes, follow = PricedTree.of(hub(400)), [], LocalSearch._follow_sample

    def spy(search, state, size, *rest):
        follow(search, state, size, *rest)
        sizes.append((size < 400, search._sweeper.cost(state)))

    monkeypatch.setattr(LocalSearch, "_follow_sample", spy)
    LocalSearch(priced, served_at(priced, 1)).polish(1)
    assert sizes[-1] == (True, pytest.approx(11.25, abs=0.25))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_rounding_follows_an_optimal_guide(problem):
    instance = generate(problem, size=20, seed=1)
    priced, optimum = PricedTree.of(instance), solve(instance)
    search = LocalSearch(priced, served_at(priced, 2))
    assert priced.cost(search.best) > 1.01 * optimum.objective
    search.round(1.0 * priced.owned(np.array(list(optimum.plan.masks(instance)))), sweeps=0)
    assert priced.cost(search.best) == pytest.approx(optimum.objective)


@pytest.mark.parametrize("start_is_ruled_out", [False, True])
def test_it_buys_nothing_that_is_ruled_out(start_is_ruled_out):
    priced = PricedTree.of(hub(10))
    start, price = served_at(priced, 1), priced.price.copy()
    price[0, 0] = np.inf
    price[1, 1 if start_is_ruled_out else 4] = np.inf
    search = LocalSearch(priced.repriced(price), start)
    search.polish(5)
    assert priced.feasible(search.best)
    # The hub is now reached through a town.
    assert price[search.best].sum() == pytest.approx(11 + 0.9 * 1.25)


def test_an_effort_gives_one_plan_and_more_of_it_takes_more_steps():
    instance = generate("steiner-tree", size=40, stages=3, seed=5)
    plans = [get_policy("polished[effort=0.2]").plan(instance, seed) for seed in (0, 1)]
    assert plans[0] == plans[1]
    priced, steps = PricedTree.of(instance), []
    for effort in 0, 0.2, 2:
        search = LocalSearch(priced, served_at(priced, 2))
        search.polish(effort)
        steps.append(search._sweeper.steps)
    assert all(2 * less < more for less, more in combinations(steps, 2))


@pytest.mark.parametrize("effort", ["-1", "much"])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(InputError, match="effort"):
        get_policy(f"polished[effort={effort}]")


def own_cover(heuristic):
    """A path a - b - c, whose cheapest cover is b, and whose algorithm buys all three."""

    class OwnCover(VertexCover):
        pass

    register(OwnCover, algorithm=BuyBothEnds, formulation=print, leaf_heuristic=heuristic)
    problem = OwnCover({"a": 2, "b": 3, "c": 2}, [("a", "b"), ("b", "c")])
    leaves = [Node(probability=0.5, inflation=3, clients=problem.clients) for _ in range(2)]
    return Instance(problem, Node(children=leaves), "path")


def test_a_heuristic_in_plain_python_is_used():
    instance = own_cover(lambda problem, prices, clients, current, rng: [1])
    plan = get_policy("polished").plan(instance)
    assert plan.bought(instance, 0) == ["b"]
    assert check(instance, plan).cost == 3


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: [0], "leaves a client unserved"),
        (lambda: [3], "from 0 to 2"),
        (lambda: ["b"], "positions of elements"),
        (lambda: [False, True, False], "positions of elements"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_heuristic_is_named(answer, message):
    def mine(*_):
        return answer()

    with pytest.raises(PolicyError, match=f"mine: .*{message}"):
        get_policy("polished").plan(own_cover(mine))


def test_kick_is_compiled_ahead_for_the_types_that_a_search_gives_it():
    get_policy("polished").plan(generate("vertex-cover", size=20))
    signatures = list(moves.kick.entry.signatures)
    moves.compile_kick()
    assert signatures and moves.kick.entry.signatures == signatures

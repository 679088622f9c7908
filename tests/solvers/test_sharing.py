"""The compiled cost-sharing algorithms against plain twins."""

import random
from fractions import Fraction
from itertools import combinations
from math import dist, inf

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from tiny import brute_force, serves, tiny_instances

from kstage.instances import FacilityLocation, SteinerTree, VertexCover, generate
from kstage.solvers import CostSharing, OpeningTimes, RisingDuals, SpanningTree, solve
from kstage.solvers.core.toolkit import algorithm_for
from kstage.solvers.steiner.routes import connect_by_routes


def spanning_tree(problem, prices, clients):
    """Kruskal on shortest-path distances; each cluster without the root pays at rate 1."""
    graph = nx.Graph()
    for edge in np.argsort(-prices):  # of parallel edges, the cheapest comes last and stays
        graph.add_edge(*problem.ends[edge], weight=prices[edge], index=edge)
    cluster = {terminal: frozenset([terminal]) for terminal in {0, *clients}}
    ways = {(u, v): nx.bidirectional_dijkstra(graph, u, v) for u, v in combinations(cluster, 2)}
    shares, bought, now = dict.fromkeys(cluster, 0.0), set(), 0.0
    for (u, v), (length, path) in sorted(ways.items(), key=lambda way: way[1][0]):
        if cluster[u] == cluster[v]:
            continue
        for terminal, members in cluster.items():
            shares[terminal] += 0 if 0 in members else (length / 2 - now) / len(members)
        now, merged = length / 2, cluster[u] | cluster[v]
        cluster |= dict.fromkeys(merged, merged)
        bought |= {graph.edges[step]["index"] for step in nx.utils.pairwise(path)}
    return bought, [shares[client] for client in clients]


def opening_times(problem, prices, clients):
    price = dict(zip(problem.elements, prices, strict=True))
    base = dict(zip(problem.elements, problem.costs, strict=True))
    sites, names = problem.facilities, [problem.clients[client] for client in clients]
    waiting = [j for j in names if all(price[p] + price[j, p] > 0 for p in sites)]

    def time(p):
        nearest = sorted(price[j, p] for j in waiting)
        radii = [(price[p] + sum(nearest[:n])) / n for n in range(1, len(nearest) + 1)]
        return min(radii, default=inf) if price[p] else 0

    def apart(p, q):
        return min(base[j, p] + base[j, q] for j in problem.clients)

    def fee(j, p):
        return max(time(p), price[j, p]) if price[p] else price[j, p] / 3

    opened = []
    for p in sorted(sites, key=time) if waiting else []:
        if not price[p] or all(apart(p, q) > 2 * time(p) for q in opened):
            opened.append(p)
    bought = opened + [(j, min(opened, key=lambda p, j=j: price[j, p])) for j in waiting]
    shares = [min(fee(j, p) for p in sites) if j in waiting else 0 for j in names]
    return {problem.element_index(name) for name in bought}, shares


def rising_duals(problem, prices, clients):
    """In exact arithmetic. Also returns what each vertex is paid."""
    due, ends = [Fraction(price) for price in prices], [set(pair) for pair in problem.ends.tolist()]
    dual = dict.fromkeys(clients, Fraction(0))
    while rising := [edge for edge in clients if all(due[v] for v in ends[edge])]:
        payers = [v for edge in rising for v in ends[edge]]
        step = min(due[v] / payers.count(v) for v in payers)
        for edge in rising:
            dual[edge] += step
        for v in payers:
            due[v] -= step
    bought = {v for v in range(len(due)) if not due[v]}
    return bought, [float(dual[edge]) for edge in clients], prices - np.array(due, float)


def random_problem(kind, rng, whole):
    """With `whole` costs there are ties, which may change the purchases but never the shares."""
    cost = (lambda: rng.randint(1, 4)) if whole else (lambda: rng.uniform(1, 10))
    size = rng.randint(2, 14)
    pairs = [(rng.randrange(v), v) for v in range(1, size)]
    pairs += [(rng.randrange(size), rng.randrange(size)) for _ in range(size)]
    if kind is SteinerTree:
        return SteinerTree(0, [(u, v, cost()) for u, v in pairs])
    if kind is VertexCover:
        return VertexCover({v: cost() for v in range(size)}, pairs)
    sites = {f"f{p}": (cost(), cost()) for p in range(rng.randint(1, 7))}
    spots = [(cost(), cost()) for _ in range(size)]
    distances = {j: {p: dist(spots[j], sites[p]) for p in sites} for j in range(size)}
    return FacilityLocation({p: cost() for p in sites}, distances)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    ("kind", "kernel", "twin"),
    [
        (SteinerTree, SpanningTree, spanning_tree),
        (FacilityLocation, OpeningTimes, opening_times),
        (VertexCover, RisingDuals, rising_duals),
    ],
)
def test_a_kernel_agrees_with_its_twin_through_three_stages(kind, kernel, twin, whole):
    for seed in range(60):
        rng = random.Random(seed)
        problem = random_problem(kind, rng, whole)
        prices = problem.costs.copy()
        for _ in range(3):
            clients = [c for c in range(len(problem.clients)) if rng.random() < 0.4]
            found = kernel(problem).solve(prices.copy(), np.array(clients, np.int64))
            bought, shares, *payments = twin(problem, prices, clients)
            assert found.shares == pytest.approx(shares, abs=1e-9), seed
            if not whole:
                assert {e for e in found.purchases if prices[e]} == {e for e in bought if prices[e]}
            if payments:
                assert found.payments == pytest.approx(payments[0], abs=1e-9), seed
                prices = prices - found.payments
            prices[found.purchases] = 0


@given(tiny_instances(stages=1))
def test_a_compiled_batch_is_one_call_of_solve_for_each_row(instance):
    problem, rng = instance.problem, np.random.default_rng(0)
    algorithm = algorithm_for(problem)
    batch, single = algorithm.nothing_paid(8), algorithm.nothing_paid(8)
    for _ in range(3):
        demand = rng.random((8, len(problem.clients))) < 0.4
        algorithm.augment(instance.prices(0), batch, demand)
        CostSharing.augment(algorithm, instance.prices(0), single, demand)
        assert batch * 1.0 == pytest.approx(single * 1.0, abs=1e-9)


@pytest.mark.parametrize(
    "cost",
    [
        lambda rng: rng.uniform(1, 10),
        lambda rng: rng.randint(1, 4),
        lambda rng: rng.randint(1, 4) / 10,  # ties that rounding hides
        lambda rng: rng.choices([0, 1e-9, 1, 2, 1e12], [1, 1, 20, 20, 1])[0],
    ],
)
def test_routes_shared_by_many_states_buy_what_solve_buys_for_each(cost):
    taken = []
    for seed in range(25):
        rng, draw = random.Random(seed), np.random.default_rng(seed)
        pairs = [(rng.randrange(v), v) for v in range(1, 25)]
        pairs += [(rng.randrange(25), rng.randrange(25)) for _ in range(16)]
        problem = SteinerTree(0, [(u, v, cost(rng)) for u, v in pairs])
        algorithm, prices = SpanningTree(problem), problem.costs
        batch = algorithm.nothing_paid(300)
        algorithm.augment(prices, batch, draw.random((300, 25)) < 0.1)
        batch[::5] |= draw.random((60, 40)) < 0.05  # edges that need not touch the root's part
        # The same clients in every row, as at a leaf, or others in each.
        demand = np.resize(draw.random((300 if seed % 2 else 1, 25)) < 0.25, (300, 25))
        single, untilted = batch.copy(), batch.copy()
        done = connect_by_routes(problem.graph, prices, untilted, demand)
        taken.append(done.mean())
        for before, after, wanted, sure in zip(batch, untilted, demand, done, strict=True):
            expected = before.copy()
            if sure:
                expected[algorithm.solve(prices * ~before, np.flatnonzero(wanted)).purchases] = True
            assert (after == expected).all(), seed
        algorithm.augment(prices, batch, demand)
        CostSharing.augment(algorithm, prices, single, demand)
        assert (batch == single).all(), seed
    assert 0 < np.mean(taken) < 1


def test_settling_ties_leaves_the_shares_exact():
    square = SteinerTree(0, [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, 1)])
    found = SpanningTree(square).solve(square.costs, np.array([1, 2, 3]))
    assert len(found.purchases) == 3
    assert list(found.shares) == [0.5, 0.5, 0.5]


@given(tiny_instances())
def test_many_plans_at_once_serve_whom_each_serves_alone(instance):
    problem = instance.problem
    owned = np.random.default_rng(0).random((131, len(problem.costs))) < 0.5
    expected = [
        [serves(problem, np.flatnonzero(row), client) for client in problem.clients]
        for row in owned
    ]
    assert problem.served(owned, np.arange(len(problem.clients))).tolist() == expected


@given(tiny_instances(stages=1, paper=True))
def test_the_shares_lie_below_the_optimum_and_pay_a_part_of_the_cost(instance):
    problem, clients = instance.problem, instance.tree.clients[0]
    algorithm = algorithm_for(problem)
    found = algorithm.solve(problem.costs, clients)
    assert all(serves(problem, found.purchases, problem.clients[client]) for client in clients)
    assert sum(found.shares) <= brute_force(instance) + 1e-9
    assert problem.costs[found.purchases].sum() <= algorithm.claims.alpha * sum(found.shares) + 1e-9


@pytest.mark.parametrize(
    ("far", "words"),
    [({"q": 3}, None), ({"q": 5}, "5 by its direct connection, 2 more"), ({}, "no direct")],
)
def test_the_worst_breach_of_the_triangle_inequality_is_the_caveat(far, words):
    problem = FacilityLocation({"p": 1, "q": 1}, {"i": {"p": 1, "q": 1}, "j": {"p": 1} | far})
    caveat = OpeningTimes(problem).caveat()
    assert caveat is None if words is None else words in caveat


@given(tiny_instances(stages=1, paper=True))
def test_the_bound_on_one_stage_lies_between_the_shares_and_the_optimum(instance):
    algorithm, clients = algorithm_for(instance.problem), instance.tree.clients[0]
    shares = np.sum(algorithm.solve(instance.problem.costs, clients).shares)
    assert shares <= algorithm.bound_optimum(clients) <= brute_force(instance) + 1e-9


@pytest.mark.parametrize("kind", ["steiner-tree", "facility-location"])
def test_dual_ascent_comes_near_the_optimum(kind):
    instance = generate(kind, family="geometric", size=60, stages=1)
    bound = algorithm_for(instance.problem).bound_optimum(instance.tree.clients[0])
    assert 0.93 <= bound / solve(instance).objective <= 1 + 1e-9


def test_a_quantity_counts_as_so_many_clients_and_a_factor_on_prices_changes_nothing():
    for seed in range(40):
        rng = random.Random(seed)
        record = random_problem(FacilityLocation, rng, whole=False).to_record()
        sites, distances = record["facilities"], record["distances"]
        amounts = {j: rng.randint(1, 5) for j in distances}
        copies = {f"{j}/{n}": distances[j] for j in distances for n in range(amounts[j])}
        results = []
        for problem, factor in (
            (FacilityLocation(sites, copies), 1),
            (FacilityLocation(sites, distances, quantities=amounts), 1),
            (FacilityLocation(sites, distances, quantities=amounts), 0.01),
        ):
            algorithm = OpeningTimes(problem)
            found = algorithm.solve(problem.costs * factor, np.arange(len(problem.clients)))
            assert algorithm.caveat() is None
            results.append((problem.costs[found.purchases].sum(), sum(found.shares) / factor))
        assert results[1:] == [pytest.approx(results[0])] * 2, seed


def test_the_spacing_is_the_least_detour_with_few_connections_or_many():
    rng = random.Random(0)
    rows = {j: {p: rng.random() for p in rng.sample(range(20), j + 1)} for j in range(12)}
    spacing = OpeningTimes(FacilityLocation(dict.fromkeys(range(20), 1), rows)).spacing
    for p, q in np.ndindex(20, 20):
        assert spacing[p, q] == min(row.get(p, inf) + row.get(q, inf) for row in rows.values())

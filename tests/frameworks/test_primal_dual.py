"""Results 3, 4 and 5, against brute force and against a twin in exact arithmetic."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force, plain_cost, tiny_instance

from kstage.frameworks.primal_dual import PrimalDualPolicy
from kstage.instances import (
    FacilityLocation,
    Instance,
    Node,
    NotApplicableError,
    VertexCover,
    check,
    generate,
)
from kstage.solvers.core.toolkit import toolkit_for

POLICY = PrimalDualPolicy()
ROUNDING = 1 + 1e-9
STAGES, SEEDS = st.integers(1, 5), st.integers(0, 2**32)


def run(instance):
    return toolkit_for(instance.problem).primal_dual.primal_dual(instance)


def mapped(node, change):
    children = node.children and [mapped(child, change) for child in node.children]
    return change(replace(node, children=children))


def metric_instance(stages, seed, connections):
    """With quantities by customer, and with prices by node if connections are final."""
    rng = random.Random(seed)
    tiny = tiny_instance("facility-location", stages, seed, paper=True)
    quantities = {client: rng.choice([1, 1, 0.3, 7]) for client in tiny.problem.clients}
    record = tiny.problem.to_record() | {"connections": connections, "quantities": quantities}

    def with_own_costs(node):
        costs = [rng.uniform(0, 9) for _ in tiny.problem.facilities]
        return replace(node, costs=costs) if connections == "final" and rng.random() < 0.3 else node

    tree = mapped(tiny.tree.nested(tiny.problem), with_own_costs)
    return Instance(FacilityLocation(**record), tree)


def with_opening_costs_times(instance, scale):
    base = instance.problem.costs[: instance.problem.listed]
    tree = mapped(
        instance.tree.nested(instance.problem),
        lambda node: replace(node, costs=(scale * np.array(node.costs or base)).tolist()),
    )
    return Instance(instance.problem, tree)


@given(STAGES, SEEDS)
@settings(max_examples=150)
def test_result_3(stages, seed):
    instance = metric_instance(stages, seed, "final")
    plan, dual = run(instance)
    assert plain_cost(with_opening_costs_times(instance, 3), plan) <= 3 * dual * ROUNDING
    assert dual <= brute_force(instance) * ROUNDING
    assert POLICY.guarantee(instance).bound == 3


@given(STAGES, SEEDS)
@settings(max_examples=150)
def test_result_4(stages, seed):
    instance = metric_instance(stages, seed, "inflated")
    plan, dual = run(instance)
    assert plain_cost(instance, plan) <= 3 * dual * ROUNDING
    assert dual <= brute_force(with_opening_costs_times(instance, stages / 3)) * ROUNDING
    assert POLICY.guarantee(instance).bound == max(3, stages)


@given(STAGES, SEEDS)
@settings(max_examples=150)
def test_result_5(stages, seed):
    instance = tiny_instance("vertex-cover", stages, seed)
    plan, dual = run(instance)
    assert plain_cost(instance, plan) <= 2 * dual * ROUNDING
    assert dual <= brute_force(instance) * ROUNDING
    assert POLICY.guarantee(instance).bound == 2


@given(STAGES, SEEDS)
def test_the_plan_is_feasible_outside_the_conditions_too(stages, seed):
    instance = tiny_instance("facility-location", stages, seed)
    assert plain_cost(instance, POLICY.plan(instance)) < np.inf


def plain_dual(instance):
    """Σ mass × α of Result 3, with no accounts: each step computes all payments anew."""
    problem, tree = instance.problem, instance.tree
    distances = problem.to_record()["distances"]
    price = {
        (node, p): Fraction(tree.reach[node] * instance.prices(node)[position])
        for node in range(len(tree))
        for position, p in enumerate(problem.facilities)
    }
    mass, reach = {}, {}
    for leaf in tree.leaves.tolist():
        orders = tree.quantities.get(leaf, np.ones(len(tree.clients[leaf])))
        for j, order in zip(tree.clients[leaf].tolist(), orders, strict=True):
            mass[leaf, j] = Fraction(tree.reach[leaf] * order * problem.quantities[j])
            row = distances[problem.clients[j]]
            reach[leaf, j] = {(n, p): Fraction(row[p]) for n in tree.path(leaf) for p in row}
    now, frozen = Fraction(0), {}
    while len(frozen) < len(mass):
        unpaid, rate = dict(price), dict.fromkeys(price, 0)
        for demand, copies in reach.items():
            for copy, distance in copies.items():
                unpaid[copy] -= mass[demand] * max(0, frozen.get(demand, now) - distance)
                rate[copy] += mass[demand] * (demand not in frozen and distance <= now)
        rising = {demand: reach[demand].items() for demand in mass if demand not in frozen}
        stopped = [j for j in rising if any(d <= now and not unpaid[c] for c, d in rising[j])]
        frozen |= dict.fromkeys(stopped, now)
        if not stopped:
            times = [now + unpaid[copy] / rate[copy] for copy in price if rate[copy]]
            now = min(times + [d for copies in rising.values() for _, d in copies if d > now])
    return float(sum(mass[demand] * frozen[demand] for demand in mass))


@given(st.integers(1, 3), SEEDS)
@settings(max_examples=60)
def test_the_kernel_agrees_with_its_twin_when_masses_span_many_orders(stages, seed):
    rng = random.Random(seed)
    metric = metric_instance(stages, seed, "final")

    def with_orders(node):
        if node.children:
            return node
        return replace(node, quantities=[10 ** rng.uniform(-9, 9) for _ in node.clients])

    instance = Instance(metric.problem, mapped(metric.tree.nested(metric.problem), with_orders))
    plan, dual = run(instance)
    assert dual == pytest.approx(plain_dual(instance), rel=1e-9, abs=0)
    assert check(instance, plan).cost <= 3 * dual * ROUNDING


def test_a_small_mass_pays_on_after_a_large_one_has_frozen():
    distances = {"large": {"free": 1, "site": 0}, "small": {"site": 0}}
    sites = FacilityLocation(
        {"free": 0, "site": 2}, distances, "final", quantities={"small": 1e-20}
    )
    _, dual = run(Instance(sites, Node(clients=["large", "small"])))
    assert dual == pytest.approx(2)


@pytest.mark.parametrize("connections", ["final", "inflated"])
@pytest.mark.parametrize(("price", "quantity"), [(1e-3, 1), (1e-30, 1), (1e100, 1e-300)])
def test_it_ends_whatever_the_scales(connections, price, quantity):
    sites = FacilityLocation(
        {"p": price}, {"j": {"p": 1000}}, connections, quantities={"j": quantity}
    )
    instance = Instance(sites, Node(clients=["j"]))
    assert POLICY.plan(instance).bought(instance) == ["p", ("j", "p")]


@pytest.mark.parametrize("problem", [FacilityLocation({}, {}), VertexCover({}, [])])
def test_an_empty_problem_needs_nothing(problem):
    plan, dual = run(Instance(problem, Node(children=[Node(clients=[])])))
    assert (plan.purchases, dual) == (((), ()), 0)


def test_distances_that_are_not_metric_void_the_bound_but_not_the_plan():
    distances = {"both": {"p": 1, "q": 1}, "other": {"p": 1000, "q": 1}}
    sites = FacilityLocation({"p": 1, "q": 3}, distances, "final")
    instance = Instance(sites, Node(clients=list(distances)))
    guarantee = POLICY.guarantee(instance)
    assert guarantee.bound is None
    assert "triangle inequality" in guarantee.reason
    assert check(instance, POLICY.plan(instance)).cost == 6


def test_prices_by_node_void_result_4():
    """The connection is worth buying at the root, where the only facility is expensive."""
    leaf = Node(inflation=2, clients=["j"], costs=[1])
    instance = Instance(FacilityLocation({"p": 1000}, {"j": {"p": 1}}), Node(children=[leaf]))
    guarantee = POLICY.guarantee(instance)
    assert guarantee.bound is None
    assert "own costs" in guarantee.reason
    assert (check(instance, POLICY.plan(instance)).cost, brute_force(instance)) == (1001, 3)


def test_there_is_none_for_steiner_trees():
    with pytest.raises(NotApplicableError, match="no primal-dual algorithm for steiner-tree"):
        POLICY.guarantee(generate("steiner-tree", size=4, stages=2))

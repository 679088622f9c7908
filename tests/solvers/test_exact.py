"""Each exact method against brute force, the extensive form and published optima."""

import csv
import random
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from certifying import forced, unaided
from fractional import fractional_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import PROBLEMS, brute_force, plain_cost, tiny_instance, tiny_instances

from kstage.frameworks import get_policy
from kstage.instances import (
    InputError,
    Instance,
    Node,
    Plan,
    SteinerTree,
    VertexCover,
    check,
    library_entries,
    load,
)
from kstage.solvers import RisingDuals, register, solve
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.plans import without_free_extras
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation, Rows
from kstage.solvers.cover.formulation import constrain_leaf
from kstage.solvers.exact.extensive import relaxed_purchases
from kstage.solvers.exact.highs import LinearProgram, Unsolved
from kstage.solvers.exact.textbook_lp import relax


def assert_proves(instance, optimum, method, **options):
    found = solve(instance, method, **options)
    assert found.proved, instance.name
    assert found.objective == pytest.approx(optimum, rel=1e-9, abs=1e-12), instance.name
    assert plain_cost(instance, found.plan) == pytest.approx(optimum, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
@pytest.mark.parametrize("problem", PROBLEMS)
@settings(max_examples=20)
@given(data=st.data())
def test_every_method_finds_the_optimum_of_brute_force(problem, stages, data):
    instance = data.draw(tiny_instances(problem, stages))
    optimum = brute_force(instance)
    for method in "auto", "extensive", "decomposition":
        assert_proves(instance, optimum, method)
    assert unaided(instance) == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("stages", [1, 2, 3])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_branch_and_cut_agrees_with_the_extensive_form_where_the_lp_has_a_gap(problem, stages):
    gaps = 0
    for seed in range(10):
        instance = fractional_instance(problem, stages, seed)
        optimum = solve(instance, "extensive").objective
        gaps += relax(PricedTree.of(instance), Clock()).value < optimum * (1 - 1e-6)
        assert unaided(instance, threads=1 + seed % 2) == pytest.approx(optimum, rel=1e-9), seed
    assert gaps >= 2


def test_auto_turns_to_highs_where_the_branches_of_subtrees_multiply():
    instance = fractional_instance("facility-location", 4, 7960)
    found = solve(instance, threads=1)
    assert found.work.nodes >= 200
    assert found.method == "extensive"
    assert found.proved
    assert found.objective == pytest.approx(solve(instance, "extensive").objective, rel=1e-9)


def assert_same_lp(instance):
    priced = PricedTree.of(instance)
    amounts = relaxed_purchases(priced, Clock())
    textbook = (priced.price[amounts > 0] * amounts[amounts > 0]).sum()
    assert relax(priced, Clock()).value == pytest.approx(textbook, rel=1e-7, abs=1e-9)


@given(tiny_instances())
def test_the_lp_bound_is_that_of_the_textbook_model(instance):
    assert_same_lp(instance)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_lp_bound_is_not_that_of_a_stronger_model(problem):
    for seed in range(12):
        assert_same_lp(fractional_instance(problem, 1 + seed % 3, seed))


@pytest.mark.parametrize("scale", [1e-9, 1e12])
@pytest.mark.parametrize("method", ["extensive", "decomposition"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_unit_of_cost_does_not_matter(problem, method, scale):
    instance = fractional_instance(problem, 2, 1)
    optimum = solve(instance).objective
    instance.problem.costs = np.array(instance.problem.costs) * scale
    found = solve(Instance(instance.problem, instance.tree), method)
    assert found.proved
    assert found.objective == pytest.approx(optimum * scale, rel=1e-9, abs=0)


def with_near_ties(instance, seed):
    """Whole costs, each raised by a part between 1e-10 and 1e-4."""
    rng = np.random.default_rng(seed)
    costs = instance.problem.costs.round()
    instance.problem.costs = costs * (1 + 10.0 ** -rng.integers(4, 11) * rng.random(len(costs)))
    return Instance(instance.problem, instance.tree, instance.name)


@pytest.mark.parametrize("name", ["steiner", "facility"])
def test_the_decomposition_finishes_on_near_ties(name):
    instance = load(Path(__file__).parent / f"near_ties/{name}.json")
    optimum = solve(instance, "extensive").objective
    assert_proves(instance, optimum, "decomposition")
    assert solve(instance).method == "decomposition"


@settings(max_examples=20)
@given(tiny_instances(), st.integers(0, 1000))
def test_near_ties_are_told_apart(instance, seed):
    instance = with_near_ties(instance, seed)
    assert unaided(instance) == pytest.approx(brute_force(instance), rel=1e-9)


def test_the_reason_and_the_method_are_true_when_an_lp_fails(monkeypatch):
    def fail(_):
        raise Unsolved

    monkeypatch.setattr(LinearProgram, "solve", fail)
    instance = tiny_instance("vertex-cover", 3, 5)
    alone, helped = solve(instance, "decomposition"), solve(instance)
    assert (alone.proved, alone.method) == (False, "decomposition")
    assert "HiGHS failed on one of the linear programs" in alone.reason
    assert (helped.proved, helped.method, helped.reason) == (True, "extensive", None)


def test_the_range_of_costs_is_blamed_when_it_is_the_cause():
    costs = {0: 1.0} | dict.fromkeys(range(1, 1001), 2e-12)
    problem = VertexCover(costs, [(vertex, vertex) for vertex in costs])
    found = solve(Instance(problem, Node(clients=problem.clients)), "decomposition")
    assert not found.proved
    assert "range of costs" in found.reason


@pytest.mark.parametrize("unit", [1, 3, 10**7 + 19, 0.7])
def test_a_bound_is_rounded_up_to_a_multiple_of_whole_prices(unit):
    """Any bound that the solver reports on the way, not only its last."""
    edges = nx.gnp_random_graph(30, 0.3, seed=1).edges
    problem, bounds = VertexCover(dict.fromkeys(range(30), unit), edges), []
    leaves = [Node(probability=0.1, inflation=10, clients=problem.clients[i::3]) for i in range(10)]
    instance = Instance(problem, Node(children=leaves))
    for method in "default", "bounding phase":
        forced(instance, method, report=lambda plan=None, lower_bound=0: bounds.append(lower_bound))
    is_whole = [bound / unit == pytest.approx(round(bound / unit), abs=1e-9) for bound in bounds]
    assert len(set(bounds)) > 2
    assert all(is_whole) == (unit != 0.7)


def free_grid():
    rng, grid = random.Random(21), nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4))
    problem = SteinerTree(0, [(u, v, rng.choice([0, 0, 0, 1])) for u, v in grid.edges])
    busy = Node(probability=0.25, inflation=8, clients=[12, 2, 11, 6, 1, 3])
    idle = Node(probability=0.75, inflation=8, clients=[])
    return Instance(problem, Node(children=[busy, idle]))


@pytest.mark.parametrize("method", ["extensive", "decomposition"])
def test_an_optimal_plan_closes_no_cycle_of_free_edges(method):
    instance = free_grid()
    plan = solve(instance, method).plan
    assert nx.is_forest(nx.MultiGraph(plan.bought(instance, 0) + plan.bought(instance, 1)))


@pytest.mark.parametrize("policy", ["boosted", "rolling"])
def test_a_policy_buys_no_free_edge_once_every_client_is_served(policy):
    instance = free_grid()
    assert get_policy(policy).plan(instance, 21).bought(instance, 1) == []


@settings(max_examples=20)
@given(tiny_instances())
def test_just_the_needless_free_purchases_are_dropped(instance):
    on_sale = [range(instance.on_sale(node)) for node in range(len(instance.tree))]
    everything = Plan(tuple(map(tuple, on_sale)))
    plan = without_free_extras(instance, everything)
    cost = plain_cost(instance, plan)
    assert cost == pytest.approx(check(instance, everything).cost)
    for node, purchases in enumerate(plan.purchases):
        for element in purchases:
            if instance.weights[node] * instance.prices(node)[element] == 0:
                fewer = list(plan.purchases)
                fewer[node] = tuple(other for other in purchases if other != element)
                assert plain_cost(instance, Plan(tuple(fewer))) == np.inf


class OwnCover(VertexCover):
    pass


class EdgeRows(Relaxation):
    def cuts(self, values):
        tree, parts = self.priced.tree, []
        for leaf in tree.leaves:
            ends = self.priced.problem.ends[tree.clients[leaf]]
            entries = np.arange(len(ends))[:, None], self.owned(leaf, ends), 1
            parts.append(Rows.from_entries(np.ones(len(ends)), entries))
        return self.resolved(Rows.joined(parts))


def as_own(instance, **parts):
    register(OwnCover, algorithm=RisingDuals, formulation=constrain_leaf, **parts)
    problem = instance.problem
    own = OwnCover(dict(zip(problem.vertices, problem.costs, strict=True)), problem.clients)
    return Instance(own, instance.tree)


def test_a_user_s_relaxation_and_presolve_run_under_branch_and_cut():
    presolved = []

    def presolve(search):
        presolved.append(search.cutoff)
        price = search.priced.price
        return search.priced.repriced(np.where(price < search.cutoff, price, np.inf))

    for seed in range(4):
        instance = fractional_instance("vertex-cover", 2, seed)
        own = as_own(instance, relaxation=lambda priced, *_: EdgeRows(priced), presolve=presolve)
        assert unaided(own) == pytest.approx(brute_force(instance), rel=1e-9)
        assert solve(own).method == "decomposition"
        assert_same_lp(own)
    assert len(presolved) == 8


def test_a_user_s_relaxation_that_misses_a_cut_proves_nothing_false():
    class Lax(Relaxation):
        def cuts(self, values):
            return Rows.joined([])

    problem = VertexCover({"a": 2, "b": 3}, [("a", "b")])
    own = as_own(Instance(problem, Node(clients=problem.clients)), relaxation=lambda p, *_: Lax(p))
    found = solve(own, "decomposition")
    assert (found.proved, found.lower_bound) == (False, 0)
    assert "relaxation's bound still fell short" in found.reason


@pytest.mark.parametrize("wrong", [{"algorithm": len}, {"formulation": None}, {"relaxation": 3}])
def test_register_refuses_a_part_of_the_wrong_kind(wrong):
    parts = {"algorithm": RisingDuals, "formulation": constrain_leaf} | wrong
    with pytest.raises(InputError, match=f"{next(iter(wrong))}: expected"):
        register(OwnCover, **parts)


KNOWN = [
    *(f"steinlib/b{number:02}.stp" for number in range(1, 19)),
    *(f"steinlib/{name}.stp" for name in ("c01", "c02", "c06", "antiwheel5", "oddwheel3", "se03")),
    *(f"ufl/cap{size}{number}.txt" for size in (7, 10, 13) for number in range(1, 5)),
    *("ufl/MO1", "ufl/B1.1", "pace2018/track2-instance027.gr"),
    *("cover/karate.graph", "cover/football.graph"),
    *(f"sstp/{name}.stp" for name in ("K100.1-5s", "K100.6-20s", "P100-5s", "lin01-50s")),
    *(f"sstp/{name}.stp" for name in ("K100-5s", "K100.5-20s")),
]


@pytest.mark.parametrize("file", KNOWN)
def test_a_known_optimum_is_reproduced(data, file):
    with (data / "optima.csv").open(encoding="utf-8") as table:
        optimum = {row["file"]: float(row["optimum"]) for row in csv.DictReader(table)}[file]
    found = solve(load(data / file))
    assert found.proved
    assert found.objective == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("steiner-tree-k3-n20", 131.271429),
        ("steiner-tree-k3-n30", 190.853571),
        ("facility-location-k4-n50", 1223.776239),
        ("vertex-cover-k3-n50", 486.510954),
    ],
)
def test_the_textbook_model_s_optimum_on_the_ladder_is_reproduced(name, optimum):
    found = solve(library_entries(name)[0].load())
    assert found.proved
    assert found.objective == pytest.approx(optimum, abs=1e-6)

"""Owned elements and a fixed first stage, against enumeration."""

from pathlib import Path

import numpy as np
import pytest
from commands import kstage, kstage_json
from tiny import PROBLEMS, tiny_instance

from kstage.bench import evaluate
from kstage.instances import (
    FacilityLocation,
    InputError,
    Instance,
    Node,
    SteinerTree,
    generate,
    load,
    save,
    save_plan,
)
from kstage.instances.owned import with_owned
from kstage.solvers import solve

ROADS = SteinerTree("r", [("r", "hub", 6), ("hub", "=a", 2), ("hub", 7, 3), ("hub", 7, 4)])
FUTURES = [Node(probability=0.5, inflation=3, clients=each) for each in (["=a"], ["=a", 7])]
TOWNS = Instance(ROADS, Node(children=FUTURES), "towns")


def costs_by_first_stage(instance, owned):
    """For two stages: the least cost with each purchase today, in binary, if `owned` is free."""
    tree, count = instance.tree, len(instance.problem.costs)
    numbers = np.arange(2**count)
    sets = (numbers[:, None] >> np.arange(count) & 1).astype(bool)
    spent = [sets[numbers & ~owned] @ instance.prices(node) for node in range(len(tree))]
    costs = np.where(numbers < 2 ** instance.on_sale(0), spent[0], np.inf)
    for leaf in tree.leaves:
        enough = instance.problem.served(sets, tree.clients[leaf]).all(axis=1)
        completed = np.where(enough, spent[leaf], np.inf)
        for element in range(count):  # the cheapest superset that is enough
            completed = np.minimum(completed, completed[numbers | 1 << element])
        costs += instance.weights[leaf] * (completed - spent[leaf])
    return costs


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_owning_and_fixing_cost_what_enumeration_finds(problem, seed, tmp_path):
    instance = tiny_instance(problem, 2, seed)
    names = instance.problem.elements[:1]
    rest = with_owned(instance, names)
    save(rest, tmp_path / "rest.json")
    least = costs_by_first_stage(instance, owned=1).min()
    assert solve(load(tmp_path / "rest.json")).objective == pytest.approx(least)
    costs = costs_by_first_stage(instance, owned=0)
    fixed = evaluate(instance, "solver", today=names)
    assert (fixed.mean, fixed.optimum) == pytest.approx((costs[1], costs.min()))
    assert fixed.verdict == "no-guarantee"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("problem", PROBLEMS)
def test_fixing_the_optimal_first_stage_costs_the_optimum(problem, seed):
    instance = tiny_instance(problem, 3, seed)
    best = solve(instance)
    fixed = evaluate(instance, "solver", today=best.plan.bought(instance), optimum=best)
    assert fixed.mean == pytest.approx(best.objective)


def test_the_exact_and_the_sampled_cost_of_a_fixed_first_stage_agree():
    instance = generate("steiner-tree", size=8, stages=3, branching=2)
    options = {"today": instance.problem.elements[:2], "optimum": False}
    exact = evaluate(instance, exact=True, **options)
    sampled = evaluate(instance, runs=4000, **options)
    assert sampled.stage_costs == pytest.approx(exact.stage_costs, rel=0.03)
    assert exact.stage_costs[0] == instance.problem.costs[:2].sum()


def test_a_stepwise_policy_is_overruled_at_the_root_only():
    class Everything:
        deterministic = True

        def decide(self, situation, rng):
            return range(3) if situation.stage == 1 else situation.serve(situation.clients)

    assert evaluate(TOWNS, Everything, today=[("hub", "r")]).stage_costs == (6, 3 * 2 + 1.5 * 3)


def test_an_owned_connection_that_breaks_the_triangle_inequality_voids_the_guarantee():
    distances = {"x": {"p": 1, "q": 3}, "y": {"p": 1, "q": 2}}
    problem = FacilityLocation({"p": 1, "q": 1}, distances)
    instance = Instance(problem, Node(children=[Node(inflation=2, clients=["x"])]))
    assert evaluate(with_owned(instance, ["p"])).verdict == "holds"
    assert "triangle" in evaluate(with_owned(instance, [("y", "q")])).reason
    assert problem.costs.tolist() == [1, 1, 1, 3, 1, 2]


@pytest.mark.parametrize("name", ["plan.csv", "plan.json"])
def test_the_first_stage_of_a_plan_file_fits_any_tree(name, tmp_path):
    instance = Instance(ROADS, Node(children=[*FUTURES[:1], Node(probability=0.5, clients=[7])]))
    plan = solve(instance).plan
    assert plan.purchases[2]
    save_plan(plan, instance, tmp_path / name)
    assert with_owned(ROADS, tmp_path / name).costs.tolist() == [0, 0, 3, 4]


def test_commands_read_a_table_and_name_a_faulty_row(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(TOWNS, "towns.json")
    Path("built.csv").write_text("From;To\nhub;r\n")
    assert kstage_json("own", "towns.json", "built.csv", "-o", "rest.json")["file"] == "rest.json"
    assert kstage_json("solve", "rest.json")["objective"] == 5
    priced = kstage_json("evaluate", "towns.json", "--policy", "solver", "--today", "built.csv")
    assert (priced["mean"], priced["optimum"]) == (16.5, 11)
    assert kstage("own", "towns.json", "built.csv", "-o", "towns.json").exit_code == 2
    for rows, message in ("hub,r\nhub,x", "row 3"), ("hub,7", "parallel"), ("hub,", "both"):
        Path("built.csv").write_text(f"from,to\n{rows}\n")
        with pytest.raises(InputError, match=message):
            with_owned(TOWNS, "built.csv")

"""Quantities through the policies, `simulate` and `backtest`, against brute force and by hand."""

import itertools
import random
from pathlib import Path

import pytest
from commands import kstage, kstage_json
from hypothesis import given
from hypothesis import strategies as st

from kstage.bench import audit, backtest, evaluate, simulate
from kstage.frameworks import OnlinePlanner
from kstage.instances import (
    FacilityLocation,
    InputError,
    InputWarning,
    Instance,
    Node,
    PathProcess,
    Process,
    Signal,
    TreeProcess,
    save,
)

#: The dear site is worth its price for an order of more than 2.5.
DEPOTS = FacilityLocation({"near": 11, "far": 1}, {"x": {"near": 1, "far": 5}}, "final")


def ordering(*amounts):
    chance = 1 / len(amounts)
    leaves = [Node(probability=chance, inflation=3, clients=["x"], quantities=[q]) for q in amounts]
    return Instance(DEPOTS, Node(children=leaves))


def on_a_line(rng, connections):
    sites, clients = ({name: rng.uniform(0, 9) for name in names} for names in ("pqr", range(4)))
    distances = {j: {p: abs(x - y) for p, y in sites.items()} for j, x in clients.items()}
    quantities = {j: rng.choice([0.2, 1, 9]) for j in clients}
    prices = {p: rng.uniform(1, 30) for p in sites}
    problem = FacilityLocation(prices, distances, connections, quantities=quantities)
    return problem, prices, distances, quantities


class Waiting:
    def decide(self, situation, rng):
        return [] if situation.clients is None else situation.serve(situation.clients)


@given(st.integers(0, 2**32))
def test_the_guarantee_and_the_claims_hold_with_quantities_by_customer(seed):
    rng = random.Random(seed)
    problem, *_ = on_a_line(rng, "inflated")
    step = {"probability": 0.5, "inflation": rng.uniform(1, 3)}
    leaves = [Node(clients=rng.sample(range(4), rng.randrange(5)), **step) for _ in range(4)]
    halves = [Node(children=leaves[first::2], **step) for first in (0, 1)]
    instance = Instance(problem, Node(children=halves))
    result = evaluate(instance, exact=True)
    assert (result.bound, result.verdict) == (21, "holds")
    assert evaluate(instance, optimum=False).optimum_bracket[0] <= result.optimum + 1e-9
    assert seed % 10 or audit(instance).passed


@pytest.mark.parametrize("seed", range(5))
def test_on_a_certain_future_policies_pay_what_brute_force_finds(seed):
    rng = random.Random(seed)
    problem, prices, distances, by_customer = on_a_line(rng, "final")
    orders = {j: rng.choice([0.1, 1, 20]) for j in range(4)}
    leaf = Node(inflation=2, clients=list(orders), quantities=orders)
    instance = Instance(problem, Node(children=[Node(inflation=2, children=[leaf])]))

    def optimum(level):
        return min(
            level * sum(prices[p] for p in opened)
            + sum(
                q * by_customer[j] * min(map(distances[j].get, opened)) for j, q in orders.items()
            )
            for size in (1, 2, 3)
            for opened in itertools.combinations(prices, size)
        )

    process = TreeProcess(instance)
    costs = backtest(process, ["solver", "rolling", "boosted"], runs=2).costs
    assert costs["solver"].mean == costs["rolling"].mean == pytest.approx(optimum(1))
    assert backtest(process, "solver", runs=2, today=[]).costs["solver"].mean == pytest.approx(
        optimum(2)
    )
    on_the_tree = evaluate(instance, exact=True)
    assert costs["boosted"].mean == pytest.approx(on_the_tree.mean)
    assert on_the_tree.verdict == "no-guarantee" and on_the_tree.mean <= 3 * optimum(1)


@pytest.mark.parametrize(("amount", "today", "late"), [(1, 1 + 5, 3 + 5), (40, 11 + 40, 33 + 40)])
def test_the_quantity_chooses_the_site(amount, today, late):
    instance = ordering(amount)
    process = TreeProcess(instance)
    assert evaluate(instance, exact=True).mean == simulate(process, runs=2).mean == today
    planner = OnlinePlanner(process)
    planner.start()
    planner.observe(process.sample_path()[0])
    assert planner.cost == today
    costs = backtest(process, ["defer", Waiting, "upfront", "polished"], runs=2).costs
    assert [cost.mean for cost in costs.values()] == pytest.approx([late, late, today, today])


def test_leaves_that_differ_only_in_their_quantities_are_planned_apart():
    past = PathProcess(DEPOTS, [[["x"]]], inflation=3, quantities=[[[1]]])
    later = PathProcess(DEPOTS, [[["x"]]] * 2, inflation=3, quantities=[[[1]], [[40]]])
    result = backtest(past, "solver", held_out=later, today=[], replications=2)
    assert result.costs["solver"].mean == (8 + 73) / 2
    with pytest.warns(InputWarning, match="only the paths to plan from lack quantities"):
        backtest(PathProcess(DEPOTS, [[["x"]]], inflation=3), "defer", held_out=later)


def test_a_rare_large_order_needs_a_declared_bound_and_is_then_within_the_intervals():
    def draw(history, rng):
        return Signal(None, 1, ["x"], [1e6 if rng.random() < 1e-4 else 2])

    with pytest.raises(InputError, match="higher max_quantity"):
        simulate(Process(DEPOTS, draw, stages=2, max_inflation=1))
    process = Process(DEPOTS, draw, stages=2, max_inflation=1, max_quantity=1e6)
    online = simulate(process, runs=20)
    held_out = backtest(process, "defer", runs=20, branching=1).costs["defer"]
    assert online.mean == held_out.mean == 11
    assert min(online.ci[1], held_out.ci[1], online.optimum_bracket[1]) > 111


def test_the_command_reads_quantities_and_refuses_paths_without_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(ordering(30, 50), "depots.json")
    Path("later.csv").write_text("scenario,buyer,tons\n1,x,10\n2,x,15\n2,x,5\n")
    words = [
        "backtest",
        "depots.json",
        "--held-out",
        "later.csv",
        "--column",
        "scenarios.client=buyer",
    ]
    result = kstage_json(*words, "--quantity", "tons", "--policy", "solver", "--budget", 600)
    assert result["stage_costs"]["solver"] == [11, 15] and result["paths_left"] == 0
    refused = kstage(*words)
    assert refused.exit_code == 2 and "--quantity" in refused.stderr

"""Policies that plan again along paths, against closed forms and whole trees."""

import threading
from pathlib import Path

import numpy as np
import pytest
from commands import kstage, kstage_json
from scipy.stats import binom
from tiny import PROBLEMS, brute_force

from kstage.bench import backtest, evaluate
from kstage.bench.evaluation.intervals import estimate
from kstage.bench.evaluation.lower_bounds import confidence_limit
from kstage.frameworks import get_policy
from kstage.frameworks.baselines import solver
from kstage.instances import (
    FacilityLocation,
    IndependentDemand,
    InputError,
    InputWarning,
    Instance,
    LimitError,
    Node,
    NotApplicableError,
    PathProcess,
    Plan,
    PolicyError,
    Process,
    Signal,
    SteinerTree,
    TreeProcess,
    generate,
    save,
)
from kstage.solvers import Optimum, Status

ROAD = SteinerTree("r", [("r", "a", 10)])
FORK = SteinerTree("r", [("r", "hub", 4), ("hub", "a", 2), ("hub", "b", 3)])
SEEDS = range(100)


def road(chance, inflation):
    return IndependentDemand(ROAD, {"a": chance}, stages=2, inflation=inflation)


@pytest.fixture
def remembered_solves(monkeypatch):
    """Tiny processes pose the same few trees under every seed."""
    solve, known = solver.solve, {}

    def remembered(instance, *method, **options):
        if instance.digest not in known:
            known[instance.digest] = solve(instance, *method, **options)
        return known[instance.digest]

    monkeypatch.setattr(solver, "solve", remembered)


def require_coverage(results, name, cost, optimum):
    assert sum(r.gaps[name][0] <= cost - optimum <= r.gaps[name][1] for r in results) >= 90
    assert sum(r.lower_bound <= optimum for r in results) >= 90
    assert sum(r.costs[name].ci[0] <= cost <= r.costs[name].ci[1] for r in results) >= 90
    assert np.median([r.lower_bound for r in results]) > 0.45 * optimum


def test_the_solvers_gap_is_covered_although_paths_share_its_first_stage(remembered_solves):
    """It buys today if at least three of five draws need the road, and else pays 10 · 2 · 0.7."""
    early = binom.sf(2, 5, 0.7)
    options = {"runs": 20, "replications": 10, "branching": 5}
    results = [backtest(road(0.7, 2), "solver", seed=seed, **options) for seed in SEEDS]
    require_coverage(results, "solver", 10 * early + 14 * (1 - early), optimum=10)


def test_the_gap_of_boosted_is_covered_on_three_stages(remembered_solves):
    def branch(probability, inflation, client):
        leaves = [Node(probability=0.5, inflation=2, clients=each) for each in ([client], ["hub"])]
        return Node(probability=probability, inflation=inflation, children=leaves)

    instance = Instance(FORK, Node(children=[branch(0.6, 1.5, "a"), branch(0.4, 1.2, "b")]))
    options = {"runs": 12, "replications": 12, "branching": 3}
    results = [backtest(TreeProcess(instance), "boosted", seed=seed, **options) for seed in SEEDS]
    cost = evaluate(instance, exact=True, optimum=False).mean
    require_coverage(results, "boosted", cost, brute_force(instance))
    estimates = [result.costs["boosted"] for result in results]
    assert sum(abs(each.mean - cost) <= each.margin for each in estimates) >= 88


def test_a_rare_decision_of_the_solver_is_covered_at_the_defaults(remembered_solves):
    """It waits only if all three draws at the root lack the client, and then pays 100-fold."""

    def draw(history, rng):
        comes = history[0].value if history else bool(rng.random() < 0.68)
        return Signal(comes, 1 if history else 100, ["a"] * comes if len(history) == 2 else None)

    process = Process(ROAD, draw, stages=4, max_inflation=[100, 1, 1])
    waits = 0.32**3
    cost = 10 * (1 - waits) + 680 * waits
    results = [backtest(process, "solver", seed=seed) for seed in range(10)]
    assert any(result.costs["solver"].margin < 1e-9 for result in results)
    for result in results:
        assert result.costs["solver"].ci[0] <= cost <= result.costs["solver"].ci[1]
        assert cost - 10 <= result.gaps["solver"][1]


class Gambler:
    """It buys today, except on one tree in 25, and serves whoever is left at the end."""

    def __init__(self, usually_buys):
        self.usually_buys = usually_buys

    def __call__(self, instance, seed):
        buys = instance.stages > 1 and (seed % 25 > 0) == self.usually_buys
        return Plan([[0] * (buys or instance.stages == 1), *[[]] * (len(instance.tree) - 1)])


@pytest.mark.parametrize(("usually_buys", "cost"), [(True, 10 * 0.96 + 20), (False, 480 + 0.4)])
def test_a_rare_decision_is_covered_on_either_side_and_in_differences(usually_buys, cost):
    policies = {"boosted": "boosted", "gambler": Gambler(usually_buys)}
    options = {"runs": 100, "branching": 1, "lower_bound": False}
    results = [backtest(road(1, 50), policies, seed=seed, **options) for seed in range(5)]
    assert any(result.costs["gambler"].margin < 1e-9 for result in results)
    for result in results:
        assert result.costs["gambler"].ci[0] <= cost <= result.costs["gambler"].ci[1]
        excess = result.differences["gambler"]
        assert excess.ci[0] <= cost - 10 <= excess.ci[1]


@pytest.mark.parametrize("trees", [2, 5, 10, 40])
@pytest.mark.parametrize("draws", [1, 3, 36])
def test_the_lower_bound_holds_where_waiting_and_buying_nearly_tie(trees, draws):
    """On one edge of cost 1, a tree's optimum is min(1, σ × its share of clients)."""
    rng = np.random.default_rng(0)
    for chance in 0.02, 0.1, 0.5, 0.9, 0.99:
        for optimum in 0.5, 0.8, 0.9, 0.95, 1.0:
            inflation = max(1.0, optimum / chance)
            shares = rng.binomial(draws, chance, (200, trees)) / draws
            limits = [confidence_limit(np.minimum(1, inflation * s), trees * draws) for s in shares]
            assert np.mean(np.array(limits) > inflation * chance) <= 0.045, (chance, optimum)


def test_another_process_brings_its_own_inflation():
    def spiking(chance):
        def draw(history, rng):
            return Signal(0, 1000 if rng.random() < chance else 2, ["a"])

        return Process(ROAD, draw, stages=2, max_inflation=1000)

    options = {"lower_bound": False, "branching": 1}
    costs = [
        backtest(road(1, 2), "defer", held_out=spiking(0.001), seed=seed, **options).costs["defer"]
        for seed in range(8)
    ]
    assert all(cost.ci[0] <= 29.98 <= cost.ci[1] for cost in costs)
    assert {cost.margin == 0 for cost in costs} == {True, False}
    late = backtest(road(0, 2), "boosted", held_out=spiking(1), runs=2, **options)
    assert late.costs["boosted"].mean == 10_000


@pytest.mark.parametrize("finished", [0, 1, 3])
def test_a_budget_reports_the_finished_paths_although_a_policy_hangs(finished):
    released, plans = threading.Event(), []

    def hanging(instance, seed):
        plans.append(instance.stages)
        if len(plans) > 2 * finished:
            released.wait(60)
        return get_policy("defer").plan(instance)

    backtest(road(1, 2), ["solver", "defer"], runs=2)  # compiling would use the budget up
    try:
        if not finished:
            with pytest.raises(LimitError, match="budget: it ended before"):
                backtest(road(1, 2), hanging, budget=0.1)
            return
        result = backtest(road(1, 2), hanging, budget=1.5)
    finally:
        released.set()
    assert (result.paths, result.replications) == (finished, finished)
    assert (result.paths_left, result.costs["hanging"].mean) == (200 - finished, 20)
    assert (result.costs["hanging"].ci[1] == np.inf) == (finished == 1)
    assert result.lower_bound < 10 * 0.025 ** (1 / (finished + 1.01))


def test_a_budget_sets_the_time_limit_unless_one_is_given():
    limits = set()

    def timed(instance, time_limit):
        limits.add(time_limit)
        return get_policy("defer").plan(instance)

    options = {"runs": 20, "budget": 4000, "lower_bound": False}
    result = backtest(road(1, 2), timed, **options)
    assert (limits, result.time_limit, result.paths_left) == ({100}, 100, 0)
    assert backtest(road(1, 2), timed, time_limit=7, **options).time_limit == 7


def test_more_paths_do_not_hide_the_noise_of_a_shared_first_stage():
    def coin(instance, seed):
        return get_policy("upfront" if seed % 2 else "defer").plan(instance)

    few, many = (
        backtest(road(1, 2), coin, runs=runs, replications=10, lower_bound=False).costs["coin"]
        for runs in (10, 200)
    )
    assert many.margin == pytest.approx(few.margin) and many.margin > 2


def test_a_rare_expensive_future_that_no_path_shows_is_within_the_intervals():
    result = backtest(road(0.001, 5000), ["defer"], runs=50, lower_bound=False)
    fixed = backtest(road(0.001, 5000), ["defer"], runs=50, lower_bound=False, today=[("r", "a")])
    assert result.costs["defer"].mean == result.costs["defer"].margin == 0
    assert result.costs["defer"].ci[1] > 50
    assert fixed.costs["defer"].mean == pytest.approx(10)

    def early(instance):
        return Plan([[0], *[[]] * (len(instance.tree) - 1)])

    difference = backtest(road(0.001, 5000), [early, "defer"], runs=50).differences["defer"]
    assert difference.mean == pytest.approx(-10) and difference.ci[1] > 40


def test_intervals_cover_under_very_unequal_weights():
    rng = np.random.default_rng(0)
    groups = np.arange(60) // 3
    covered = 0
    for _ in range(400):
        weights = rng.lognormal(0, 2, 60)
        values = rng.normal(size=60) + rng.normal(size=20)[groups]
        found = estimate(values, weights / weights.sum(), groups, -9, 9)
        covered += abs(found.mean) <= found.margin
    assert covered >= 372


def test_each_held_out_path_counts_once_with_its_probability():
    past = PathProcess(FORK, [[["a"]], [[]]], inflation=2)
    later = PathProcess(FORK, [[["b"]], [["a"]], [[]]], inflation=2, probabilities=[0.5, 0.3, 0.2])
    result = backtest(past, "defer", held_out=later)
    assert result.costs["defer"].mean == pytest.approx(0.5 * 14 + 0.3 * 12)
    assert (result.paths, result.lower_bound, result.gaps) == (3, None, {})


def test_held_out_paths_bound_the_optimum_of_their_own_source():
    """The policies expect the road to be needed, and it never is: Z* is 0."""
    result = backtest(road(1, 2), "solver", held_out=[[Signal(inflation=2, clients=[])]] * 40)
    assert result.lower_bound == 0 and result.gaps["solver"][1] >= 10
    assert backtest(road(1, 2), "solver", held_out=road(0, 2), runs=40).lower_bound == 0


def test_a_bound_at_a_time_limit_rests_on_proved_bounds_and_not_on_plans(monkeypatch):
    stopped = Optimum(Status.LIMIT, None, 3.0, None, 0.0, "decomposition")
    monkeypatch.setattr(solver, "solve", lambda *_, **__: stopped)
    result = backtest(road(1, 2), "solver", runs=20)
    assert 2.9 < result.lower_bound < 3
    assert result.costs["solver"].mean == pytest.approx(20)


def test_a_policy_sees_neither_the_rest_of_its_path_nor_other_held_out_paths():
    past = PathProcess(FORK, [[["hub"], ["a"]], [[], ["a"]], [[], []]], inflation=2)

    def shown(last):
        seen = []

        def spy(instance, seed):
            if instance.stages > 1:
                seen.append((instance.digest, seed))
                assert FORK.client_index("b") not in instance.tree.possible_clients(0)
            return get_policy("defer").plan(instance)

        later = PathProcess(FORK, [[["hub"], last], [[], last]] * 3, inflation=2)
        backtest(past, spy, held_out=later)
        return seen

    assert len(shown(["b"])) == 12 and shown(["b"]) == shown([])


def test_equal_subproblems_are_planned_once():
    calls = []

    def counted(instance):
        calls.append(instance.stages)
        return get_policy("defer").plan(instance)

    backtest(road(0.5, 2), counted, runs=100, replications=4, lower_bound=False)
    assert calls.count(1) == 2 and calls.count(2) <= 4


def test_figures_do_not_depend_on_the_other_policies_and_differences_are_paired():
    process = IndependentDemand(FORK, 0.4, stages=3, inflation=1.5)
    options = {"runs": 12, "replications": 4, "branching": 2, "lower_bound": False}
    names = {"a": "defer", "b": "boosted", "c": "boosted-mean", "d": "defer"}
    together = backtest(process, names, **options)
    for label in "bc":
        assert (
            backtest(process, names[label], **options).costs[names[label]] == together.costs[label]
        )
    assert together.differences["d"].margin == 0 < together.costs["d"].margin


@pytest.mark.parametrize("problem", PROBLEMS)
def test_on_a_certain_future_the_solver_pays_the_optimum(problem):
    instance = generate(problem, size=6, stages=3, branching=1)
    result = backtest(TreeProcess(instance), "solver", runs=2)
    assert result.costs["solver"].mean == pytest.approx(evaluate(instance).optimum)


def test_later_plans_inflate_facilities_and_not_final_connections():
    """At stage 2 the near site costs 3 · 4 + 1, and the far one 3 · 1 + 8."""
    problem = FacilityLocation({"near": 4, "far": 1}, {"x": {"near": 1, "far": 8}}, "final")
    process = IndependentDemand(problem, 1, stages=2, inflation=3)
    assert backtest(process, "solver", runs=2, today=[]).stage_costs["solver"] == (0, 11)
    with pytest.raises(InputError, match="cannot be bought in advance"):
        backtest(process, today=[("x", "far")])


def test_a_stepwise_policy_keeps_its_state_and_knows_its_stage_and_what_it_owns():
    seen = set()

    class Trunk:
        calls = 0

        def decide(self, situation, rng):
            self.calls += 1
            seen.add((self.calls, situation.stage, *situation.prices, int(situation.owned.sum())))
            return [0] if situation.clients is None else situation.serve(situation.clients)

    backtest(IndependentDemand(FORK, 0.5, stages=3, inflation=2), Trunk, runs=4, lower_bound=False)
    assert seen == {(1, 1, 4, 2, 3, 0), (2, 2, 0, 4, 6, 1), (3, 3, 0, 8, 12, 1)}


def test_an_infeasible_plan_and_finished_plans_are_refused(tmp_path):
    with pytest.raises(PolicyError, match="'a' is not served"):
        backtest(road(1, 2), lambda instance: Plan([[]] * len(instance.tree)))
    with pytest.raises(NotApplicableError, match="cannot plan again"):
        backtest(road(1, 2), tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"held_out": "later.csv"}, "load_paths"),
        ({"held_out": PathProcess(FORK, [[[]]] * 2, inflation=2)}, "its problem"),
        ({"held_out": PathProcess(ROAD, [[[], []]] * 2, inflation=2)}, "3 stages"),
        ({"held_out": PathProcess(ROAD, [[[]]], inflation=2)}, "at least two paths"),
        ({"held_out": [[Signal(clients=[])], []]}, r"held_out\[1\]: its last signal"),
        ({"held_out": [[Signal(clients=[])]] * 2, "runs": 5}, "runs"),
        ({"budget": -1}, "budget"),
        ({"replications": 1}, "replications"),
        ({"branching": [2, 2]}, "branching"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        backtest(road(0.5, 2), **options)


def test_testing_on_the_planning_paths_is_warned_of():
    past = PathProcess(FORK, [[["a"]], [[]]], inflation=2)
    with pytest.warns(InputWarning, match="in sample"):
        backtest(past, "defer", held_out=past, lower_bound=False)


def test_the_command_takes_a_tree_and_held_out_paths_with_new_clients(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(Instance(FORK, Node(children=[Node(inflation=3, clients=["a"])])), "fork.json")
    Path("later.csv").write_text("scenario,client\n1,a\n2,b\n")
    result = kstage_json("backtest", "fork.json", "--held-out", "later.csv")
    assert list(result["costs"]) == ["solver", "polished", "boosted"]
    assert result["costs"]["solver"]["mean"] == 6 + 9 / 2
    assert result["stage_costs"]["solver"] == [6, 4.5]
    assert result["differences"]["polished"]["mean"] == 0
    save(generate("steiner-tree", size=6, stages=3), "deep.json")
    refused = kstage("backtest", "deep.json", "--held-out", "later.csv")
    assert refused.exit_code == 2 and "--paths" in refused.stderr


@pytest.mark.parametrize("option", ["--today", "--paths", "--held-out"])
def test_a_file_option_that_is_given_twice_is_refused(option, cases):
    refused = kstage("backtest", cases / "three-stage-fork.json", option, "a.csv", option, "b.csv")
    assert refused.exit_code == 2 and f"{option}: it takes one file" in refused.stderr


def test_the_command_prints_one_interval_for_a_cost(cases):
    options = "--policy", "boosted", "--runs", 5, "--no-lower-bound"
    printed = kstage("backtest", cases / "three-stage-fork.json", *options).stdout
    assert printed.count("[") == 1 and "±" not in printed

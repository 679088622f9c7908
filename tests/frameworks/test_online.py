import numpy as np
import pytest

from kstage.frameworks import OnlinePlanner
from kstage.frameworks.paper.figures import recur_sample
from kstage.instances import (
    FacilityLocation,
    IndependentDemand,
    InputError,
    LimitError,
    MarkovDemand,
    PolicyError,
    Process,
    Signal,
    SteinerTree,
    TreeProcess,
    generate,
)
from kstage.solvers import Solution, SpanningTree

FORK = SteinerTree("r", [("r", "m", 6), ("m", "a", 2), ("m", "b", 3)])


def fork_planner(**options):
    process = IndependentDemand(FORK, {"a": 1e-12, "b": 1e-12}, stages=3, inflation=[2, 3])
    return OnlinePlanner(process, **options)


def test_it_buys_by_name_what_each_signal_calls_for():
    planner = fork_planner()
    assert planner.start() == []
    assert planner.observe(Signal(["a"], 2)) == [("r", "m"), ("m", "a")]
    assert planner.observe(Signal(inflation=2.5, clients=["a", "b"])) == [("m", "b")]
    assert planner.cost == 2 * 8 + 5 * 3
    assert planner.guarantee.bound == 6
    assert (planner.start(), planner.cost, planner.history) == ([], 0, ())


def test_signals_out_of_turn_are_refused():
    planner = fork_planner()
    with pytest.raises(InputError, match=r"call start\(\) first"):
        planner.observe(Signal())
    planner.start()
    planner.observe(Signal(clients=[]))
    with pytest.raises(InputError, match="have been served"):
        planner.observe(Signal())


@pytest.mark.parametrize("signal", [Signal(["a"], 2.1), Signal(["z"], 2), Signal("a"), "boom"])
def test_a_refused_signal_changes_nothing(signal):
    planner = fork_planner()
    planner.start()
    with pytest.raises(InputError, match="the observed signal of stage 2"):
        planner.observe(signal)
    assert planner.observe(Signal(["b"], 2)) == [("r", "m"), ("m", "b")]


def test_the_ready_made_processes_refuse_a_signal_that_they_do_not_know():
    chain = MarkovDemand(FORK, {"s": {"s": 1}}, {"s": 0.5}, start="s", stages=3, inflation=2)
    tree = TreeProcess(generate("steiner-tree", size=6))
    for process, message in (chain, "3 is not a state"), (tree, "children here are 0 to 2"):
        planner = OnlinePlanner(process)
        planner.start()
        with pytest.raises(InputError, match=message):
            planner.observe(Signal(3))


def test_rejection_keeps_a_draw_with_chance_inflation_over_the_bound():
    def draw(history, rng):
        return Signal(None, 1, ["a"]) if rng.random() < 0.5 else Signal(None, 3.5, ["b"])

    process, rng = Process(FORK, draw, stages=2, max_inflation=3.5), np.random.default_rng(0)
    samples = [recur_sample(process, (), rng) for _ in range(4000)]
    seen = [np.mean([client in sample for sample in samples]) for client in (2, 3)]
    assert seen == pytest.approx([1 - (7 / 8) ** 4, 1 - (9 / 16) ** 4], abs=0.025)


def test_the_count_of_draws_is_what_is_drawn_when_none_is_rejected():
    calls = []

    def draw(history, rng):
        calls.append(history)
        return Signal(None, 2 + len(history), [] if len(history) == 2 else None)

    process = Process(FORK, draw, stages=4, max_inflation=[2, 3, 4])
    OnlinePlanner(process).start()
    assert len(calls) == 2 + 6 + 24


def test_too_many_draws_are_refused_until_the_limit_is_raised(monkeypatch):
    process = IndependentDemand(FORK, 0.5, stages=5, inflation=100)
    with pytest.raises(LimitError, match=r"101,010,100 draws .* set KSTAGE_MAX_DRAWS higher"):
        OnlinePlanner(process)
    monkeypatch.setenv("KSTAGE_MAX_DRAWS", "2e8")
    assert OnlinePlanner(process).guarantee.bound == 10


def test_final_connections_wait_for_the_clients_and_are_not_inflated():
    problem = FacilityLocation({"f": 5}, {"c": {"f": 2}}, connections="final")
    planner = OnlinePlanner(IndependentDemand(problem, 1, stages=2, inflation=4))
    assert planner.start() == ["f"]
    assert planner.observe(Signal(None, 4, ["c"])) == [("c", "f")]
    assert (planner.cost, planner.guarantee.bound) == (7, None)


def test_an_algorithm_that_leaves_a_client_unserved_is_named():
    class Idle(SpanningTree):
        def solve(self, prices, clients):
            return Solution([], np.zeros(len(clients)))

    planner = fork_planner(algorithm=Idle)
    planner.start()
    with pytest.raises(PolicyError, match="Idle: its plan is infeasible: the client 'b'"):
        planner.observe(Signal(clients=["b"]))


def test_a_rare_high_inflation_is_not_refused_for_its_declared_bound():
    """At most 3 a stage would be 10¹⁴ draws, and 1.02 on average is about 120."""

    def draw(history, rng):
        return Signal(None, 3 if rng.random() < 0.01 else 1, ["a"] if len(history) == 28 else None)

    planner = OnlinePlanner(Process(FORK, draw, stages=30, max_inflation=3))
    planner.start()
    assert planner.guarantee.bound == 60


def test_the_real_draws_are_counted_where_their_expectation_misled(monkeypatch):
    """Prices grow slowly for as long as they are being estimated."""
    inflation = [1]

    def draw(history, rng):
        return Signal(None, inflation[0], [] if len(history) == 8 else None)

    monkeypatch.setenv("KSTAGE_MAX_DRAWS", "500")
    planner = OnlinePlanner(Process(FORK, draw, stages=10, max_inflation=4))
    inflation[0] = 4
    with pytest.raises(LimitError, match="one decision: 501 draws"):
        planner.start()


@pytest.mark.parametrize("policy", ["boosted[merge=4]", "boosted[draws=2]", "solver", "defer"])
def test_any_policy_plans_online(policy):
    planner = fork_planner(policy=policy)
    assert planner.start() == planner.observe(Signal([], 2)) == []
    assert planner.observe(Signal(inflation=3, clients=["b"])) == [("r", "m"), ("m", "b")]
    assert planner.cost == 6 * 9

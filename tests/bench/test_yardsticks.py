import pytest
from commands import kstage_json
from hypothesis import given
from tiny import brute_force, tiny_instances

from kstage.bench import Yardsticks, yardsticks
from kstage.instances import Instance, Node, SteinerTree, VertexCover, save
from kstage.solvers import solve


def test_the_fork_by_hand(fork, tmp_path):
    """Only a has a chance of ½, so the mean scenario buys r–m–a for 8; b then costs 0.6 · 2 · 3."""
    save(fork, tmp_path / "fork.json")
    found = kstage_json("solve", tmp_path / "fork.json", "--yardsticks")
    assert found["objective"] == 11
    assert found["yardsticks"] == pytest.approx(
        {
            "lp_bound": 11,
            "perfect_information": 0.3 * 8 + 0.3 * 11,
            "evpi": 11 - 5.7,
            "mean_value_cost": 8 + 3.6,
            "vss": 0.6,
        }
    )


def test_the_lp_bound_of_a_triangle_is_three_halves():
    triangle = VertexCover(dict.fromkeys("abc", 1), zip("abc", "bca", strict=True))
    instance = Instance(triangle, Node(clients=triangle.clients))
    found = yardsticks(instance, solve(instance))
    assert found == Yardsticks(pytest.approx(1.5), 2, 0, 2, 0)


def test_foresight_buys_where_a_node_s_own_price_is_least():
    leaves = [Node(probability=0.5, clients=["a"], costs=[cost]) for cost in (1, 9)]
    found = yardsticks(Instance(SteinerTree("r", [("r", "a", 4)]), Node(children=leaves)))
    assert (found.perfect_information, found.mean_value_cost, found.evpi) == (2.5, 4, None)


@given(tiny_instances())
def test_they_lie_on_their_sides_of_the_optimum(instance):
    found, optimum = yardsticks(instance), brute_force(instance)
    assert max(found.lp_bound, found.perfect_information) <= optimum * (1 + 1e-9)
    assert found.mean_value_cost >= optimum * (1 - 1e-9)


@given(tiny_instances(paper=True))
def test_perfect_information_is_the_mean_of_the_deterministic_optima(instance):
    problem, tree = instance.problem, instance.tree
    alone = (Node(clients=[problem.clients[c] for c in tree.clients[n]]) for n in tree.leaves)
    mean = tree.reach[tree.leaves] @ [brute_force(Instance(problem, leaf)) for leaf in alone]
    assert yardsticks(instance).perfect_information == pytest.approx(mean)


def test_what_is_not_proved_in_time_is_none():
    instance = Instance(SteinerTree("r", [("r", "a", 4)]), Node(clients=["a"]))
    assert yardsticks(instance, time_limit=0) == Yardsticks(None, None, None, None, None)

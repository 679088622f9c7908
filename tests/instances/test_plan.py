import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import plain_cost, tiny_instances

from kstage.instances import FacilityLocation, InputError, Instance, Node, Plan, check, load
from kstage.instances.plan import check_many

#: On three-stage-fork.json: r–m today, m–a at the first signal, the rest at the leaves.
FORK_PLAN = (0,), (1,), (), (2,), (), (3,), ()


@pytest.fixture
def fork(cases):
    return load(cases / "three-stage-fork.json")


@settings(max_examples=150)
@given(tiny_instances(), st.sampled_from([0.2, 0.6, 0.9]), st.integers(0, 1000))
def test_the_checker_agrees_with_its_plain_twin(instance, density, seed):
    shape = len(instance.tree), len(instance.problem.costs)
    plan = Plan.from_masks(np.random.default_rng(seed).random(shape) < density)
    result, cost = check(instance, plan), plain_cost(instance, plan)
    assert result.feasible == (cost < math.inf) == (result.fault is None)
    if result.feasible:
        assert result.cost == pytest.approx(cost, rel=1e-12)


def test_the_cost_is_split_by_stage(fork):
    result = check(fork, Plan(FORK_PLAN))
    assert result.feasible
    assert result.stage_costs == pytest.approx((6, 0.6 * 2 * 2, 0.3 * 6 * 3 + 0.1 * 6 * 4))
    assert Plan(FORK_PLAN).bought(fork) == [("r", "m")]


def test_a_purchase_in_another_branch_serves_nobody_here(fork):
    result = check(fork, Plan(((0,), (1,), (2,), (), (), (3,), ())))
    assert result.fault == "tree.children[0].children[1]: the client 'b' is not served"


def test_what_is_bought_twice_is_paid_twice(fork):
    twice = Plan((FORK_PLAN[0], (0, 1), *FORK_PLAN[2:]))
    assert check(fork, twice).cost == pytest.approx(check(fork, Plan(FORK_PLAN)).cost + 1.2 * 6)


def test_a_final_connection_is_bought_at_the_leaf_and_not_inflated():
    problem = FacilityLocation({"p": 5}, {"j": {"p": 1}}, connections="final")
    instance = Instance(problem, Node(children=[Node(inflation=3, clients=["j"])]))
    assert check(instance, Plan(((), (0, 1)))).cost == 3 * 5 + 1
    assert "before the leaf" in check(instance, Plan(((0, 1), ()))).fault


def test_one_bad_plan_in_a_batch_is_found(fork):
    good = np.array(list(Plan(FORK_PLAN).masks(fork)))
    batch = np.stack([good, good, good], axis=1)
    assert check_many(fork, batch, 3)[1] is None
    batch[5, 1] = False
    costs, fault = check_many(fork, batch, 3)
    assert "'c' is not served" in fault
    assert costs.sum(axis=1) == pytest.approx([16.2, 13.8, 16.2])


@pytest.mark.parametrize(
    ("purchases", "message"),
    [
        (FORK_PLAN[1:], "it has 6 nodes, but the tree has 7"),
        (((4,), *FORK_PLAN[1:]), "tree: the plan buys an element outside 0 to 3"),
        (((-1,), *FORK_PLAN[1:]), "tree: the plan buys an element outside 0 to 3"),
    ],
)
def test_a_plan_of_another_shape_is_refused(fork, purchases, message):
    with pytest.raises(InputError, match=message):
        check(fork, Plan(purchases))

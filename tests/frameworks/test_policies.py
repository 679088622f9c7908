import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from tiny import ONLY_FOR, PROBLEMS, brute_force, plain_cost, tiny_instance

from kstage.frameworks import get_policy
from kstage.frameworks.catalog import BUILT_IN
from kstage.instances import NotApplicableError, check, generate


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=20)
@given(stages=st.sampled_from([3, 2, 4, 1]), seed=st.integers(0, 2**32))
def test_every_plan_is_feasible_and_no_cheaper_than_the_optimum(name, problem, stages, seed):
    instance = tiny_instance(problem, min(stages, 2) if name == "boosted-exact" else stages, seed)
    try:
        plan = get_policy(name).plan(instance, seed)
    except NotApplicableError:
        if problem not in ONLY_FOR.get(name, PROBLEMS):
            return
        assume(name != "boosted-floor")  # it needs one inflation among siblings
        raise
    cost = plain_cost(instance, plan)
    assert brute_force(instance) * (1 - 1e-12) <= cost < math.inf
    assert check(instance, plan).cost == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_seed_fixes_the_plan_and_a_deterministic_policy_needs_none(name):
    policy = get_policy(name)
    for problem in ONLY_FOR.get(name, PROBLEMS):
        instance = generate(problem, size=6, stages=2)
        assert policy.plan(instance, 1) == policy.plan(instance, 2 if policy.deterministic else 1)

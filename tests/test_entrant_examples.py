"""The examples that enter other solvers into a contest."""

from pathlib import Path

import pytest
from tiny import PROBLEMS, brute_force, tiny_instance

from kstage.frameworks import get_policy

EXAMPLES = Path(__file__).parents[1] / "examples"


def assert_proves_the_optimum(policy, instance):
    trace = get_policy(f"{EXAMPLES}/{policy}").record(instance, 0).trace
    optimum = pytest.approx(brute_force(instance), abs=1e-6)
    assert (trace.plans[-1][1], trace.bounds[-1][1]) == (optimum, optimum), instance.name


@pytest.mark.parametrize("problem", PROBLEMS)
def test_scip_reports_the_optimum_and_its_bound_at_any_k(problem):
    for seed in range(12):
        assert_proves_the_optimum(
            "scip_entrant.py:scip", tiny_instance(problem, 1 + seed % 4, seed)
        )


def test_mpi_sppy_finds_the_optimum_on_ragged_trees():
    instances = [tiny_instance("vertex-cover", 2 + seed % 3, seed) for seed in range(15)]
    assert sum(len({*each.tree.depth[each.tree.leaves]}) > 1 for each in instances) >= 3
    for instance in instances:
        assert_proves_the_optimum("mpisppy_entrant.py:mpi_sppy", instance)

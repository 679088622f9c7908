"""`solve(solver=...)` with each solver that is installed here."""

import pulp
import pytest
from fractional import fractional_instance
from tiny import PROBLEMS

from kstage.solvers import solve
from kstage.solvers.exact import pulp_script


def require(solver):
    if solver not in pulp.listSolvers(onlyAvailable=True):
        pytest.skip(f"PuLP finds no {solver}")


@pytest.mark.parametrize("solver", ["GLPK_CMD", "CPSAT"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_solver_without_pulps_common_gap_setting_proves_the_optimum(problem, solver):
    require(solver)
    instance = fractional_instance(problem, 2, 3)
    found = solve(instance, solver=solver, time_limit=600)
    assert found.proved
    assert found.objective == pytest.approx(solve(instance).objective, rel=1e-9)


@pytest.fixture
def model(tmp_path):
    lp = pulp.LpProblem("one")
    x = lp.add_variable("x", 0, 5, pulp.LpInteger)
    lp += x
    lp += 2 * x >= 3
    lp.writeMPS(str(tmp_path / "model.mps"))
    return str(tmp_path / "model.mps")


def test_a_solver_whose_gap_cannot_be_set_gives_a_plan_and_no_proof(model, monkeypatch):
    class Unknown(pulp.SCIP_PY):
        def __init__(self, msg, timeLimit=None):
            super().__init__(msg=msg, timeLimit=timeLimit)

    assert pulp_script._solve(model, "SCIP_PY", 1e-9, 600) == ({"x": 2}, True, False)
    monkeypatch.setattr(pulp, "getSolver", lambda _, **options: Unknown(**options))
    assert pulp_script._solve(model, "UNKNOWN", 1e-9, 600) == ({"x": 2}, False, False)


def test_an_early_stop_of_cbc_is_the_time_limit(model, monkeypatch):
    """It is given no time, and so stops well before the limit."""
    names = {"PULP_CBC_CMD", "COIN_CMD"} & set(pulp.listSolvers(onlyAvailable=True))
    solver = max(names, default="COIN_CMD")
    require(solver)
    get = pulp.getSolver
    monkeypatch.setattr(pulp, "getSolver", lambda name, **own: get(name, **own | {"timeLimit": 0}))
    assert pulp_script._solve(model, solver, 1e-9, 600)[1:] == (False, True)

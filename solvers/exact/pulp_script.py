"""The script that `external` runs. It imports nothing of kstage, so that it starts at once."""

import inspect
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import pulp

#: Some of PuLP 3's drivers report a time limit as optimal. So a run that takes this fraction of
#: its limit counts as stopped by it.
_IN_TIME = 0.95
#: The solver is given this fraction of the time, so that its plan arrives before it is ended.
_SHARE = 0.95


def _gap_settings(solver: str, gap: float) -> dict[str, Any] | None:
    """What makes `solver` go on until its relative gap is `gap`. None if that is not known."""
    own_settings: dict[str, dict[str, Any]] = {
        "CHOCO_CMD": {},  # it has no gap
        "GLPK_CMD": {},  # its gap is 0
        "PYGLPK": {},
        "CPSAT": {"relative_gap_limit": gap, "absolute_gap_limit": 0},
        "MOSEK": {"options": {"MSK_DPAR_MIO_TOL_REL_GAP": gap}},
    }
    if solver in own_settings:
        return own_settings[solver]
    takes_gap = "gapRel" in inspect.signature(type(pulp.getSolver(solver, msg=False))).parameters
    return {"gapRel": gap} if takes_gap else None


def _solve(model: str, solver: str, gap: float, seconds: float) -> object:
    began = time.monotonic()
    _, lp = pulp.LpProblem.fromMPS(model)
    settings = _gap_settings(solver, gap)
    left = seconds - (time.monotonic() - began)
    limit = None if seconds == math.inf else max(1, int(_SHARE * left))
    began = time.monotonic()
    outcome = lp.solve(pulp.getSolver(solver, msg=False, timeLimit=limit, **settings or {}))
    if hasattr(pulp, "LpSolveStatus"):  # PuLP 4
        status = pulp.LpSolveStatus
        optimal = outcome.status in (status.Optimal, status.GapLimit)
        stopped = outcome.status in (status.TimeLimit, status.Stopped)
    else:
        optimal = lp.sol_status == pulp.LpSolutionOptimal
        stopped = lp.sol_status in (pulp.LpSolutionIntegerFeasible, pulp.LpSolutionNoSolutionFound)
    # Time is the only limit that is set, and CBC may stop well before it.
    timed_out = limit is not None and (stopped or time.monotonic() - began >= _IN_TIME * limit)
    return {x.name: x.varValue for x in lp.variables()}, optimal and settings is not None, timed_out


def _main(model: str, answer_file: str, solver: str, gap: str, seconds: str) -> None:
    """Write the fields of an `external.Answer` as JSON, or else the text of an error."""
    try:
        answer = _solve(model, solver, float(gap), float(seconds))
    except Exception as error:
        answer = str(error)
    Path(answer_file).write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    _main(*sys.argv[1:])

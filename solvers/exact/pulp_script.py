"""The script that `external` runs. It imports nothing of kstage, so that it starts at once."""

import json
import math
import sys
import time
from pathlib import Path

import pulp

#: Some of PuLP 3's drivers report a time limit as optimal. A run of this fraction of it is not.
_IN_TIME = 0.95
#: The solver is given this fraction of the time, so that its plan arrives before it is ended.
_SHARE = 0.95


def _solve(model: str, solver: str, gap: float, seconds: float) -> object:
    began = time.monotonic()
    _, lp = pulp.LpProblem.fromMPS(model)
    left = seconds - (time.monotonic() - began)
    limit = None if seconds == math.inf else max(1, int(_SHARE * left))
    began = time.monotonic()
    outcome = lp.solve(pulp.getSolver(solver, msg=False, gapRel=gap, timeLimit=limit))
    if hasattr(pulp, "LpSolveStatus"):
        optimal = outcome.status in (pulp.LpSolveStatus.Optimal, pulp.LpSolveStatus.GapLimit)
    else:
        optimal = lp.sol_status == pulp.LpSolutionOptimal
    timed_out = limit is not None and time.monotonic() - began >= _IN_TIME * limit
    return {x.name: x.varValue for x in lp.variables()}, optimal, timed_out


def _main(model: str, answer_file: str, solver: str, gap: str, seconds: str) -> None:
    """Write the fields of an `external.Answer` as JSON, or else the text of an error."""
    try:
        answer = _solve(model, solver, float(gap), float(seconds))
    except Exception as error:
        answer = str(error)
    Path(answer_file).write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    _main(*sys.argv[1:])

"""HiGHS, set up so that it proves what it says and stops when it is told to."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from kstage.instances.support.arrays import Floats
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.parameters import GAP

Status = highspy.HighsModelStatus


def configure(highs: Any, **options: object) -> Any:
    # `threads` cannot change within a process, and kstage runs its own threads instead.
    settings = {"output_flag": False, "threads": 1, "mip_rel_gap": GAP / 4, "mip_abs_gap": 0.0}
    for name, value in (settings | options).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value!r}")
    return highs


def run(highs: Any, clock: Clock) -> Any:
    """Solve within the time left, and return the status."""
    clock.check()
    while True:
        # For an LP, HiGHS holds its limit against the time of all runs of this object together.
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
        highs.run()
        status = highs.getModelStatus()
        # HiGHS's time runs on while another thread compiles a kernel, and ours does not.
        if status != Status.kTimeLimit or not clock.remaining:
            return status


def run_mip(
    highs: Any, search: TableSearch, clock: Clock, on_solution: Callable[[Floats], None]
) -> None:
    """Solve a MIP whose optimum is that of `search`, reporting bounds and solutions on the way."""

    def report(bound: float) -> None:
        if bound >= search.cutoff and not search.closed:
            search.remarks.method = "extensive"
        search.raise_bound(bound)

    def poll(event: Any) -> None:
        report(event.data_out.mip_dual_bound)
        if search.closed or not clock.remaining:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: on_solution(np.array(event.data_out.mip_solution))
    )
    status = run(highs, clock)
    highs.clearCallbacks()
    solution = highs.getSolution()
    if solution.value_valid:
        on_solution(np.array(solution.col_value))
    if status in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
        report(highs.getInfo().mip_dual_bound)
    outcome = highs.modelStatusToString(status)
    search.remarks.obstacle = (
        f"HiGHS ended the extensive form with a gap, and the status {outcome!r}"
    )

"""`solve`, with the plan of the policy `polished` as its incumbent."""

from collections.abc import Callable

from kstage.instances.instance import Instance
from kstage.solvers.exact.solving import Optimum, solve


def prove(
    instance: Instance,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str | None = None,
    threads: int | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Optimum:
    """As `kstage.solvers.solve`, which may not import the policies itself."""
    return solve(
        instance, method, time_limit=time_limit, solver=solver, threads=threads, progress=progress
    )

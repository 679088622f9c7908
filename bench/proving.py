"""`solve`, with the plan of the policy `polished` as its first incumbent."""

from kstage.frameworks.polished import Polished
from kstage.instances.instance import Instance
from kstage.solvers.exact.search import Search
from kstage.solvers.exact.solving import Optimum, Progress, solve_from


def prove(
    instance: Instance,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """As `kstage.solvers.solve`, which may not import the policies itself."""

    def polish(search: Search) -> None:
        search.offer(Polished().build(instance, search.report))

    return solve_from(polish, instance, method, time_limit, solver, None, threads, progress)

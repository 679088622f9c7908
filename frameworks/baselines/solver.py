"""The exact solver as a policy."""

import copy
from collections.abc import Callable
from typing import Self

from kstage.frameworks.anytime.plan_policy import PlanPolicy
from kstage.frameworks.anytime.recorder import Recorder, Run
from kstage.frameworks.baselines.rivals import Defer
from kstage.instances import Instance, Plan
from kstage.instances.support.values import as_choice, as_number, as_type
from kstage.solvers import Optimum, solve
from kstage.solvers.core.parameters import METHODS

#: Below this many tree nodes × elements, a second thread costs more than it saves.
_SMALL_TABLE = 20_000


class Solver(PlanPolicy):
    """The plan of `solve`: optimal for the tree that it is shown, or the best found in time.

    `method` and `solver` are those of `solve`. A `time_limit` here overrides that of the command.
    """

    name = "solver"
    deterministic = True
    _threads: int | None = None

    def __init__(
        self, method: str = "auto", solver: str | None = None, time_limit: float | None = None
    ) -> None:
        self.method = as_choice(method, "method", METHODS)
        self.solver = solver
        self.timed = time_limit is None
        if time_limit is not None:
            self.time_limit = as_number(time_limit, "time_limit", "time in seconds")
        if solver is not None:
            from kstage.solvers.exact.extensive import find_solver  # PuLP is slow to import

            find_solver(as_type(solver, "solver", str))

    def entered(self, seed: int, contest_limit: float | None) -> Self:
        entrant = copy.copy(self)
        entrant._threads = 1
        return entrant

    def optimum(self, instance: Instance, report: Callable[..., None] | None = None) -> Optimum:
        is_small = len(instance.tree) * len(instance.problem.costs) < _SMALL_TABLE
        return solve(
            instance,
            self.method,
            time_limit=self.time_limit,
            solver=self.solver,
            threads=1 if is_small else self._threads,
            report=report,
        )

    def make_plan(self, instance: Instance, seed: int) -> Plan:
        return self.optimum(instance).plan or _deferring(instance)

    def record(self, instance: Instance, seed: int) -> Run:
        recorder = Recorder(self.name, instance, self.limit)
        found = self.optimum(instance, lambda **finds: recorder.add(recorder.seconds, **finds))
        if found.lower_bound or found.proved:
            recorder.add(recorder.seconds, lower_bound=found.lower_bound)
        return recorder.finish(found.plan or _deferring(instance))


def _deferring(instance: Instance) -> Plan:
    """For when the time was up before the first plan."""
    return Plan.from_masks(Defer().build(instance))

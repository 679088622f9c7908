"""The extensive form: the whole scenario tree as one plain PuLP model."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pulp

from kstage.instances import InputError, NotApplicableError
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.limits import MODEL_SIZE
from kstage.solvers.core.clock import TIME_LIMIT, Clock
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact import external
from kstage.solvers.exact.highs import Status, configure, run_highs


class Model:
    """One binary per tree node and element, and the problem's constraints at each leaf."""

    def __init__(self, priced: PricedTree, clock: Clock, relaxed: bool = False) -> None:
        self.priced = priced
        self.clock = clock
        self.lp = pulp.LpProblem("kstage", pulp.LpMinimize)
        enforce_limit(priced)
        category = pulp.LpContinuous if relaxed else pulp.LpInteger
        # Variables are named by index, since PuLP merges names that differ in punctuation.
        self.buy: dict[tuple[int, int], Any] = {}
        for node, prices in enumerate(priced.price):
            clock.check()
            for element in np.flatnonzero(np.isfinite(prices)).tolist():
                self.buy[node, element] = self.lp.add_variable(f"x{node}_{element}", 0, 1, category)
        self.lp += pulp.lpSum(float(priced.price[key]) * x for key, x in self.buy.items())
        for leaf in priced.tree.leaves.tolist():
            toolkit_for(priced.problem).formulation(priced.problem, _ModelLeaf(self, leaf))

    def purchases(self, values: Iterable[tuple[str, float | None]]) -> Floats:
        """The purchases in a solution, given by variable name, as nodes × elements."""
        amounts = np.zeros(self.priced.price.shape)
        for name, value in values:
            if value and name.startswith("x"):
                node, element = name[1:].split("_")
                amounts[int(node), int(element)] = value
        return amounts

    def solution(self) -> Floats:
        return self.purchases((x.name, x.varValue) for x in self.buy.values())


class _ModelLeaf:
    """The `Leaf` of a `Model`."""

    def __init__(self, model: Model, node: int) -> None:
        self._model = model
        self._node = node
        self._variables = 0
        self._path = model.priced.tree.path(node)
        self.clients = model.priced.tree.clients[node]

    def owned(self, element: int) -> Any:
        buy = self._model.buy
        return pulp.lpSum(buy[n, element] for n in self._path if (n, element) in buy)

    def variable(self) -> Any:
        self._variables += 1
        return self._model.lp.add_variable(f"y{self._node}_{self._variables}", 0, 1)

    def total(self, terms: Iterable[Any]) -> Any:
        return pulp.lpSum(terms)

    def require(self, constraint: Any) -> None:
        self._model.clock.check()
        self._model.lp += constraint


def variables(priced: PricedTree) -> int:
    """About how many the model would have."""
    at_leaves = toolkit_for(priced.problem).leaf_variables
    return priced.price.size + (at_leaves(priced) if at_leaves else 0)


def enforce_limit(priced: PricedTree) -> None:
    MODEL_SIZE.enforce(variables(priced), "the extensive form", "solve with --method auto")


class _WatchedHighs(pulp.HiGHS):
    """PuLP 3 calls a time limit "Optimal", so status and bound are read from HiGHS itself."""

    def __init__(self, model: Model, search: TableSearch) -> None:
        super().__init__(msg=False)
        self._model, self._search = model, search

    def callSolver(self, lp: Any, **_: object) -> None:
        highs, search, clock = configure(lp.solverModel), self._search, self._model.clock
        names = [variable.name for variable in lp.variables()]

        def offer(values: Iterable[float]) -> None:
            search.offer(self._model.purchases(zip(names, values, strict=True)) > 0.5)

        def raise_bound(bound: float) -> None:
            if bound >= search.cutoff and not search.closed:
                search.remarks.method = "extensive"
            search.raise_bound(bound)

        def poll(event: Any) -> None:
            raise_bound(event.data_out.mip_dual_bound)
            if search.closed or not clock.remaining:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(lambda event: offer(event.data_out.mip_solution))
        status = run_highs(highs, clock)
        highs.clearCallbacks()
        if (solution := highs.getSolution()).value_valid:
            offer(solution.col_value)
        if status in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
            raise_bound(highs.getInfo().mip_dual_bound)
        name = highs.modelStatusToString(status)
        search.remarks.obstacle = (
            f"HiGHS ended the extensive form with a gap, and the status {name!r}"
        )


class _PlainHighs(pulp.HiGHS):
    def __init__(self, clock: Clock) -> None:
        super().__init__(msg=False)
        self._clock = clock

    def callSolver(self, lp: Any, **_: object) -> None:
        run_highs(configure(lp.solverModel), self._clock)


def prove(search: TableSearch, clock: Clock) -> None:
    """Solve the extensive form with HiGHS, or with the solver that the parameters name."""
    model, solver = Model(search.priced, clock), search.parameters.solver
    if solver is None:
        model.lp.solve(_WatchedHighs(model, search))
        return
    answer = external.run(model.lp, solver, search.clock)
    bought: Mask = model.purchases(answer.values.items()) > 0.5
    search.offer(bought)
    if answer.timed_out:
        search.remarks.obstacle = TIME_LIMIT
    elif answer.optimal and search.priced.feasible(bought):
        search.raise_bound(search.upper)
    else:
        search.remarks.obstacle = f"{solver} ended without proving a plan optimal to 1e-9"


def relaxed_purchases(priced: PricedTree, clock: Clock) -> Floats:
    """An optimal solution of the LP relaxation, as nodes × elements."""
    model = Model(priced, clock, relaxed=True)
    model.lp.solve(_PlainHighs(clock))
    if model.lp.solverModel.getModelStatus() != Status.kOptimal:
        clock.check()
        raise NotApplicableError("HiGHS could not solve the LP within its tolerances")
    return model.solution()


def find_solver(name: str) -> str | None:
    """PuLP's spelling of an available solver, or None for HiGHS."""
    if name.lower() == "highs":
        return None
    available = {found.lower(): found for found in pulp.listSolvers(onlyAvailable=True)}
    if name.lower() not in available:
        choices = ", ".join(available.values())
        raise InputError(f"solver: PuLP does not find {name!r} here; it finds {choices}")
    return str(available[name.lower()])

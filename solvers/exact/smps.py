"""A two-stage instance in SMPS, with `SCENARIOS DISCRETE`.

The core is the extensive form with one leaf, which has the constraints of every possible client at
a right-hand side of 0. A scenario restores the right-hand sides of its own clients. It also sets
its prices, in the row `recourse = Σ price · x`, since some readers cannot vary the objective.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pulp

from kstage.instances import Instance, NotApplicableError
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import MODEL_SIZE
from kstage.solvers.core.priced_tree import PricedTree, node_prices
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact.extensive import variables

_SENSES = {pulp.LpConstraintLE: "L", pulp.LpConstraintEQ: "E", pulp.LpConstraintGE: "G"}
#: The name of that vector. mpi-sppy would take a plain RHS for the title of its section.
_RIGHT_HAND_SIDE = "RHS1"


class TwoStageProgram:
    """The lines of the three files. It is also the `Leaf` that the core's constraints go to."""

    def __init__(self, instance: Instance) -> None:
        problem, tree = instance.problem, instance.tree
        if instance.stages != 2:
            raise NotApplicableError(
                f"SMPS is written for two stages, and this instance has {instance.stages}; "
                "end the name in .mps for the extensive form"
            )
        formulation = toolkit_for(problem).formulation
        # Only of our own formulations is it known which rows belong to which client.
        if not getattr(formulation, "__module__", "").startswith("kstage."):
            raise NotApplicableError(f"SMPS is not written for {problem.kind}; use .mps or .lp")
        possible, nothing = tree.possible_clients(0), np.zeros((1, len(problem.costs)), np.bool_)
        self.clients: Indices = possible[~problem.served(nothing, possible)[0]]
        size = variables(PricedTree.single(problem, problem.costs, self.clients))
        MODEL_SIZE.enforce(size, "the core of the SMPS files", "use fewer possible clients")
        self._instance = instance
        self._today = node_prices(instance, 0)[: instance.on_sale(0)]
        self._mean_later = sum(node_prices(instance, leaf) for leaf in tree.leaves.tolist())
        self._lp = pulp.LpProblem("kstage")
        self._bought = [
            [self._lp.add_variable(f"x{stage}_{element}") for element in range(count)]
            for stage, count in enumerate((len(self._today), len(problem.costs)))
        ]
        self._continuous: list[str] = []
        self._senses: list[str] = []
        #: For each variable, its rows and coefficients.
        self._columns: dict[str, list[tuple[str, float]]] = defaultdict(list)
        #: The rows whose right-hand side is not 0. Each client has equally many, in their order.
        self._demands: list[tuple[str, float]] = []
        formulation(problem, self)

    def owned(self, element: int) -> Any:
        return pulp.lpSum(bought[element] for bought in self._bought if element < len(bought))

    def variable(self) -> Any:
        self._continuous.append(f"y1_{len(self._continuous) + 1}")
        return self._lp.add_variable(self._continuous[-1])

    def total(self, terms: Iterable[Any]) -> Any:
        return pulp.lpSum(terms)

    def require(self, constraint: Any) -> None:
        row = f"c{len(self._senses)}"
        self._senses.append(_SENSES[constraint.sense])
        for variable, coefficient in constraint.items():
            self._columns[variable.name].append((row, coefficient))
        if constraint.constant:
            self._demands.append((row, -constraint.constant))

    def core(self) -> Iterator[str]:
        """Each period must begin with a row, so the first has `today = Σ price · x`."""
        yield from ("NAME          kstage", "ROWS", " N  obj", " E  prices0", " E  prices1")
        yield from (f" {sense}  c{row}" for row, sense in enumerate(self._senses))
        yield "COLUMNS"
        for stage, (total, prices) in enumerate(
            [("today", self._today), ("recourse", self._mean_later)]
        ):
            yield _entry(total, "obj", 1)
            yield _entry(total, f"prices{stage}", -1)
            yield "    MARKER    'MARKER'                 'INTORG'"
            for variable, price in zip(self._bought[stage], np.asarray(prices), strict=True):
                yield _entry(variable.name, f"prices{stage}", price)
                yield from self._column(variable.name)
            yield "    MARKER    'MARKER'                 'INTEND'"
        for name in self._continuous:
            yield from self._column(name)
        yield from ("RHS", _entry(_RIGHT_HAND_SIDE, "prices1", 0), "BOUNDS")
        for name in (*(x.name for stage in self._bought for x in stage), *self._continuous):
            yield f" UP BND       {name:<9} 1"
        yield "ENDATA"

    def _column(self, name: str) -> Iterator[str]:
        return (_entry(name, row, coefficient) for row, coefficient in self._columns[name])

    def time(self) -> Iterator[str]:
        yield from ("TIME          kstage", "PERIODS       IMPLICIT")
        yield "    today     prices0                  STAGE1"
        yield "    recourse  prices1                  STAGE2"
        yield "ENDATA"

    def scenarios(self) -> Iterator[str]:
        instance, tree = self._instance, self._instance.tree
        each = len(self._demands) // max(len(self.clients), 1)
        yield from ("STOCH         kstage", "SCENARIOS     DISCRETE")
        for leaf in tree.leaves.tolist():
            yield f" SC {f'node{leaf}':<9} ROOT      {float(tree.reach[leaf])!r:<14} STAGE2"
            prices: Floats = instance.price_level[leaf] * instance.prices(leaf)
            for element in np.flatnonzero(self._mean_later).tolist():
                yield _entry(f"x1_{element}", "prices1", prices[element])
            for client in np.flatnonzero(np.isin(self.clients, tree.clients[leaf])).tolist():
                for row, demand in self._demands[each * client : each * (client + 1)]:
                    yield _entry(_RIGHT_HAND_SIDE, row, demand)
        yield "ENDATA"


def _entry(column: str, row: str, value: float) -> str:
    return f"    {column:<9} {row:<9} {float(value)!r}"

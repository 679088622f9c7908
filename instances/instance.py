"""An instance: a problem, and the tree of what may happen."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.problems.base import Problem, as_problem
from kstage.instances.problems.digest import floats, hashed, integers, problem_digest
from kstage.instances.scenarios import Node, ScenarioTree, flatten
from kstage.instances.support.arrays import Floats
from kstage.instances.support.containers import as_members
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_name, brief

#: Costs are squared for variances, so they must stay below the square root of a float's range.
_LARGEST_COST = 1e150


class Instance(Described):
    """A k-stage stochastic problem. Buying at a node costs `weights[node] * prices(node)`.

    Nodes are numbered in preorder. Two instances are equal if all but their coordinates and periods
    are.

    Parameters
    ----------
    problem : Problem
        What can be bought, and whom it serves.
    tree : Node
        The root of the scenario tree, which is stage 1.
    name : str
        A label for reports and files.
    periods : sequence, optional
        A label for each stage, such as its year, or None for a stage without. Maps show them.

    Raises
    ------
    InputError
        If the tree is malformed, or names a client that is unknown or cannot be served.
    LimitError
        If the tree is too large.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> futures = [Node(probability=0.5, inflation=3, clients=names) for names in ([], ["a"])]
    >>> Instance(SteinerTree("r", [("r", "a", 4)]), Node(children=futures), "one-road")
    <Instance 'one-road': steiner-tree, k = 2, 2 scenarios>
    """

    def __init__(
        self,
        problem: Problem,
        tree: Node | ScenarioTree,
        name: str = "",
        periods: Sequence[object] | None = None,
    ) -> None:
        self.problem = as_problem(problem)
        self.tree = tree if isinstance(tree, ScenarioTree) else flatten(tree, problem)
        self.name = "" if name is None else str(name)
        self.periods = None if periods is None else _as_periods(periods, self.stages)
        _check_clients(self.tree, problem)
        largest = max(
            float(costs.max(initial=1.0)) for costs in (problem.costs, *self.tree.costs.values())
        )
        if self.tree.quantities and not problem.deferred:
            raise InputError(
                f"{self.tree.place(min(self.tree.quantities))}.quantities: a scenario has "
                "quantities only in facility location with final connections"
            )
        largest *= max((q.max(initial=1.0) for q in self.tree.quantities.values()), default=1.0)
        if float(self.tree.total_inflation.max()) * largest > _LARGEST_COST:
            raise InputError(
                f"tree: an inflated cost exceeds {_LARGEST_COST:g}; use a larger unit of cost"
            )
        #: The factor on `prices(node)` once the node is reached. Deferred elements are never
        #: inflated, so with them this is 1, and `prices` inflates the other elements.
        self.price_level: Floats = (
            np.ones(len(self.tree)) if problem.deferred else self.tree.total_inflation
        )
        self.weights: Floats = self.tree.reach * self.price_level

    @property
    def stages(self) -> int:
        """The paper's k."""
        return self.tree.stages

    @cached_property
    def digest(self) -> str:
        """SHA-256, in hexadecimal, of all that determines costs and feasibility.

        Names and coordinates are left out, and order counts: instances with one digest have the
        same plans, by index, at the same costs. It is the same in every process and release.
        """
        tree = self.tree  # recorded optima are keyed by these bytes, so they must never change
        parts = [
            b"kstage-digest/1",
            problem_digest(self.problem),
            integers(tree.parent),
            floats(tree.probability),
            floats(tree.inflation),
            integers([len(clients) for clients in tree.clients]),
            integers(np.concatenate(tree.clients)),
            integers(sorted(tree.costs)),
            *(floats(tree.costs[node]) for node in sorted(tree.costs)),
        ]
        if tree.quantities:
            parts.append(integers(sorted(tree.quantities)))
            parts += (floats(tree.quantities[leaf]) for leaf in sorted(tree.quantities))
        return hashed(parts).hex()

    def prices(self, node: int) -> Floats:
        """A new array of each element's price at `node`, per unit of that node's weight."""
        prices = self.problem.costs.copy()
        if node in self.tree.costs:
            prices[: self.problem.listed] = self.tree.costs[node]
        if self.problem.deferred:
            prices[: self.problem.listed] *= self.tree.total_inflation[node]
        if node in self.tree.quantities:
            self.problem._weigh(prices, self.tree.clients[node], self.tree.quantities[node])
        return prices

    def on_sale(self, node: int) -> int:
        """How many elements, from the first on, may be bought at `node`."""
        held_back = self.problem.deferred and not self.tree.is_leaf[node]
        return self.problem.listed if held_back else len(self.problem.costs)

    def price_growth(self) -> Floats:
        """For each node, the factor by which prices rise from its parent.

        This is its inflation or, with costs by node, its total price over its parent's.
        """
        tree = self.tree
        if not tree.costs:
            return tree.inflation
        totals = np.full(len(tree), self.problem.costs[: self.problem.listed].sum())
        for node, costs in tree.costs.items():
            totals[node] = costs.sum()
        before = totals[np.maximum(tree.parent, 0)]
        growth = np.divide(totals, before, out=np.ones(len(tree)), where=before > 0)
        return np.maximum(1.0, tree.inflation * growth)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return (
            self.name == other.name
            and self.problem == other.problem
            and self.tree.nested(self.problem) == other.tree.nested(other.problem)
        )

    def __hash__(self) -> int:
        return hash((self.name, self.problem, len(self.tree)))

    def _summary(self) -> Fields:
        return [
            ("name", brief(self.name)),
            ("problem", self.problem.kind),
            ("elements", len(self.problem.costs)),
            ("clients", len(self.tree.possible_clients(0))),
            ("stages", self.stages),
            ("scenarios", len(self.tree.leaves)),
        ]

    def __repr__(self) -> str:
        shape = f"k = {self.stages}, {len(self.tree.leaves)} scenarios"
        return f"<Instance {brief(self.name)}: {self.problem.kind}, {shape}>"


def as_instance(value: object) -> Instance:
    """`value`, if it is an instance. Passing a file's name is the usual mistake."""
    if not isinstance(value, Instance):
        hint = "; read a file with kstage.instances.load" * isinstance(value, str | PathLike)
        raise InputError(f"instance: expected an Instance, not {brief(value)}{hint}")
    return value


def _as_periods(periods: object, stages: int) -> tuple[str | None, ...]:
    labels = as_members(periods, "periods", "labels")
    if len(labels) != stages:
        raise InputError(f"periods: {len(labels)} are given for {stages} stages")
    return tuple(None if each is None else str(as_name(each, "periods")) for each in labels)


def _check_clients(tree: ScenarioTree, problem: Problem) -> None:
    """A tree stores clients by position. Check one that was made for another problem."""
    before, now = tree.client_names, problem.clients
    if before is None:
        tree.client_names = now
    elif before is not now:
        advice = "to go by name, pass other.tree.nested(other.problem)"
        for client in tree.possible_clients(0).tolist():
            if client >= len(now):
                raise InputError(f"tree: it was made for a problem with more clients; {advice}")
            if before[client] != now[client]:
                change = f"{brief(before[client])} becomes {brief(now[client])}"
                warn_of_input(f"tree: it was made for another problem, so {change}; {advice}")
                return

"""Scenario trees: the nested form that users write, and the checked arrays that code reads."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from kstage.instances.arrays import Floats, Indices
from kstage.instances.errors import InputError, InputWarning
from kstage.instances.limits import TREE_DEPTH, TREE_NODES
from kstage.instances.problems.base import Problem
from kstage.instances.tree import Tree
from kstage.instances.values import Name, as_name, as_number, brief

_NO_CLIENTS: Indices = np.empty(0, np.int64)


@dataclass(frozen=True, kw_only=True)
class Node:
    """A node of a scenario tree, with either `children` or `clients`.

    `probability` and `inflation` (the paper's σ) are relative to the parent. `costs` replaces
    the problem's base costs at this node alone.
    """

    probability: float = 1.0
    inflation: float = 1.0
    children: Sequence[Node] | None = None
    clients: Iterable[object] | None = None
    costs: Sequence[float] | None = None
    name: Name | None = None


class ScenarioTree(Tree):
    """A `Tree` with probabilities and inflations."""

    def __init__(
        self,
        parent: Sequence[int] | Indices,
        clients: Sequence[Indices],
        probability: Sequence[float] | Floats,
        inflation: Sequence[float] | Floats,
        costs: Mapping[int, Floats] | None = None,
        names: Mapping[int, Name] | None = None,
    ) -> None:
        super().__init__(parent, clients)
        self.probability: Floats = np.array(probability, np.float64)
        self.inflation: Floats = np.array(inflation, np.float64)
        self.costs = dict(costs or {})
        self.names = dict(names or {})
        #: The probability that a node is reached, and the inflation up to it.
        self.reach = self.along_paths(self.probability)
        with np.errstate(over="ignore"):
            self.total_inflation = self.along_paths(self.inflation)

    def forecast(self, clients: int) -> Floats:
        """For each of the problem's `clients`, the probability that it will need service."""
        chances = np.zeros(clients)
        for leaf in self.leaves:
            chances[self.clients[leaf]] += self.reach[leaf]
        return chances

    def subtree(self, node: int) -> ScenarioTree:
        """What lies ahead once `node` is reached, in that node's prices."""
        shape, end = super().subtree(node), self.end[node]
        return ScenarioTree(
            shape.parent,
            shape.clients,
            [1.0, *self.probability[node + 1 : end]],
            [1.0, *self.inflation[node + 1 : end]],
            {n - node: self.costs[n] for n in range(node, end) if n in self.costs},
            {n - node: self.names[n] for n in range(node, end) if n in self.names},
        )

    def nested(self, problem: Problem, node: int = 0) -> Node:
        """The inverse of `flatten`."""
        leaf = self.is_leaf[node]
        return Node(
            probability=float(self.probability[node]),
            inflation=float(self.inflation[node]),
            children=None if leaf else [self.nested(problem, c) for c in self.children(node)],
            clients=[problem.clients[client] for client in self.clients[node]] if leaf else None,
            costs=self.costs[node].tolist() if node in self.costs else None,
            name=self.names.get(node),
        )


def flatten(root: Node, problem: Problem) -> ScenarioTree:
    """Check a nested tree against `problem`, and turn its names into indices."""
    parents: list[int] = []
    clients, probabilities, inflations = [], [], []
    costs, names = {}, {}
    _check_root(root)
    pending = [(root, -1, 1.0, 1, "tree")]
    while pending:
        node, parent, probability, stage, place = pending.pop()
        index = len(parents)
        TREE_DEPTH.enforce(stage, "tree")
        parents.append(parent)
        probabilities.append(probability)
        inflations.append(as_number(node.inflation, f"{place}.inflation", "inflation", least=1))
        if node.name is not None:
            names[index] = as_name(node.name, f"{place}.name")
        if node.costs is not None:
            costs[index] = _own_costs(node.costs, problem, f"{place}.costs")
        if (node.children is None) == (node.clients is None):
            found = "neither" if node.children is None else "both"
            raise InputError(f"{place}: a node has children or clients, and this one has {found}")
        if node.children is None:
            clients.append(_client_indices(node.clients, problem, f"{place}.clients"))
            continue
        clients.append(_NO_CLIENTS)
        TREE_NODES.enforce(len(parents) + len(pending) + len(node.children), "tree")
        for position, chance in reversed(list(enumerate(_probabilities(node.children, place)))):
            child = node.children[position]
            pending.append((child, index, chance, stage + 1, f"{place}.children[{position}]"))
    return ScenarioTree(parents, clients, probabilities, inflations, costs, names)


def _check_root(root: Node) -> None:
    if not isinstance(root, Node):
        raise InputError(f"tree: expected a Node, not {brief(root)}")
    for key, value in ("probability", root.probability), ("inflation", root.inflation):
        if as_number(value, f"tree.{key}", key) != 1:
            raise InputError(f"tree.{key}: the root is stage 1, so this must be 1, not {value}")


def _own_costs(costs: Sequence[float], problem: Problem, place: str) -> Floats:
    if len(costs) != problem.listed:
        raise InputError(f"{place}: expected {problem.listed} costs, but found {len(costs)}")
    return np.array([as_number(cost, f"{place}[{i}]", "cost") for i, cost in enumerate(costs)])


def _client_indices(names: object, problem: Problem, place: str) -> Indices:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{place}: expected a list of clients, not {brief(names)}")
    indices = set()
    for position, name in enumerate(names):
        client = problem.client_index(name, f"{place}[{position}]")
        if not problem.servable[client]:
            raise InputError(
                f"{place}[{position}]: nothing can serve the client {brief(name)}, "
                "even if everything is bought"
            )
        indices.add(client)
    return np.array(sorted(indices), np.int64)


def _probabilities(children: Sequence[Node], place: str) -> list[float]:
    """The children's probabilities, rescaled if a person's rounding explains their sum."""
    if not children:
        raise InputError(f"{place}.children: the list is empty; a leaf has clients instead")
    values = []
    for position, child in enumerate(children):
        where = f"{place}.children[{position}]"
        if not isinstance(child, Node):
            raise InputError(f"{where}: expected a Node, not {brief(child)}")
        values.append(as_number(child.probability, f"{where}.probability", "probability"))
    total = math.fsum(values) if max(values) < 1e300 else math.inf
    error = round(abs(total - 1), 12)
    if error == 0:
        return values
    decimals = max(-int(Decimal(repr(value)).as_tuple().exponent) for value in values)
    rounding = round(len(values) * 0.5 * 10.0**-decimals, 12)
    message = f"{place}: the probabilities of its children sum to {total:.12g}, not 1"
    if error > 0.001 and (error >= rounding or error > 0.02):
        raise InputError(message)
    if error > 1e-9:
        warnings.warn(f"{message}; they were rescaled", InputWarning, stacklevel=4)
    return [value / total for value in values]

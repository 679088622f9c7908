"""Scenario trees: the nested form that users write, and the checked arrays that code reads."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.containers import as_members, in_order, is_series
from kstage.instances.support.limits import TREE_DEPTH, TREE_NODES
from kstage.instances.support.values import (
    Name,
    as_distribution,
    as_inflation,
    as_name,
    as_number,
    as_type,
    brief,
)
from kstage.instances.tree import Tree

NO_CLIENTS: Indices = np.empty(0, np.int64)


@dataclass(frozen=True, kw_only=True)
class Node:
    """A node of a scenario tree, with either `children` or `clients`.

    The values are checked when the tree becomes part of an `Instance`.

    Parameters
    ----------
    probability : float
        The chance of this node, given its parent. Siblings sum to 1.
    inflation : float
        The factor on the parent's prices (the paper's σ), at least 1.
    children : iterable of Node, optional
        The nodes of the next stage.
    clients : iterable, optional
        At a leaf, the names of the clients to serve.
    costs : sequence, dict or Series, optional
        Base costs at this node alone, for all edges, facilities or vertices: in their order, or
        by name.
    name : str or int, optional
        A label for plots and tables.
    quantities : sequence, dict or Series, optional
        At a leaf of facility location with final connections, how much each of `clients` orders:
        in their order, or by name. It multiplies that client's cost of service here. Those of a
        client that stands twice add up, and 0 is no demand.

    Examples
    --------
    >>> boom = Node(probability=0.3, inflation=2, clients=["east", "west"])
    >>> len(Node(children=[boom, Node(probability=0.7, clients=[])]).children)
    2
    """

    probability: float = 1.0
    inflation: float = 1.0
    children: Sequence[Node] | None = None
    clients: Iterable[object] | None = None
    costs: Sequence[float] | Mapping[Any, float] | None = None
    name: Name | None = None
    quantities: Sequence[float] | Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        for field in "children", "clients", "costs", "quantities":  # a node may be read again
            if isinstance(getattr(self, field), Iterator):
                object.__setattr__(self, field, list(getattr(self, field)))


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
        quantities: Mapping[int, Floats] | None = None,
    ) -> None:
        super().__init__(parent, clients)
        self.probability: Floats = np.array(probability, np.float64)
        self.inflation: Floats = np.array(inflation, np.float64)
        self.costs = dict(costs or {})
        self.names = dict(names or {})
        #: For the leaves that have them, a positive quantity for each of `clients[leaf]`.
        self.quantities = dict(quantities or {})
        #: The names that `clients` index, once the tree is part of an instance.
        self.client_names: Sequence[Hashable] | None = None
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
            {n - node: self.quantities[n] for n in range(node, end) if n in self.quantities},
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
            quantities=self.quantities[node].tolist() if node in self.quantities else None,
        )


def flatten(root: Node, problem: Problem) -> ScenarioTree:
    """Check a nested tree against `problem`, and turn its names into indices."""
    parents: list[int] = []
    clients, probabilities, inflations = [], [], []
    costs, names, quantities = {}, {}, {}
    _check_root(root)
    pending = [(root, -1, 1.0, 1, "tree")]
    while pending:
        node, parent, probability, stage, place = pending.pop()
        index = len(parents)
        TREE_DEPTH.enforce(stage, "tree")
        parents.append(parent)
        probabilities.append(probability)
        inflations.append(as_inflation(node.inflation, f"{place}.inflation"))
        if node.name is not None:
            names[index] = as_name(node.name, f"{place}.name")
        if node.costs is not None:
            costs[index] = _own_costs(node.costs, problem, f"{place}.costs")
        if (node.children is None) == (node.clients is None):
            found = "neither" if node.children is None else "both"
            raise InputError(f"{place}: a node has children or clients, and this one has {found}")
        if node.quantities is not None:
            ordering, quantities[index] = leaf_orders(node, problem, place)
            clients.append(ordering)
            continue
        if node.children is None:
            clients.append(client_indices(node.clients, problem, f"{place}.clients"))
            continue
        clients.append(NO_CLIENTS)
        where = f"{place}.children"
        if isinstance(node.children, Mapping):
            raise InputError(f"{where}: expected a list of nodes, not a dict; use Node(name=...)")
        children = as_members(node.children, where, "nodes")
        TREE_NODES.enforce(len(parents) + len(pending) + len(children), "tree")
        chances = _probabilities(children, place)
        for at in reversed(range(len(children))):
            pending.append((children[at], index, chances[at], stage + 1, f"{where}[{at}]"))
    return ScenarioTree(parents, clients, probabilities, inflations, costs, names, quantities)


def _check_root(root: Node) -> None:
    as_type(root, "tree", Node)
    for key, value in ("probability", root.probability), ("inflation", root.inflation):
        if as_number(value, f"tree.{key}", key) != 1:
            raise InputError(f"tree.{key}: the root is stage 1, so this must be 1, not {value}")


def _own_costs(given: object, problem: Problem, place: str) -> Floats:
    def position_of(name: object) -> int | None:
        position = problem._element_names.find(name)
        return position if position is not None and position < problem.listed else None

    costs = in_order(given, problem.elements[: problem.listed], position_of, place)
    if len(costs) != problem.listed:
        raise InputError(f"{place}: expected {problem.listed} costs, but found {len(costs)}")
    return np.array([as_number(cost, f"{place}[{i}]", "cost") for i, cost in enumerate(costs)])


def leaf_orders(leaf: Node, problem: Problem, place: str) -> tuple[Indices, Floats]:
    """The clients of `leaf` that order anything, sorted, and how much each orders in all."""
    where = f"{place}.quantities"
    if leaf.clients is None:
        raise InputError(f"{where}: only a leaf has quantities, one for each of its clients")
    names = as_clients(leaf.clients, problem, f"{place}.clients")
    clients = [problem.client_index(name, f"{place}.clients[{i}]") for i, name in enumerate(names)]
    first = {client: position for position, client in reversed(list(enumerate(clients)))}

    def position_of(name: object) -> int | None:
        return first.get(problem._client_names.find(name))  # type: ignore[arg-type]

    given = in_order(leaf.quantities, names, position_of, where, "quantity")
    if len(given) != len(names):
        raise InputError(f"{where}: {len(given)} are given for {len(names)} clients")
    amounts = [as_number(amount, f"{where}[{i}]", "quantity") for i, amount in enumerate(given)]
    wanted = [name for name, amount in zip(names, amounts, strict=True) if amount]
    ordering = client_indices(wanted, problem, f"{place}.clients")
    return ordering, np.bincount(np.array(clients, np.int64), amounts)[ordering].astype(float)


def as_clients(given: Any, problem: Problem, place: str) -> list[Any]:
    """The names in `given`. A mask or a Series of amounts is refused, or gets a warning."""
    names = as_members(given, place, "clients")
    if is_series(given) and len(given):
        index = given.index
        has_row_numbers = index.dtype.kind in "iu" and index.name is None
        is_column = has_row_numbers and (given.name is not None or index[0] == 0)
        if not is_column and all(label in problem._client_names for label in index):
            advice = "pass series.tolist() for its values, or series.index for its labels"
            if not all(name in problem._client_names for name in names):
                raise InputError(f"{place}: this Series has clients as its index; {advice}")
            if names != index.tolist():
                warn_of_input(f"{place}: the values of this Series are the clients; {advice}")
    elif isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "biuf":
        advice = "for a mask, pass the names at which it is true"
        if given.dtype.kind == "b" and len(given):
            raise InputError(f"{place}: expected the names of clients; {advice}")
        if len(given) > 2 and set(names) <= {0, 1}:
            warn_of_input(f"{place}: these zeros and ones are read as names; {advice}")
    return names


def client_indices(names: object, problem: Problem, place: str) -> Indices:
    """The positions of the clients `names`, sorted. Each must be one that can be served."""
    indices = set()
    for position, name in enumerate(as_clients(names, problem, place)):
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
        as_type(child, where, Node)
        values.append(as_number(child.probability, f"{where}.probability", "probability"))
    return as_distribution(values, f"{place}: the probabilities of its children")

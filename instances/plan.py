"""Plans, and the one checker that tests and prices them all."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.instance import Instance, as_instance
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.containers import as_members, is_frame
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_type, brief


@dataclass(frozen=True, repr=False)
class Plan(Described):
    """What is bought at each node of a scenario tree.

    Parameters
    ----------
    purchases : iterable of iterables of int
        For each node in preorder, the positions in `problem.elements` of what is bought there.

    Raises
    ------
    InputError
        If `purchases` holds names or masks.

    Examples
    --------
    >>> Plan([[0], [], [1, 2]])
    <Plan nodes: 3, purchases: 3, today: 1>
    """

    purchases: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        if isinstance(self.purchases, Mapping):
            raise InputError("plan: expected a list with an entry for every node, not a dict")
        nodes = enumerate(as_members(self.purchases, "plan", "purchases"))
        purchases = tuple(_as_positions(bought, node) for node, bought in nodes)
        object.__setattr__(self, "purchases", purchases)

    @staticmethod
    def from_masks(bought: Iterable[Mask]) -> Plan:
        """Make a plan from `bought`, which has a mask of the elements for each node in preorder.

        Numbers other than 0 and 1 count as true, with an `InputWarning`. A row that holds neither
        truth values nor numbers raises `InputError`.
        """
        rows = np.asarray(bought) if is_frame(bought) else bought
        return Plan(tuple(_true_positions(mask, node) for node, mask in enumerate(rows)))

    @staticmethod
    def from_names(
        instance: Instance, purchases: Iterable[Iterable[object]] | Mapping[int, Iterable[object]]
    ) -> Plan:
        """Make a plan for `instance` from the names of elements.

        `purchases` has a list for each node in preorder, or is a dict by the node's number, in
        which a node that buys nothing may be left out. An unknown node or name raises `InputError`.
        """
        nodes = range(len(as_instance(instance).tree))
        if isinstance(purchases, Mapping):
            for node in purchases:
                if node not in nodes:
                    raise InputError(f"plan: the nodes are 0 to {nodes[-1]}, not {brief(node)}")
            purchases = [purchases.get(node, ()) for node in nodes]
        positions = []
        for node, names in enumerate(as_members(purchases, "plan", "purchases")):
            place = f"plan[{node}]"
            listed = as_members(names, place, "elements")
            positions.append(tuple(instance.problem.element_index(n, place) for n in listed))
        plan = Plan(tuple(tuple(dict.fromkeys(bought)) for bought in positions))
        plan._nodes(instance)
        return plan

    def masks(self, instance: Instance) -> Iterator[Mask]:
        """Yield, for each node in preorder, the mask of the elements that are bought there.

        Raises `InputError` if the plan has other nodes or elements than `instance`.
        """
        self._nodes(instance)
        elements = len(instance.problem.costs)
        for node, purchases in enumerate(self.purchases):
            if purchases and not 0 <= min(purchases) <= max(purchases) < elements:
                place = instance.tree.place(node)
                raise InputError(f"{place}: the plan buys an element outside 0 to {elements - 1}")
            mask = np.zeros(elements, np.bool_)
            mask[list(purchases)] = True
            yield mask

    def bought(self, instance: Instance, node: int = 0) -> list[Hashable]:
        """The names of what is bought at `node`; by default at the root, which is today.

        Raises `InputError` if the plan is not for the tree of `instance`, or there is no such node.
        """
        nodes = self._nodes(instance)
        if not isinstance(node, numbers.Integral) or not -nodes <= node < nodes:
            raise InputError(f"node: expected 0 to {nodes - 1}, not {brief(node)}")
        return [instance.problem.elements[element] for element in self.purchases[node]]

    def _nodes(self, instance: Instance) -> int:
        nodes = len(as_instance(instance).tree)
        if len(self.purchases) != nodes:
            raise InputError(f"plan: it has {len(self.purchases)} nodes, but the tree has {nodes}")
        return nodes

    def _summary(self) -> Fields:
        counts = [len(bought) for bought in self.purchases]
        return [("nodes", len(counts)), ("purchases", sum(counts)), ("today", sum(counts[:1]))]


def _as_positions(bought: object, node: int) -> tuple[int, ...]:
    if type(bought) is tuple and set(map(type, bought)) <= {int}:
        return bought
    positions = as_members(bought, f"plan[{node}]", "positions of elements")
    for position in positions:
        if isinstance(position, bool) or not isinstance(position, numbers.Integral):
            raise InputError(
                f"plan[{node}]: expected positions of elements, not {brief(position)}; "
                "see Plan.from_names for names, and Plan.from_masks for masks"
            )
    return tuple(map(int, positions))


def _true_positions(given: Mask, node: int) -> tuple[int, ...]:
    mask = np.asarray(given)
    if mask.ndim == 0 or mask.dtype.kind not in "biuf":
        raise InputError(f"plan[{node}]: expected a mask of the elements, not {brief(given)}")
    if mask.dtype.kind != "b" and not np.isin(mask, (0, 1)).all():
        warn_of_input("plan: the masks hold numbers other than 0 and 1; all but 0 count as bought")
    return tuple(np.flatnonzero(mask).tolist())


@dataclass(frozen=True)
class Check:
    """What `check` finds.

    Attributes
    ----------
    feasible : bool
        Whether the clients of every leaf are served.
    cost : float
        The expected cost.
    stage_costs : tuple of float
        The part of `cost` that falls in each stage.
    fault : str or None
        The first reason why the plan is infeasible.

    Examples
    --------
    >>> from kstage.instances import Node, VertexCover
    >>> instance = Instance(VertexCover({1: 3, 2: 1}, [(1, 2)]), Node(clients=[(1, 2)]))
    >>> check(instance, Plan([[]])).fault
    'tree: the client (1, 2) is not served'
    """

    feasible: bool
    cost: float
    stage_costs: tuple[float, ...]
    fault: str | None


def check(instance: Instance, plan: Plan) -> Check:
    """Test that a plan serves the clients of every leaf, and price it.

    Parameters
    ----------
    instance : Instance
    plan : Plan

    Raises
    ------
    InputError
        If the plan has other nodes or elements than `instance`.

    Examples
    --------
    >>> from kstage.instances import Node, VertexCover
    >>> instance = Instance(VertexCover({1: 3, 2: 1}, [(1, 2)]), Node(clients=[(1, 2)]))
    >>> check(instance, Plan([[0]]))
    Check(feasible=True, cost=3.0, stage_costs=(3.0,), fault=None)
    """
    as_instance(instance)
    as_type(plan, "plan", Plan)
    costs, fault = check_many(instance, (mask[None] for mask in plan.masks(instance)), plans=1)
    return Check(fault is None, float(costs.sum()), tuple(costs[0].tolist()), fault)


def check_many(
    instance: Instance, purchases: Iterable[Mask], plans: int
) -> tuple[Floats, str | None]:
    """Check many plans at once: `purchases` yields a plans × elements mask for each node.

    Returns the costs (plans × stages) and the first fault.
    """
    problem, tree = instance.problem, instance.tree
    costs = np.zeros((plans, tree.stages))
    owned = np.zeros((tree.stages + 1, plans, len(problem.costs)), np.bool_)
    fault = None
    for node, bought in zip(range(len(tree)), purchases, strict=True):
        depth = tree.depth[node]
        np.bitwise_or(owned[depth], bought, out=owned[depth + 1])
        plan, element = np.divmod(np.flatnonzero(bought), max(1, bought.shape[1]))
        spent = np.bincount(plan, instance.prices(node)[element], minlength=plans)
        costs[:, depth] += instance.weights[node] * spent
        if fault is None and bought[:, instance.on_sale(node) :].any():
            fault = f"{tree.place(node)}: a final connection is bought before the leaf"
        if fault is None and tree.is_leaf[node]:
            fault = unserved(instance, node, owned[depth + 1])
    return costs, fault


def unserved(instance: Instance, leaf: int, owned: Mask) -> str | None:
    """Name a client of `leaf` that some row of `owned` fails to serve."""
    clients = instance.tree.clients[leaf]
    served = instance.problem.served(owned, clients)
    if served.all():
        return None
    name = instance.problem.clients[clients[served.all(axis=0).argmin()]]
    return f"{instance.tree.place(leaf)}: the client {brief(name)} is not served"

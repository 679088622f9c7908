"""Plans, and the one checker that tests and prices them all."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kstage.instances.arrays import Floats, Mask
from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.values import brief


@dataclass(frozen=True)
class Plan:
    """The elements, by index, that are bought at each tree node, in preorder."""

    purchases: tuple[tuple[int, ...], ...]

    @staticmethod
    def from_masks(bought: Iterable[Mask]) -> Plan:
        return Plan(tuple(tuple(np.flatnonzero(mask).tolist()) for mask in bought))

    def masks(self, instance: Instance) -> Iterator[Mask]:
        """For each node, which elements are bought there."""
        nodes, elements = len(instance.tree), len(instance.problem.costs)
        if len(self.purchases) != nodes:
            raise InputError(f"plan: it has {len(self.purchases)} nodes, but the tree has {nodes}")
        for node, purchases in enumerate(self.purchases):
            if purchases and not 0 <= min(purchases) <= max(purchases) < elements:
                place = instance.tree.place(node)
                raise InputError(f"{place}: the plan buys an element outside 0 to {elements - 1}")
            mask = np.zeros(elements, np.bool_)
            mask[list(purchases)] = True
            yield mask

    def bought(self, instance: Instance, node: int = 0) -> list[Hashable]:
        """The names of what is bought at `node`; by default, what to buy today."""
        return [instance.problem.elements[element] for element in self.purchases[node]]


@dataclass(frozen=True)
class Check:
    """A plan's expected cost, and the first `fault` that makes it infeasible, if any."""

    feasible: bool
    cost: float
    stage_costs: tuple[float, ...]
    fault: str | None


def check(instance: Instance, plan: Plan) -> Check:
    """Test that `plan` serves the clients of every leaf, and price it."""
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

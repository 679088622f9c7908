"""Removing what a plan buys for nothing and does not need."""

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.support.arrays import Indices, Mask


def without_free_extras(instance: Instance, plan: Plan) -> Plan:
    """`plan` without the purchases that add nothing to its cost and that no leaf needs.

    The latest purchases go first, so that what is bought early stays where it is of use.
    """
    free = {}
    for node, purchases in enumerate(plan.purchases):
        if purchases:
            elements = np.array(purchases)
            elements = elements[instance.weights[node] * instance.prices(node)[elements] == 0]
            if len(elements):
                free[node] = elements
    if not free:
        return plan
    bought = np.array(list(plan.masks(instance)))
    for node in reversed(free):
        _drop(instance, bought, node, free[node])
    return Plan.from_masks(bought)


def _drop(instance: Instance, bought: Mask, node: int, elements: Indices) -> None:
    """Take as many of `elements` out of `bought[node]` as every leaf below can do without."""
    tree, problem = instance.tree, instance.problem
    bought[node, elements] = False
    leaves = [leaf for leaf in tree.leaves_below(node) if len(tree.clients[leaf])]
    others = [bought[tree.path(leaf)].any(axis=0) for leaf in leaves]
    kept = np.zeros(bought.shape[1], np.bool_)
    kept[elements] = True
    candidates = elements
    while len(candidates):
        # Row i lacks candidate i. One that is needed now is needed after any further removal.
        trials = np.tile(kept, (len(candidates), 1))
        trials[np.arange(len(candidates)), candidates] = False
        for leaf, owned in zip(leaves, others, strict=True):
            spare = problem.served(trials | owned, tree.clients[leaf]).all(axis=1)
            trials, candidates = trials[spare], candidates[spare]
            if not len(candidates):
                break
        # Bisect for the longest run of candidates that can go together. One alone can.
        low, high = min(1, len(candidates)), len(candidates)
        while low < high:
            middle = (low + high + 1) // 2
            trial = kept.copy()
            trial[candidates[:middle]] = False
            served = (
                problem.served((trial | owned)[None], tree.clients[leaf]).all()
                for leaf, owned in zip(leaves, others, strict=True)
            )
            low, high = (middle, high) if all(served) else (low, middle - 1)
        kept[candidates[:low]] = False
        candidates = candidates[low:]
    bought[node] |= kept

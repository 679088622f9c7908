"""Plans without a search: building one by the cost-sharing algorithm, and tidying one."""

from collections.abc import Callable, Iterator

import numpy as np

from kstage.instances import Instance, Plan, Problem
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import algorithm_for

#: What is not for sale is offered to the algorithm at this multiple of all other prices together.
_PROHIBITIVE = 1e3


def served_at(priced: PricedTree, stage: int, given: Mask | None = None) -> Mask:
    """The plan that waits until `stage`, counted from 0, and then serves all who may come."""
    rows = serving_purchases(priced.problem, priced.tree, priced.price.__getitem__, stage, given)
    return np.array(list(rows))


def serving_purchases(
    problem: Problem,
    tree: Tree,
    price_at: Callable[[int], Floats],
    stage: int,
    given: Mask | None = None,
) -> Iterator[Mask]:
    """Each node's purchases in turn, by the problem's cost-sharing algorithm, with no table.

    Each node buys its row of `given`. The nodes of `stage` then serve every client that may come
    below them, and each leaf serves those of its clients that are still unserved.
    """
    algorithm = algorithm_for(problem)
    owned = np.zeros((tree.stages + 1, len(problem.costs)), np.bool_)
    for node, depth in enumerate(tree.depth.tolist()):
        bought = np.zeros(owned.shape[1], np.bool_) if given is None else given[node].copy()
        held = owned[depth] | bought
        is_short = tree.is_leaf[node] and not problem.served(held[None], tree.clients[node]).all()
        if is_short or (depth == stage and not tree.is_leaf[node]):
            price = price_at(node)
            for_sale = np.isfinite(price)
            if not for_sale.all():
                # What is sold only later counts at what all the leaves below would pay for it.
                later = sum(map(price_at, tree.leaves_below(node).tolist()))
                price = np.where(for_sale, price, later)
                known = np.isfinite(price)
                price[~known] = _PROHIBITIVE * price[known].sum() + 1e-300
            solution = algorithm.solve(np.where(held, 0.0, price), tree.possible_clients(node))
            bought[list(solution.purchases)] = True
            bought &= ~held & (for_sale | tree.is_leaf[node]) | (held & ~owned[depth])
        owned[depth + 1] = owned[depth] | bought
        yield bought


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

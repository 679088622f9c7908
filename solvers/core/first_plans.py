"""Plans that need no search: the cost-sharing algorithm, run at one stage and at the leaves."""

from collections.abc import Callable, Iterator

import numpy as np

from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Mask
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
    """Each node's purchases in turn, with the problem's cost-sharing algorithm and no table.

    The nodes of `stage` serve all who may come, and a leaf serves whom that and `given` leave.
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

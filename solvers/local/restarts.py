"""Ways to a plan far from the current one: Lagrangian prices, a rebuild, or a sample of leaves."""

from functools import cached_property

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import Usage, fit_shares, usage
from kstage.solvers.local.moves import TIE_BREAK
from kstage.solvers.local.sweeping import OWNED, Sweeper

#: A rebuilt node serves the clients whose urgency passes a random threshold below this.
_MOST_URGENT = 0.9
#: Each price at a rebuilt node is lowered at random by up to this fraction.
_NOISE = 0.2
#: The `sharing` of each sweep after a subtree is rebuilt.
_SETTLING = (0.6, TIE_BREAK)
#: The subgradient step η in the first sweep.
_FIRST_STEP = 0.5
#: η falls linearly to this in the last sweep.
_LAST_STEP = 0.15
#: A share that is used grows by η · (share + _LEAST_SHARE · price), so that none stays at 0.
_LEAST_SHARE = 0.01


def subgradient(sweeper: Sweeper, state: Usage, sweeps: int) -> None:
    """Split each price among the leaves, and shift it to those that use the element.

    This is a subgradient method on the Lagrangian dual (Leitner, Ljubić, Luipersbeck and Sinnl
    2018). Marginal prices take over towards the end.
    """
    leaves, shares = sweeper.leaves(), sweeper.price.copy()
    least = _LEAST_SHARE * sweeper.price
    for sweep in range(sweeps):
        progress = sweep / sweeps
        marginal = max(0.0, 2 * progress - 1)
        fit_shares(sweeper.tree, sweeper.price, shares)
        sweeper.sweep(state, leaves, marginal=marginal, full=1 - marginal, given=shares)
        step = _FIRST_STEP + (_LAST_STEP - _FIRST_STEP) * progress
        used = np.flatnonzero(state.use)
        shares.flat[used] += step * (shares.flat[used] + least.flat[used])


def sample_tree(sweeper: Sweeper, size: int) -> tuple[PricedTree, Indices]:
    """The root with `size` random children that stand for all of them, and those nodes."""
    tree = sweeper.tree
    children = np.sort(sweeper.rng.choice(tree.children(0), size, replace=False))
    subtrees = (np.arange(child, tree.end[child]) for child in children.tolist())
    nodes = np.concatenate([[0], *subtrees])
    parent = np.searchsorted(nodes, tree.parent[nodes])
    parent[0] = -1
    sample = Tree(parent, [tree.clients[node] for node in nodes])
    price = sweeper.price[nodes]
    price[1:] *= sweeper.mass[tree.leaves].sum() / sweeper.mass[nodes[sample.leaves]].sum()
    return PricedTree(sweeper.priced.problem, sample, price), nodes


class Rebuilder:
    """Solves a subtree from the top down: each inner node serves its most urgent clients."""

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper

    @cached_property
    def _ahead(self) -> Floats:
        """What an element costs at or below a node, if all leaves there want it."""
        price = self._sweeper.price
        all_wanted = usage(self._sweeper.tree, price, np.ones(price.shape, np.bool_))
        return np.asarray(np.minimum(price, all_wanted.later))

    @cached_property
    def _demand(self) -> tuple[list[Indices], list[Floats]]:
        sweeper = self._sweeper
        return _urgency(sweeper.tree, sweeper.price[:, : sweeper.priced.problem.listed].sum(axis=1))

    def rebuild(self, state: Usage, top: int, forced: bool = False) -> float:
        """Returns the change in cost. Unless it is `forced`, a worse result is undone."""
        sweeper, tree = self._sweeper, self._sweeper.tree
        below, above = slice(top, tree.end[top]), tree.path(top)[:-1]
        saved = state.use[below].copy(), state.later[below].copy(), state.later[above]
        leaves = sweeper.leaves(top)
        prices = self.prices(state, top, sweeper.inherited(state, top))
        change = sweeper.follow(state, leaves, prices)
        for sharing in _SETTLING:
            change += sweeper.sweep(state, leaves, sweeper.every_element, sharing=sharing)
        if change <= 0 or forced:
            return change
        state.use[below], state.later[below], state.later[above] = saved
        return 0.0

    def prices(self, state: Usage, top: int, owned: Mask, buys: bool = True) -> Floats:
        """The leaves' prices once each inner node has bought, `top` itself only if it `buys`."""
        sweeper, tree = self._sweeper, self._sweeper.tree
        threshold = _MOST_URGENT * sweeper.rng.random()
        below = slice(top, tree.end[top])
        held = np.empty(state.use.shape, np.bool_)
        held[below] = owned
        for node in top + np.flatnonzero(~tree.is_leaf[below])[0 if buys else 1 :]:
            clients, urgency = self._demand
            urgent = clients[node][urgency[node] > threshold]
            offer = self._ahead[node] * np.where(held[node], OWNED, 1.0)
            offer *= 1 - _NOISE * sweeper.rng.random(len(offer))
            current = state.use[sweeper.leaves(node)[0]]
            held[node : tree.end[node]] |= sweeper.solve(offer, urgent, current)
        prices = np.empty(state.use.shape)
        prices[below] = sweeper.price[below] * np.where(held[below], OWNED, 1.0)
        return prices


def _urgency(tree: Tree, weight: Floats) -> tuple[list[Indices], list[Floats]]:
    """Each node's possible clients, and the cost of serving each later over that of serving it now.

    Serving one at a node is taken to cost that node's `weight`.
    """
    clients = [np.array(own, np.int64) for own in tree.clients]
    later = [np.full(len(own), price) for own, price in zip(clients, weight, strict=True)]
    for node in np.flatnonzero(~tree.is_leaf)[::-1]:
        children = tree.children(node)
        clients[node], which = np.unique(
            np.concatenate([clients[child] for child in children]), return_inverse=True
        )
        costs = np.concatenate([np.minimum(later[child], weight[child]) for child in children])
        later[node] = np.bincount(which, costs)
    return clients, [cost / (price or 1.0) for cost, price in zip(later, weight, strict=True)]

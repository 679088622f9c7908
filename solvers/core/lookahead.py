"""Two-stage views of a tree, in which everything is known once the next stage begins."""

from collections.abc import Sequence

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree


def unit_prices(instance: Instance) -> Floats:
    """What each element costs at each node once that is reached, inflation included."""
    return PricedTree.of(instance, instance.price_level).price


def chances_below(tree: ScenarioTree, node: int) -> Floats:
    """The probability of each leaf below `node`, given that `node` is reached."""
    ahead = tree.subtree(node)
    return ahead.reach[ahead.leaves]


def least_later_prices(tree: Tree, unit: Floats, node: int) -> Floats:
    """For each leaf below `node`, each element's least price on the way, after `node`."""
    least = unit[node : tree.end[node]].copy()
    for below in range(node + 1, tree.end[node]):
        if tree.parent[below] != node:
            least[below - node] = np.minimum(unit[below], least[tree.parent[below] - node])
    return least[tree.leaves_below(node) - node]


def two_stage(
    problem: Problem, now: Floats, later: Floats, clients: Sequence[Indices]
) -> PricedTree:
    """One leaf for each of `clients`, with its row of `later` as weighted prices."""
    tree = Tree([-1] + [0] * len(clients), [np.empty(0, np.int64), *clients])
    return PricedTree(problem, tree, np.vstack((now, later)))

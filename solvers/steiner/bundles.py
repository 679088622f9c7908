"""Bundles: sets of leaves whose clients are served as one, with the tree nodes above them.

What the nodes of a bundle buy connects all its clients to the root. That says more than its leaves
do one by one, most of all where the root buys for many rare clients.

A *layer* of bundles is dealt from the root down, and a child is in a fraction q of its parent's
bundles. With r the ratio of the child's prices to its parent's, and R the sum of r over its
siblings and itself,  q = r · R^(density − 1).  At density 1, a bundle is the sample that boosted
sampling draws at the root. At density 0, it is one leaf.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, group_by
from kstage.instances.tree import Tree

#: For each layer: its density, and the fraction of each price that it starts with.
_LAYERS = (1.0, 0.5), (0.85, 0.3), (0.7, 0.2)
#: A layer has enough bundles for a typical leaf to be in this many.
_COVERINGS = 4
#: A layer has at least this many bundles.
_FEWEST_BUNDLES = 8
#: A node is in no more bundles than its prices can pay for, but for this fraction of one.
_OVERDRAFT = 0.1


class Bundles(NamedTuple):
    """Tree node n is in the bundles `member[start[n]:start[n + 1]]`."""

    start: Indices
    member: Indices
    #: By bundle: its leaves, and the fraction of the root's prices that it starts with.
    leaves: list[Indices]
    fraction: Floats

    def of(self, node: int) -> Indices:
        return self.member[self.start[node] : self.start[node + 1]]

    @staticmethod
    def dealt(tree: Tree, weight: Floats) -> Bundles:
        """`weight` is a positive measure of each node's prices."""
        weight, rng = capped(tree, weight), np.random.default_rng(0)
        layers: list[list[Indices]] = []
        fractions: list[float] = []
        for density, fraction in _LAYERS:
            reach = _reach(tree, weight, density)
            count = int(_COVERINGS * len(tree.leaves) / reach[tree.leaves].sum())
            count = max(count, _FEWEST_BUNDLES)
            is_last = count >= len(tree.leaves)
            layer = _paths(tree) if is_last else _deal(tree, weight, reach, count, rng)
            layers.append([len(fractions) + own for own in layer])
            shares = weight[tree.leaves] if is_last else np.ones(count)
            fractions += (fraction * shares / shares.sum()).tolist()
            if is_last:
                break
        members = [np.concatenate(own) for own in zip(*layers, strict=True)]
        sizes, member = [len(own) for own in members], np.concatenate(members)
        node = np.arange(len(tree)).repeat(sizes)
        first, order = group_by(member, len(fractions))
        leaves = [own[tree.is_leaf[own]] for own in np.split(node[order], first[1:-1])]
        return Bundles(np.cumsum([0, *sizes]), member, leaves, np.array(fractions) / sum(fractions))


def capped(tree: Tree, weight: Floats) -> Floats:
    """The least `weight` on each node's path, as a fraction of the root's."""
    least = weight / weight[0]
    for node, parent in enumerate(tree.parent[1:].tolist(), 1):
        least[node] = min(least[node], least[parent])
    return least


def _reach(tree: Tree, weight: Floats, density: float) -> Floats:
    """The fraction of a layer's bundles that each node is to be in."""
    parent = tree.parent[1:]
    ratio = weight[1:] / weight[parent]
    total = np.bincount(parent, ratio)[parent]
    return tree.along_paths(np.append(1.0, ratio * np.maximum(total, 1.0) ** (density - 1)))


def _paths(tree: Tree) -> list[Indices]:
    """For each node, its bundles in a layer that has one for each leaf."""
    first, end = tree.leaves.searchsorted((np.arange(len(tree)), tree.end))
    return [np.arange(*span) for span in zip(first, end, strict=True)]


def _deal(
    tree: Tree, weight: Floats, reach: Floats, count: int, rng: np.random.Generator
) -> list[Indices]:
    """For each node, its bundles. Siblings take turns at their parent's, so as to share few."""
    wanted = np.maximum(count * reach, 1) + rng.random(len(tree))
    wanted = np.minimum(wanted, count * weight + _OVERDRAFT).astype(np.int64)
    members = [np.arange(count)] * len(tree)
    for node in np.flatnonzero(~tree.is_leaf).tolist():
        deck = rng.permutation(members[node])
        for child in rng.permutation(tree.children(node)).tolist():
            members[child], deck = deck[: wanted[child]], np.roll(deck, -wanted[child])
    return members

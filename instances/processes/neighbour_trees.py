"""A scenario tree that keeps every observed history, and gives it the futures of its neighbours."""

from collections.abc import Callable

import numpy as np

from kstage.instances.processes.base import History, Signal
from kstage.instances.scenarios import Node
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import TREE_NODES


def neighbour_tree(
    probabilities: Floats,
    distances: Callable[[History], Floats],
    next_signal: Callable[[History, int], Signal],
    neighbours: int,
    rng: np.random.Generator,
) -> Node:
    """A node knows its own clients exactly, and goes on as each of its nearest paths does.

    `distances` are from a history to each path. `next_signal` is what a path reveals after it.
    """
    nodes = 1

    def children(history: History) -> list[Node]:
        nonlocal nodes
        weights: dict[Signal, float] = {}
        for path in _nearest(probabilities, distances(history), neighbours, rng).tolist():
            signal = next_signal(history, path)
            weights[signal] = weights.get(signal, 0.0) + probabilities[path]
        nodes += len(weights)
        TREE_NODES.enforce(nodes, "tree", "use fewer neighbours, or a branching")
        total = sum(weights.values())
        return [
            Node(
                probability=weight / total,
                inflation=signal.inflation,
                clients=signal.clients,
                quantities=None if signal.clients is None else signal.quantities,
                children=children((*history, signal)) if signal.clients is None else None,
            )
            for signal, weight in weights.items()
        ]

    return Node(children=children(()))


def _nearest(
    probabilities: Floats, distances: Floats, count: int, rng: np.random.Generator
) -> Indices:
    """All paths that share a history, and the nearest others up to `count`. Ties fall at random."""
    possible = rng.permutation(np.flatnonzero(probabilities))
    distances = distances[possible]
    count = max(count, int(np.count_nonzero(distances == 0)))
    return np.sort(possible[np.argsort(distances, kind="stable")[:count]])

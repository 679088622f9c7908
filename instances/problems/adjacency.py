"""Graphs and connections as arrays, in the form that kernels read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kstage.instances.support.arrays import Indices, Mask, group_by


class Graph(NamedTuple):
    """Edge e has the arcs 2e and 2e + 1, and arc a runs from `tail[a]` to `tail[a ^ 1]`.

    The arcs that leave vertex v are `arcs[start[v]:start[v + 1]]`. The root is vertex 0.
    """

    tail: Indices
    start: Indices
    arcs: Indices

    @staticmethod
    def from_ends(ends: Indices, vertices: int) -> Graph:
        """The graph whose edge e joins the two vertices in row e of `ends`."""
        tail = ends.ravel()
        return Graph(tail, *group_by(tail, vertices))


class Links(NamedTuple):
    """Client j has the connections `start[j]` to `start[j + 1]`; c leads to `facility[c]`.

    As an element, connection c has the index `facilities + c`.
    """

    facilities: int
    start: Indices
    facility: Indices


def first_of_trees(graph: Graph, edges: Mask) -> Indices:
    """For each vertex, the lowest vertex of its component in the subgraph of `edges`."""
    first = np.arange(len(graph.start) - 1)
    ends = graph.tail.reshape(-1, 2)[edges]
    while True:
        low, high = first[ends].min(axis=1), first[ends].max(axis=1)
        if (low == high).all():
            return first
        np.minimum.at(first, high, low)
        while (first[first] != first).any():
            first = first[first]

"""A subgraph without its dead ends, and with each chain of vertices of degree 2 as one edge."""

import numpy as np

from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.arrays import Mask
from kstage.instances.tree import Tree
from kstage.solvers.core.incumbent import Core


def contracted(problem: SteinerTree, tree: Tree, wanted: Mask) -> Core:
    """The `wanted` edges must connect every leaf's clients to the root."""
    ends, vertices = problem.ends, len(problem.vertices)
    is_terminal = np.zeros(vertices, np.bool_)
    is_terminal[0] = is_terminal[tree.possible_clients(0)] = True
    is_attached = first_of_trees(problem.graph, wanted)[ends[:, 0]] == 0
    edges = np.flatnonzero(wanted & is_attached & (ends[:, 0] != ends[:, 1]))
    while True:
        degree = np.bincount(ends[edges].ravel(), minlength=vertices)
        is_dead = ((degree == 1) & ~is_terminal)[ends[edges]].any(axis=1)
        if not is_dead.any():
            break
        edges = edges[~is_dead]
    # The two edges at a vertex of degree 2 belong to one chain.
    arcs = Graph.from_ends(ends[edges], vertices)
    is_inside = (degree == 2) & ~is_terminal
    pairs = arcs.arcs[arcs.start[:-1][is_inside, None] + np.arange(2)] >> 1
    first = first_of_trees(Graph.from_ends(pairs, len(edges)), np.ones(len(pairs), np.bool_))
    chain = np.unique(first, return_inverse=True)[1]
    outer = np.flatnonzero(~is_inside[arcs.tail])
    tips = arcs.tail[outer[chain[outer >> 1].argsort(kind="stable")]].reshape(-1, 2)
    costs = np.bincount(chain, problem.costs[edges])
    small = SteinerTree(0, zip(*tips.T.tolist(), costs.tolist(), strict=True))
    renamed = np.zeros(vertices, np.int64)
    renamed[np.array(small.vertices)] = np.arange(len(small.vertices))
    position = np.full(len(wanted), -1)
    position[edges] = chain
    return Core(small, Tree(tree.parent, [np.sort(renamed[own]) for own in tree.clients]), position)

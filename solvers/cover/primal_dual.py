"""Result 5: Bar-Yehuda and Even's algorithm for vertex cover, on a whole scenario tree.

docs/concepts/results.md has the proof.
"""

from typing import cast

import numpy as np

from kstage.instances import Instance, Plan, VertexCover
from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.core.duality import DualProof, listed_prices


def proof(instance: Instance) -> DualProof:
    return DualProof("Result 5", factor=2.0)


def primal_dual(instance: Instance) -> tuple[Plan, float]:
    """Result 5. Returns the plan and the sum of the duals."""
    tree, ends = instance.tree, cast(VertexCover, instance.problem).ends
    slack = listed_prices(instance)
    dual = 0.0
    for leaf in tree.leaves.tolist():
        dual += _raise_duals(slack, np.array(tree.path(leaf)), ends, tree.clients[leaf])
    owned = slack == 0
    for node in range(1, len(tree)):
        owned[node] |= owned[tree.parent[node]]
    owned[1:] &= ~owned[tree.parent[1:]]
    return Plan.from_masks(owned), dual


@kernel
def _raise_duals(slack: Floats, path: Indices, ends: Indices, edges: Indices) -> float:
    """Raise the dual of each of a leaf's `edges` until an end has no slack at a node of `path`."""
    total = 0.0
    for edge in edges:
        u, v = ends[edge, 0], ends[edge, 1]
        dual = np.inf
        for node in path:
            dual = min(dual, slack[node, u], slack[node, v])
        for node in path:
            slack[node, u] -= dual
            if v != u:
                slack[node, v] -= dual
        total += dual
    return total

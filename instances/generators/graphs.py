"""A problem on a bare graph, with defaults for what the graph does not say."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.limits import ITEMS
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.graphs import check_graph
from kstage.instances.problems.steiner import SteinerTree

if TYPE_CHECKING:
    import networkx as nx

KINDS = (SteinerTree.kind, FacilityLocation.kind, VertexCover.kind)


def problem_on(graph: nx.Graph, kind: str, rng: np.random.Generator) -> Problem:
    import networkx as nx

    check_graph(graph)
    if not graph.number_of_edges():
        raise InputError("graph: it has no edges")
    if kind == VertexCover.kind:
        return VertexCover.from_graph(graph)
    if kind == FacilityLocation.kind:
        return _facility_location(graph, rng)
    largest = max(nx.connected_components(graph), key=len)
    root = max((node for node in graph if node in largest), key=lambda node: graph.degree[node])
    return SteinerTree.from_graph(graph, root)


def facility_count(nodes: int) -> int:
    """How many of a graph's nodes are facilities. Too many connections are refused."""
    count = min(max(nodes // 3, 2), 2 * math.isqrt(nodes), nodes)
    ITEMS.enforce(count * nodes, "connections of clients to facilities", "use a smaller graph")
    return count


def _facility_location(graph: nx.Graph, rng: np.random.Generator) -> FacilityLocation:
    """Distances are shortest paths, so metric. Opening costs about as much as a connection."""
    nodes = list(graph)
    chosen = np.sort(rng.choice(len(nodes), facility_count(len(nodes)), replace=False))
    sites = [nodes[position] for position in chosen]
    distances = FacilityLocation.from_graph(graph, dict.fromkeys(sites, 0.0)).costs[len(sites) :]
    costs = (distances.mean() or 1.0) * rng.uniform(0.75, 2.0, len(sites))
    rounded = [float(f"{cost:.2g}") for cost in costs]
    return FacilityLocation.from_graph(graph, dict(zip(sites, rounded, strict=True)))

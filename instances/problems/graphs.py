"""Checks on NetworkX graphs, where they enter the API."""

from __future__ import annotations

from typing import TYPE_CHECKING

from kstage.instances.errors import InputError
from kstage.instances.values import as_name

if TYPE_CHECKING:
    import networkx as nx


def check_graph(graph: nx.Graph) -> None:
    """Refuse a graph that would change its meaning on the way in."""
    if graph.is_directed():
        raise InputError("graph: it is directed; pass graph.to_undirected()")
    if len({as_name(node, "graph") for node in graph}) < len(graph):
        raise InputError("graph: two nodes have the same text; relabel one of them")

"""How a problem describes itself to the plots, the generators and the hunt."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kstage.instances.errors import InputError
from kstage.instances.support.arrays import Floats, Indices


class Diagram:
    """A problem as a graph. Plots draw on it, and `lift` finds nearby clients in it.

    Vertices are known by their positions in `names`.

    Parameters
    ----------
    names : sequence
        The label of each vertex.
    edges : array_like
        A pair of vertices for each edge.
    elements, clients : array_like
        Where each element and each client of the problem lies: a vertex, or a pair of vertices
        for a line between them. Among pairs, (v, v) is the vertex v.
    lengths : array_like, optional
        The length of each edge; 1 by default.
    points : array_like, optional
        (x, y) for each vertex, or NaN where it is unknown. By default the graph is laid out.
    root : int, optional
        A vertex to mark with a star.
    show_edges : bool
        Whether to draw the edges on which nothing is bought.

    Raises
    ------
    InputError
        If an array has the wrong shape, or names a vertex that does not exist.

    Examples
    --------
    >>> Diagram(["shop", "ann", "bo"], [(0, 1), (0, 2)], elements=[0], clients=[1, 2]).clients
    array([[1, 1],
           [2, 2]])
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        edges: ArrayLike,
        *,
        elements: ArrayLike,
        clients: ArrayLike,
        lengths: ArrayLike | None = None,
        points: ArrayLike | None = None,
        root: int | None = None,
        show_edges: bool = True,
    ) -> None:
        self.names = list(names)
        self.edges = self._pairs(edges, "edges")
        self.elements = self._pairs(elements, "elements")
        self.clients = self._pairs(clients, "clients")
        self.lengths = _filled(lengths, 1.0, (len(self.edges),), "lengths")
        self.points = _filled(points, np.nan, (len(self.names), 2), "points")
        self.root = root
        self.show_edges = show_edges

    def _pairs(self, given: ArrayLike, place: str) -> Indices:
        pairs = np.asarray(given, np.int64)
        if pairs.ndim == 1:
            pairs = np.column_stack((pairs, pairs))
        if pairs.shape[1:] != (2,) or ((pairs < 0) | (pairs >= len(self.names))).any():
            raise InputError(
                f"diagram: {place}: expected vertices from 0 to {len(self.names) - 1}, or pairs"
            )
        return pairs


def _filled(given: ArrayLike | None, default: float, shape: tuple[int, ...], place: str) -> Floats:
    values = np.full(shape, default) if given is None else np.asarray(given, np.float64)
    if values.shape != shape:
        raise InputError(f"diagram: {place}: expected the shape {shape}, not {values.shape}")
    return values


@dataclass(frozen=True, kw_only=True)
class SearchSpace:
    """Which moves the hunt makes on the small weighted graph that a problem is built on.

    Parameters
    ----------
    vertex_costs, edge_costs : bool
        Whether the problem reads the weights of vertices and of edges. At least one is true.
    clients : {"any", "vertices", "edges"}
        Whether clients are named as the graph's vertices, or as its edges. With "any", the
        i-th vertex stands for the problem's i-th client.
    rooted : bool
        Whether vertex 0 is a root, and never a client.
    optional_vertices : bool
        Whether a vertex may be free, or not for sale, which an infinite weight stands for.

    Examples
    --------
    >>> SearchSpace(edge_costs=False, clients="edges").vertex_costs  # as in vertex cover
    True
    """

    vertex_costs: bool = True
    edge_costs: bool = True
    clients: Literal["any", "vertices", "edges"] = "any"
    rooted: bool = False
    optional_vertices: bool = False

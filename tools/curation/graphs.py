"""The graphs of the pool. Each is connected, and has a whole `weight` on its edges and vertices."""

import math
from collections.abc import Callable
from functools import partial

import networkx as nx
import numpy as np

from kstage.instances.generators.families import FAMILIES

#: Nearly equal costs make near ties, which are hard for local search and for LP bounds alike.
_FLAT_COSTS = 100, 110
_VERTEX_COSTS = 5, 20
#: A city block's side, how far a crossing lies off the lattice, and the share of streets closed.
_BLOCK, _JITTER, _CLOSED = 100, 30, 0.2
#: The share of the blocks that a diagonal street crosses, and the period of the cheaper avenues.
_DIAGONALS, _AVENUE_PERIOD, _AVENUE_COST = 0.25, 4, 0.7
#: A chip's lattice points for each one that obstacles leave, and the distances between its tracks.
_CHIP_ROOM, _PITCHES = 1.25, (4, 12)
_DEGREE = 5


def _generated(family: str, size: int, rng: np.random.Generator) -> nx.Graph:
    lengths, points = FAMILIES[family](size, rng)
    graph: nx.Graph = nx.Graph()
    graph.add_weighted_edges_from((u, v, length) for (u, v), length in lengths.items())
    nx.set_node_attributes(graph, dict(enumerate(points or ())), "pos")
    return graph


def _street(size: int, rng: np.random.Generator) -> nx.Graph:
    """A distorted lattice with avenues, some diagonal streets and some dead ends."""
    side = round(math.sqrt(size))
    graph = nx.grid_2d_graph(side, side)
    for x, y in np.ndindex(side - 1, side - 1):
        if rng.random() < _DIAGONALS:
            graph.add_edge((x, y), (x + 1, y + 1))
    edges = list(graph.edges)
    for position in rng.permutation(len(edges))[: int(_CLOSED * len(edges))]:
        graph.remove_edge(*edges[position])
        if not nx.has_path(graph, *edges[position]):
            graph.add_edge(*edges[position])
    for crossing, data in graph.nodes(data=True):
        data["pos"] = (_BLOCK * np.array(crossing) + rng.integers(-_JITTER, _JITTER, 2)).tolist()
    for u, v, data in graph.edges(data=True):
        is_avenue = any(a == b and a % _AVENUE_PERIOD == 1 for a, b in zip(u, v, strict=True))
        length = math.dist(graph.nodes[u]["pos"], graph.nodes[v]["pos"])
        data["weight"] = round(length * (_AVENUE_COST if is_avenue else 1))
    return graph


def _vlsi(size: int, rng: np.random.Generator) -> nx.Graph:
    """Unevenly spaced tracks with rectilinear lengths, around rectangular obstacles."""
    side = round(math.sqrt(_CHIP_ROOM * size))
    graph = nx.grid_2d_graph(side, side)
    across, down = rng.integers(*_PITCHES, (2, side)).cumsum(axis=1).tolist()
    for (x, y), data in graph.nodes(data=True):
        data["pos"] = [across[x], down[y]]
    for u, v, data in graph.edges(data=True):
        data["weight"] = round(math.dist(graph.nodes[u]["pos"], graph.nodes[v]["pos"]))
    while len(graph) > size:
        x, y = rng.integers(side, size=2).tolist()
        width, height = rng.integers(1, 3, 2).tolist()
        rest = graph.copy()
        rest.remove_nodes_from((x + i, y + j) for i, j in np.ndindex(width, height))
        if nx.is_connected(rest):
            graph = rest
    return graph


def _cube(size: int, rng: np.random.Generator) -> nx.Graph:
    """The hypercube of the nearest size."""
    return _flat(nx.hypercube_graph(round(math.log2(size))), rng)


def _regular(size: int, rng: np.random.Generator) -> nx.Graph:
    """A random graph in which every vertex has the same degree."""
    while True:
        graph = nx.random_regular_graph(_DEGREE, size + size % 2, seed=int(rng.integers(2**31)))
        if nx.is_connected(graph):
            return _flat(graph, rng)


def _real(build: Callable[[], nx.Graph], size: int, rng: np.random.Generator) -> nx.Graph:
    """Only the topology is real: a weight in these graphs is a strength of tie, and no cost."""
    return _flat(nx.Graph(build().edges), rng)


def _flat(graph: nx.Graph, rng: np.random.Generator) -> nx.Graph:
    for *_, data in (*graph.nodes(data=True), *graph.edges(data=True)):
        data["weight"] = int(rng.integers(*_FLAT_COSTS, endpoint=True))
    return graph


_BUILDERS: dict[str, Callable[[int, np.random.Generator], nx.Graph]] = {
    "random": partial(_generated, "random"),
    "geometric": partial(_generated, "geometric"),
    "grid": partial(_generated, "grid"),
    "street": _street,
    "vlsi": _vlsi,
    "cube": _cube,
    "regular": _regular,
    "karate": partial(_real, nx.karate_club_graph),
    "lesmis": partial(_real, nx.les_miserables_graph),
    "davis": partial(_real, nx.davis_southern_women_graph),
    "florentine": partial(_real, nx.florentine_families_graph),
}


def graph_of(family: str, size: int, rng: np.random.Generator) -> nx.Graph:
    """A graph on the vertices 0, 1, …: about `size` of them, unless it is a real one."""
    graph = nx.convert_node_labels_to_integers(_BUILDERS[family](size, rng), ordering="sorted")
    for _, data in graph.nodes(data=True):
        data.setdefault("weight", int(rng.integers(*_VERTEX_COSTS, endpoint=True)))
    return graph

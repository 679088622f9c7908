"""The candidates for the library: for each problem and tier, a Latin hypercube of features."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from kstage.instances import FacilityLocation, Instance, Problem, SteinerTree, VertexCover
from kstage.instances.library.entries import library_entries
from kstage.instances.support.arrays import Indices
from tools.curation.graphs import graph_of
from tools.curation.trees import TreeRecipe, grow

#: The problem, and the clients that may appear.
Posed = tuple[Problem, Indices]

#: By regime of inflation, the share of the possible clients at a leaf. Where prices rise steeply,
#: waiting pays only for clients that are rare.
_TURNOUTS = {"low": 0.5, "frac": 0.35, "two": 0.3, "high": 0.15, "corr": 0.35, "costs": 0.4}
#: A Steiner instance has at most so many possible clients, or a quarter of its vertices if more.
_TERMINALS = 24
#: A facility costs as much as so many edges of mean length.
_OPENING_COSTS = 2.5, 2.75
_GENERATED = "random", "geometric", "grid", "street", "vlsi", "cube", "regular"


@dataclass(frozen=True)
class Candidate:
    """An instance, the tier that it was made for, and how it was made."""

    instance: Instance
    tier: str | None
    family: str
    inflation: str
    ragged: bool


class _Design(NamedTuple):
    """How many candidates each problem has in a tier, and the values of their features."""

    candidates: int
    families: Sequence[str]
    #: By k.
    branching: dict[int, int]
    #: By the problem's abbreviation.
    sizes: dict[str, Sequence[int]]


#: A title starts with the tier, and seeds the design.
_DESIGNS = {
    "small": _Design(
        candidates=30,
        families=(*_GENERATED, "karate", "davis", "florentine"),
        branching={2: 8, 3: 3, 4: 2, 5: 2, 6: 2},
        sizes={"st": (12, 16, 20), "fl": (24, 32, 40), "vc": (20, 25, 30)},
    ),
    "medium": _Design(
        candidates=55,
        families=(*_GENERATED, "regular", "street", "lesmis"),
        branching={2: 20, 3: 5, 4: 3, 5: 2, 6: 2},
        sizes={"st": (50, 64, 80), "fl": (80, 100, 120), "vc": (50, 64, 80)},
    ),
    "large": _Design(
        candidates=5,
        families=("street", "vlsi", "regular", "cube", "regular"),
        branching={2: 60, 3: 8, 4: 4, 5: 3, 6: 3},
        sizes={"st": (200, 250), "fl": (250, 300), "vc": (250, 300)},
    ),
    # Smaller graphs, on which the LP bounds are weak.
    "large, compact": _Design(
        candidates=2,
        families=("regular", "lesmis"),
        branching={3: 8, 6: 3},
        sizes={"st": (100,), "fl": (160,), "vc": (100,)},
    ),
}


def _steiner_tree(graph: nx.Graph, rng: np.random.Generator) -> Posed:
    count = max(min(len(graph) // 2, _TERMINALS), len(graph) // 4)
    # The root is the problem's first client.
    pool = rng.permutation(np.arange(1, len(graph)))[:count]
    return SteinerTree.on_graph(graph, "weight", rng), pool


def _facility_location(graph: nx.Graph, rng: np.random.Generator) -> Posed:
    """Half of the vertices are sites and the others clients, at the graph's distances."""
    halves = np.array_split(rng.permutation(list(graph)), 2)
    sites, clients = (np.sort(half).tolist() for half in halves)
    mean_length = graph.size("weight") / graph.size()
    opening = {site: round(mean_length * rng.uniform(*_OPENING_COSTS)) for site in sites}
    lengths = dict(nx.all_pairs_dijkstra_path_length(graph))
    distances = {client: {site: lengths[client][site] for site in sites} for client in clients}
    points = nx.get_node_attributes(graph, "pos") or None
    return FacilityLocation(opening, distances, coordinates=points), np.arange(len(clients))


def _vertex_cover(graph: nx.Graph, rng: np.random.Generator) -> Posed:
    return VertexCover.from_graph(graph), np.arange(graph.size())


_PROBLEMS: dict[str, Callable[[nx.Graph, np.random.Generator], Posed]] = {
    "st": _steiner_tree,
    "fl": _facility_location,
    "vc": _vertex_cover,
}


def pool() -> list[Candidate]:
    """All candidates. Of two that would have one name, the first is kept."""
    named: dict[str, Candidate] = {}
    for design in _DESIGNS:
        for problem in _PROBLEMS:
            for candidate in _candidates(design, problem):
                named.setdefault(candidate.instance.name, candidate)
    return list(named.values())


def ladder() -> list[Candidate]:
    """The eleven instances that the speed targets are stated on. They are older than the pool."""
    entries = [entry for entry in library_entries() if entry.family == "ladder"]
    return [Candidate(each.load(), None, each.family, each.inflation, False) for each in entries]


def _candidates(title: str, problem: str) -> Iterator[Candidate]:
    design = _DESIGNS[title]
    tier = title.partition(",")[0]
    rng = np.random.default_rng(zlib.crc32(f"{title} {problem}".encode()))

    def column(values: Sequence[Any]) -> list[Any]:
        """Each value equally often, in random order."""
        return [values[row % len(values)] for row in rng.permutation(design.candidates)]

    families = column(design.families)
    sizes = column(design.sizes[problem])
    stages = column(list(design.branching))
    inflations = column(list(_TURNOUTS))
    ragged = column((False, False, True))
    regional = column((False, False, True))
    for row, stream in enumerate(rng.spawn(design.candidates)):
        recipe = TreeRecipe(
            stages=stages[row],
            branching=design.branching[stages[row]],
            inflation=inflations[row],
            ragged=ragged[row],
            regional=regional[row],
            turnout=_TURNOUTS[inflations[row]],
        )
        graph = graph_of(families[row], sizes[row], stream)
        posed, clients = _PROBLEMS[problem](graph, stream)
        instance = Instance(posed, grow(recipe, posed, clients, stream))
        shape = f"k{instance.stages}-s{len(instance.tree.leaves)}"
        instance.name = f"{problem}-{families[row]}{len(graph)}-{shape}-{recipe.inflation}"
        yield Candidate(instance, tier, families[row], recipe.inflation, recipe.ragged)

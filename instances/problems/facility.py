"""Uncapacitated facility location, and its distances in dicts, data frames and files."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.problems.adjacency import Links
from kstage.instances.problems.base import MARGIN, Costs, HardCase, Problem, named_costs
from kstage.instances.problems.graphs import Distances, GraphData, Weight, shortest_distances
from kstage.instances.problems.views import (
    Coordinates,
    Diagram,
    Point,
    SearchSpace,
    as_coordinates,
    point_array,
    read_coordinates,
)
from kstage.instances.support.arrays import Floats, Indices, Mask, ranges
from kstage.instances.support.containers import as_items, as_members, is_frame
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.records import known_form, read_table, write_table
from kstage.instances.support.values import Name, Namer, as_number, brief, suggestion

if TYPE_CHECKING:
    import networkx as nx

#: The range of a generated facility's cost, in multiples of the mean distance.
_OPENING_COSTS = 0.75, 2.0


class FacilityLocation(Problem):
    """Buy facilities and connections so that each client is connected to an open facility.

    The elements are the facilities, then the connections, which are named (client, facility).

    Parameters
    ----------
    facilities : dict or Series
        The cost of opening each facility, by name.
    distances : dict of dicts, or DataFrame
        `distances[client][facility]` is the cost of that connection. A pair that is left out
        cannot be connected. A frame has the clients on one axis and the facilities on the other.
    connections : {"inflated", "final"}
        With "final" a connection is paid once, at the leaf, without inflation.
    coordinates : dict, optional
        (x, y) by the name of a facility or a client, for plots.
    client_coordinates : dict, optional
        (x, y) for clients that have the name of a facility, but lie elsewhere.
    quantities : dict or Series, optional
        By client, how much it orders whenever it comes: a positive factor on the cost of each of
        its connections. A client that is left out has 1. `Node` has quantities by scenario.

    Raises
    ------
    InputError
        If a facility is unknown, or a cost is negative or not finite.

    Examples
    --------
    >>> FacilityLocation({"north": 8, "south": 5}, {"ada": {"north": 1, "south": 7}}).elements
    ['north', 'south', ('ada', 'north'), ('ada', 'south')]
    """

    kind = "facility-location"
    search_space = SearchSpace(clients="vertices", optional_vertices=True)

    def __init__(
        self,
        facilities: Costs,
        distances: Mapping[Any, Costs],
        connections: str = "inflated",
        *,
        coordinates: Coordinates | None = None,
        client_coordinates: Coordinates | None = None,
        quantities: Costs | None = None,
    ) -> None:
        if connections not in ("inflated", "final"):
            raise InputError(
                f"connections: expected 'inflated' or 'final', not {brief(connections)}"
            )
        name_of = Namer()
        opening = named_costs(facilities, "facilities", name_of)
        self.facilities = list(opening)
        position = {name: index for index, name in enumerate(opening)}
        rows = _as_distances(distances, position, name_of)
        names: list[Hashable] = list(opening)
        names += [(client, facility) for client, row in rows.items() for facility in row]
        costs = chain(opening.values(), *(row.values() for row in rows.values()))
        super().__init__(names, costs, list(rows))
        self.connections = connections
        self.listed = len(opening)
        self.deferred = connections == "final"
        start = np.cumsum([0, *map(len, rows.values())], dtype=np.int64)
        targets = [position[facility] for row in rows.values() for facility in row]
        self.links = Links(len(opening), start, np.array(targets, np.int64))
        #: Each client's quantity. `costs` include it, and `distances` do not.
        self.quantities: Floats = np.ones(len(rows))
        self._given_distances = self.costs[self.listed :]
        if quantities is not None:
            self._set_quantities(quantities)
        self.coordinates = as_coordinates(coordinates, [*opening, *rows], name_of)
        self.client_coordinates = as_coordinates(
            client_coordinates, rows, name_of, "client_coordinates"
        )

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        facilities: Costs,
        clients: Iterable[Hashable] | None = None,
        weight: Weight = "weight",
        connections: str = "inflated",
        *,
        coordinates: Coordinates | None = None,
        ignore_direction: bool = False,
    ) -> FacilityLocation:
        """Take the distances from shortest paths in a NetworkX `graph`.

        `facilities` has the opening costs by node, and `clients` are nodes; by default all.
        `connections` is as in the constructor. `weight`, `coordinates` and `ignore_direction` are
        as in `SteinerTree.from_graph`.
        """
        data = GraphData(graph, weight, ignore_direction)
        for node, _ in as_items(facilities, "facilities", "nodes to opening costs"):
            data.name(node, "facilities")
        opening = named_costs(facilities, "facilities", data.name_of)
        if clients is None:
            clients = list(graph)
        elif isinstance(clients, str):  # one node, or nodes of one letter each, as in NetworkX
            clients = [clients] if clients in graph else list(clients)
        names = [data.name(node, "clients") for node in as_members(clients, "clients", "clients")]
        problem = cls(opening, shortest_distances(data.edge_costs(), opening, names), connections)
        problem.coordinates = data.coordinates(coordinates, {*opening, *names})
        return problem

    @property
    def distances(self) -> Floats:
        """The cost of each connection for one unit of quantity."""
        costs, given = self.costs[self.listed :], self._given_distances
        quantity = self.quantities.repeat(np.diff(self.links.start))
        return np.where(given * quantity == costs, given, costs / quantity)

    def _set_quantities(self, quantities: Costs) -> None:
        for name, amount in as_items(quantities, "quantities", "clients to quantities"):
            place = f"quantities[{brief(name)}]"
            if not (number := as_number(amount, place, "quantity")):
                raise InputError(f"{place}: 0 is no demand; leave this client out of the scenarios")
            self.quantities[self.client_index(name, "quantities")] = number
        costs = self.costs.copy()
        with np.errstate(over="ignore"):
            self._weigh(costs, np.arange(len(self.clients)), self.quantities)
        if not np.isfinite(costs).all():
            raise InputError("quantities: a quantity times a distance is not a finite number")
        costs.flags.writeable = False
        self.costs = costs

    def _weigh(self, prices: NDArray[Any], clients: Indices, quantities: NDArray[Any]) -> None:
        first, end = self.links.start[clients], self.links.start[clients + 1]
        prices[self.listed + ranges(first, end)] *= quantities.repeat(end - first, axis=0)

    def served(self, owned: Mask, clients: Indices) -> Mask:
        from kstage.instances.problems.reach import connected

        return connected(self.links, np.ascontiguousarray(owned), clients)

    @cached_property
    def servable(self) -> Mask:
        """As in `Problem`, but without loading Numba."""
        if type(self).served is not FacilityLocation.served:
            return super().servable
        return np.diff(self.links.start) > 0

    def to_record(self) -> dict[str, Any]:
        names = [self.facilities[target] for target in self.links.facility.tolist()]
        links = list(zip(names, self.distances.tolist(), strict=True))
        orders = zip(self.clients, self.quantities.tolist(), strict=True)
        quantities = {client: quantity for client, quantity in orders if quantity != 1}
        rows = (dict(links[first:last]) for first, last in pairwise(self.links.start.tolist()))
        opening = dict(zip(self.facilities, self.costs[: self.listed].tolist(), strict=True))
        return {
            **({"connections": self.connections} if self.deferred else {}),
            "facilities": opening,
            "distances": dict(zip(self.clients, rows, strict=True)),
            **({"quantities": quantities} if quantities else {}),
        }

    @classmethod
    def on_graph(
        cls, graph: nx.Graph, weight: Weight, rng: np.random.Generator
    ) -> FacilityLocation:
        data = GraphData(graph, weight)
        nodes = list(data.names.values())
        chosen = np.sort(rng.choice(len(nodes), _facility_count(len(nodes)), replace=False))
        sites = [nodes[position] for position in chosen]
        distances = shortest_distances(data.edge_costs(), sites, nodes)
        mean = np.mean([distance for row in distances.values() for distance in row.values()])
        costs = (mean or 1.0) * rng.uniform(*_OPENING_COSTS, len(sites))
        opening = {site: float(f"{cost:.2g}") for site, cost in zip(sites, costs, strict=True)}
        problem = cls(opening, distances)
        problem.coordinates = data.coordinates(None, distances)
        return problem

    def diagram(self) -> Diagram:
        sites = np.arange(self.listed)
        clients = self.listed + np.arange(len(self.clients))
        edges = np.column_stack((clients.repeat(np.diff(self.links.start)), self.links.facility))
        client_points = point_array(self.clients, self.coordinates | self.client_coordinates)
        return Diagram(
            [*self.facilities, *self.clients],
            edges,
            elements=np.vstack((np.column_stack((sites, sites)), edges)),
            clients=clients,
            lengths=self.distances,
            points=np.vstack((point_array(self.facilities, self.coordinates), client_points)),
            show_edges=False,
        )

    @classmethod
    def _from_file(cls, record: dict[str, Any], leaves: list[list[Any]]) -> FacilityLocation:
        facilities = read_table(record["facilities"], "facilities", (), "cost")
        distances = _read_distances(record["distances"], facilities, chain.from_iterable(leaves))
        for clients in leaves:
            clients[:] = [known_form(client, distances) for client in clients]
        quantities = read_table(record.get("quantities", {}), "quantities", distances, "quantity")
        return cls(
            facilities,
            distances,
            record.get("connections", "inflated"),
            coordinates=read_coordinates(record, {*facilities, *distances}),
            client_coordinates=read_coordinates(record, distances, "client_coordinates"),
            quantities={known_form(name, distances): q for name, q in quantities.items()} or None,
        )

    def _to_file(self, clients: Iterable[Hashable]) -> dict[str, Any]:
        record = self.to_record()
        if "quantities" in record:
            record["quantities"] = write_table(record["quantities"], self.clients)
        return record | {
            "facilities": write_table(record["facilities"], ()),
            "distances": _write_distances(record["distances"], record["facilities"], clients),
        }

    def _client_quantities(self) -> Floats:
        return self.quantities

    def _coordinate_tables(self) -> dict[str, Mapping[Any, Point]]:
        return {"coordinates": self.coordinates, "client_coordinates": self.client_coordinates}

    @classmethod
    def _check_size(cls, vertices: int) -> None:
        _facility_count(vertices)

    @classmethod
    def _on_sketch(
        cls, prices: Mapping[int, float], lengths: Mapping[Any, float], clients: Sequence[Any]
    ) -> FacilityLocation:
        """Distances are shortest paths, and so always metric."""
        sites = [vertex for vertex, price in prices.items() if price < math.inf]
        edges = ((u, v, length) for (u, v), length in lengths.items())
        distances = {
            client: {f"f{site}": float(f"{distance:.12g}") for site, distance in row.items()}
            for client, row in shortest_distances(edges, sites, clients).items()
        }
        return cls({f"f{site}": prices[site] for site in sites}, distances)

    @classmethod
    def _hard_case(cls, size: int) -> HardCase:
        """A free facility keeps a nearly free one shut, so each client travels 3 instead of 1.

        All lie on a line. The client midway never comes: it sets the two facilities 2 apart.
        """
        crowd = [f"c{number}" for number in range(1, size + 1)]
        distances = {client: {"near": 1.0, "decoy": 3.0} for client in crowd}
        distances["midway"] = {"near": 1.0, "decoy": 1.0}
        return "decoy", cls({"near": size * MARGIN, "decoy": 0.0}, distances), crowd

    def _structure(self) -> tuple[Indices, ...]:
        return self.links.start, self.links.facility

    def _element_words(self, element: int) -> tuple[str, tuple[Hashable, ...]]:
        name = self.elements[element]
        return ("connection", name) if isinstance(name, tuple) else ("facility", (name,))

    def _element_in_plan(self, name: object, place: str) -> int:
        if isinstance(name, list) and len(name) == 2:
            client = known_form(name[0], self._client_names)
            return self.element_index([client, known_form(name[1], self._element_names)], place)
        return self.element_index(known_form(name, self._element_names), place)


def _facility_count(nodes: int) -> int:
    """How many of a bare graph's nodes are facilities. Too many connections are refused."""
    count = min(max(nodes // 3, 2), 2 * math.isqrt(nodes), nodes)
    ITEMS.enforce(count * nodes, "connections of clients to facilities", "use a smaller graph")
    return count


def _as_distances(given: Any, facilities: Collection[Name], name_of: Namer) -> Distances:
    """A checked copy of a dict of dicts, or of a frame of clients and `facilities`."""
    if is_frame(given):
        rows = _frame_rows(given, facilities, name_of)
    elif getattr(given, "ndim", None) == 2:
        raise InputError(
            "distances: a matrix has no names; "
            "pass pandas.DataFrame(matrix, index=clients, columns=facilities)"
        )
    else:
        rows = as_items(given, "distances", "clients to their distances by facility")
    distances: Distances = {}
    for client, row in name_of.table(rows, "distances").items():
        place = f"distances[{brief(client)}]"
        try:
            distances[client] = named_costs(row, place, name_of)
        except InputError as error:
            hint = "; leave out a pair that cannot be connected" * ("finite" in str(error))
            raise InputError(f"{error}{hint}") from None
        for facility in distances[client]:
            if facility not in facilities:
                hint = suggestion(facility, facilities)
                raise InputError(f"{place}: {brief(facility)} is not a facility{hint}")
    return distances


def _frame_rows(frame: Any, facilities: Collection[Name], name_of: Namer) -> list[tuple[Any, Any]]:
    """The facilities may be the columns or the index. An empty cell is no connection."""
    in_columns, in_index = (
        all(name_of(label, "distances") in facilities for label in labels)
        for labels in (frame.columns, frame.index)
    )
    if in_columns and in_index and not frame.equals(frame.T):
        raise InputError(
            "distances: both the index and the columns could be the facilities; pass "
            "frame.to_dict('index') if the rows are clients, or else frame.to_dict()"
        )
    if in_index and not in_columns:
        frame = frame.T
    if not frame.columns.is_unique:
        raise InputError("distances: a facility stands twice")
    if empty := int(frame.isna().to_numpy().sum()):
        warn_of_input(f"distances: {empty:,} empty cells are pairs that cannot be connected")
    return [(client, row.dropna()) for client, row in frame.iterrows()]


def _read_distances(
    value: object, facilities: Collection[Name], uses: Iterable[object]
) -> Distances:
    """The key `distances` of a file, whose tree writes the clients as in `uses`."""
    distances = read_table(value, "distances", uses, "distances")
    for client, row in distances.items():
        place = f"distances[{brief(client)}]"
        row = read_table(row, place, (), "cost")
        distances[client] = {known_form(facility, facilities): row[facility] for facility in row}
        if len(distances[client]) < len(row):
            raise InputError(f"{place}: a facility stands twice, as a number and as a string")
    return distances


def _write_distances(
    distances: Distances, facilities: Collection[Name], uses: Iterable[object]
) -> object:
    """The inverse of `_read_distances`."""
    keys_suffice = all(known_form(str(name), facilities) == name for name in facilities)

    def written(row: dict[Name, float]) -> object:
        return {str(name): row[name] for name in row} if keys_suffice else list(row.items())

    return write_table({client: written(row) for client, row in distances.items()}, uses)

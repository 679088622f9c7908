"""The distances of facility location, in dicts, data frames, graphs and files."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.problems.base import named_costs
from kstage.instances.support.containers import as_items, is_frame
from kstage.instances.support.records import known_form, read_table, write_table
from kstage.instances.support.values import Name, Namer, brief, suggestion

#: For each client, its distance to each facility that it can be connected to.
Distances = dict[Name, dict[Name, float]]


def as_distances(given: Any, facilities: Collection[Name], name_of: Namer) -> Distances:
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
    for key, row in rows:
        client = name_of(key, "distances")
        if client in distances:
            raise InputError(f"distances: two clients have the same name, {brief(client)}")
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


def shortest_distances(
    edges: Iterable[tuple[Name, Name, float]], facilities: Collection[Name], clients: Iterable[Name]
) -> Distances:
    """The lengths of shortest paths. A client has no distance to a facility it cannot reach."""
    import networkx as nx

    graph: nx.Graph = nx.Graph()
    graph.add_nodes_from(facilities)
    for u, v, length in edges:
        if not graph.has_edge(u, v) or length < graph[u][v]["weight"]:
            graph.add_edge(u, v, weight=length)
    distances: Distances = {client: {} for client in clients}
    for facility in facilities:
        lengths = nx.single_source_dijkstra_path_length(graph, facility)
        for client in distances.keys() & lengths.keys():
            distances[client][facility] = lengths[client]
    return distances


def read_distances(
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


def write_distances(
    distances: Distances, facilities: Collection[Name], uses: Iterable[object]
) -> object:
    """The inverse of `read_distances`."""
    keys_suffice = all(known_form(str(name), facilities) == name for name in facilities)

    def written(row: dict[Name, float]) -> object:
        return {str(name): row[name] for name in row} if keys_suffice else list(row.items())

    return write_table({client: written(row) for client, row in distances.items()}, uses)

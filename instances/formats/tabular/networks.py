"""Each problem from its tables."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.tabular import layouts
from kstage.instances.formats.tabular.checks import (
    check_known,
    check_names,
    check_outlier,
    check_sums,
    unique_names,
)
from kstage.instances.formats.tabular.demand import Demand
from kstage.instances.formats.tabular.distances import read_distances
from kstage.instances.formats.tabular.geometry import Points, note_distances, read_points
from kstage.instances.formats.tabular.sources import Sources
from kstage.instances.formats.tabular.table import Table, cell_as_name
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.distances import Distances, shortest_distances
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import Name, as_number, brief, listed, suggestion


@dataclass(frozen=True)
class Network:
    """A problem, and what its table of scenarios needs to know of the other tables."""

    problem: Problem
    #: In vertex cover, each edge by the name that its table gives it.
    aliases: Mapping[Any, Hashable] = field(default_factory=dict)
    #: The customers whose quantity is 0. They are no part of the problem.
    without_demand: Collection[Name] = ()


def _steiner_tree(sources: Sources, demand: Demand | None, options: Mapping[str, Any]) -> Network:
    table = sources.table(layouts.LABELLED_EDGES)
    ends = _ends(table)
    vertices = dict.fromkeys(end for edge in ends for end in edge)
    points = Points()
    if "vertices" in sources:
        listing = sources.table(layouts.VERTICES)
        names = unique_names(listing, "vertex")
        points = read_points(listing, names)
        _note_isolated(listing, names, vertices)
    if "cost" in table:
        lengths = _lengths(table, ends)
    elif points.by_name:
        check_known(table, ("from", "to"), points.by_name, "a vertex with coordinates")
        note_distances([listing], [points])
        tails, heads = zip(*ends, strict=True)
        lengths = points.distances(points.array(tails), points.array(heads)).tolist()
    else:
        raise InputError(f"{_no_lengths(table)}, or else vertices with coordinates (--vertices)")
    rate = _rate(options)
    edges = [(u, v, rate * length) for (u, v), length in zip(ends, lengths, strict=True)]
    root = _root(options.get("root"), vertices, demand)
    problem = SteinerTree(root, edges, coordinates=points.of(vertices))
    return Network(_labelled(problem, table))


def _root(given: object, vertices: Mapping[Name, None], demand: Demand | None) -> Hashable:
    if given is not None:
        root = cell_as_name(given, "root")
        if root not in vertices:
            raise InputError(f"root: no edge ends at {brief(root)}{suggestion(root, vertices)}")
        return root
    for client in demand.in_every_scenario() if demand else ():
        if client in vertices:
            warn_of_input(
                f"root: none is given, so it is {brief(client)}, a client in every scenario"
            )
            return client
    raise InputError("root: name the vertex that clients are joined to (--root)")


def _vertex_cover(sources: Sources, demand: Demand | None, options: Mapping[str, Any]) -> Network:
    table = sources.table(layouts.NAMED_EDGES)
    edges = _ends(table)
    for row in [row for row, (u, v) in enumerate(edges) if u == v][:1]:
        table.warn(
            table.at(row, "to"), "this loop is kept as an edge, which only its vertex covers"
        )
    is_named = demand is not None and "edge" in table and "client" in demand.table
    aliases = dict(zip(unique_names(table, "edge"), edges, strict=True)) if is_named else {}
    costs = dict.fromkeys((end for edge in edges for end in edge), 1.0)
    if "vertices" not in sources:
        table.notes.append("each vertex costs 1, since there is no table of --vertices")
        return Network(VertexCover(costs, edges), aliases)
    listing = sources.table(layouts.PRICED_VERTICES)
    names = unique_names(listing, "vertex")
    points = read_points(listing, names)
    _note_isolated(listing, names, costs)
    if "cost" not in listing:
        cause = f"there is no column 'cost', so each vertex costs 1; {listing.advice('cost')}"
        listing.warn(listing.place, cause)
        return Network(VertexCover(costs, edges, coordinates=points.of(costs)), aliases)
    costs = dict(zip(names, listing.numbers("cost"), strict=True))
    check_known(table, ("from", "to"), costs, "in the table of vertices")
    problem = VertexCover(costs, edges, coordinates=points.of(costs))
    return Network(_labelled(problem, listing), aliases)


def _facility_location(
    sources: Sources, demand: Demand | None, options: Mapping[str, Any]
) -> Network:
    if "distances" in sources and "edges" in sources:
        raise InputError("distances: give these or edges to measure them along, not both")
    is_direct = "distances" not in sources and "edges" not in sources
    table, sites = _sites(sources, options.get("site_cost"))
    site_points = read_points(table, list(sites), needed=is_direct)
    listing = sources.table(layouts.CUSTOMERS) if is_direct or "customers" in sources else None
    customers = unique_names(listing, "customer") if listing else []
    points = read_points(listing, customers, needed=is_direct) if listing else Points()
    if (
        listing
        and points.by_name
        and site_points.by_name
        and points.on_earth != site_points.on_earth
    ):
        plane = table if points.on_earth else listing
        raise InputError(
            f"{plane.place}: sites and customers must both have 'x' and 'y', or both "
            f"'latitude' and 'longitude'; {plane.advice(*layouts.SPHERE)}"
        )

    if listing and is_direct:
        note_distances([table, listing], [site_points, points])
        distances = _direct_distances(site_points, points)
    elif "distances" in sources:
        distances = read_distances(sources, sites, customers, demand.clients if demand else ())
    else:
        distances = _path_distances(sources.table(layouts.EDGES), table, listing)
    reached = {site for row in distances.values() for site in row}
    if unreached := [site for site in sites if site not in reached]:
        table.warn(table.place, f"no customer has a distance to {listed(unreached)}")
    quantities = _quantities(listing, customers)
    no_demand = {customer for customer, quantity in quantities.items() if not quantity}
    for customer in no_demand:
        del distances[customer], quantities[customer]
        points.by_name.pop(customer, None)
    rate = _rate(options)
    for row in distances.values():
        row.update({site: rate * distance for site, distance in row.items()})
    every = Points(points.by_name | site_points.by_name, points.on_earth or site_points.on_earth)
    problem = FacilityLocation(
        sites,
        distances,
        options.get("connections", "inflated"),
        coordinates=every.of(every.by_name),
        client_coordinates=points.of(sites),  # a customer may have a site's name, and lie elsewhere
        quantities=quantities or None,
    )
    return Network(_labelled(problem, table), without_demand=no_demand)


def _sites(sources: Sources, site_cost: object) -> tuple[Table, dict[Name, float]]:
    """The table of sites, and the opening cost of each."""
    if site_cost is None:
        table = sources.table(layouts.SITES)
        return table, dict(zip(unique_names(table, "site"), table.numbers("cost"), strict=True))
    cost = as_number(site_cost, "--site-cost", "cost")
    if sources.layout(layouts.SITES).chosen.get("cost"):
        raise InputError("--site-cost: give this or --column sites.cost, not both")
    table = sources.table(layouts.UNPRICED_SITES)
    table.notes.append(f"each site costs {cost:.15g} to open")
    return table, dict.fromkeys(unique_names(table, "site"), cost)


def _quantities(table: Table | None, customers: list[Name]) -> dict[Name, float]:
    if table is None or "quantity" not in table:
        return {}
    quantities = table.numbers("quantity")
    if not any(quantities):
        raise table.error(None, "quantity", "every quantity is 0")
    table.note_skipped(quantities, "the quantity is 0")
    return dict(zip(customers, quantities, strict=True))


def _direct_distances(sites: Points, customers: Points) -> Distances:
    ITEMS.enforce(len(sites.by_name) * len(customers.by_name), "sites × customers")
    matrix = sites.distances(
        customers.array(customers.by_name)[:, None], sites.array(sites.by_name)
    )
    return {
        customer: dict(zip(sites.by_name, row.tolist(), strict=True))
        for customer, row in zip(customers.by_name, matrix, strict=True)
    }


def _path_distances(edges: Table, sites: Table, customers: Table | None) -> Distances:
    """Shortest paths along `edges`. Without a table of customers, every vertex is one."""
    if "cost" not in edges:
        raise InputError(_no_lengths(edges))
    ends = _ends(edges)
    lengths = _lengths(edges, ends)
    vertices = dict.fromkeys(end for edge in ends for end in edge)
    check_known(sites, ("site",), vertices, "the end of an edge")
    if customers:
        check_known(customers, ("customer",), vertices, "the end of an edge")
    clients = customers.names("customer") if customers else list(vertices)
    ITEMS.enforce(len(sites) * len(clients), "sites × customers")
    everyone = "" if customers else "; every vertex is a customer"
    edges.notes.append(f"distances are shortest paths{everyone}")
    weighted = ((u, v, length) for (u, v), length in zip(ends, lengths, strict=True))
    return shortest_distances(weighted, sites.names("site"), clients)


def _ends(table: Table) -> list[tuple[Name, Name]]:
    columns = {column: table.names(column) for column in ("from", "to")}
    check_names(table, columns, "vertices")
    above = {name for names in columns.values() for name in names[:-1]}
    for column, names in columns.items():
        check_sums(table, column, names, known=above)
    return list(zip(*columns.values(), strict=True))


def _lengths(table: Table, ends: list[tuple[Name, Name]]) -> list[float]:
    """The costs of the edges. Two directions at different costs are a sign of one-way streets."""
    lengths = table.numbers("cost")
    check_outlier(table, lengths)
    shortest: dict[tuple[Name, Name], float] = {}
    for edge, length in zip(ends, lengths, strict=True):
        shortest[edge] = min(length, shortest.get(edge, length))
    for row, (u, v) in enumerate(ends):
        there, back = shortest[u, v], shortest.get((v, u))
        if back is not None and not math.isclose(there, back):
            table.warn(
                table.at(row, "cost"),
                f"{brief(u)} to {brief(v)} costs {there:g}, and the way back {back:g}; the model "
                "has no one-way streets, so the cheaper serves both ways",
            )
            break
    return lengths


def _no_lengths(table: Table) -> str:
    return f"{table.place}: the edges need a column 'cost'; {table.advice('cost')}"


def _note_isolated(table: Table, names: list[Name], ends: Collection[Name]) -> None:
    """Note the vertices that no edge has. If all are such, the wrong column may name them."""
    isolated = [name for name in names if name not in ends]
    if len(isolated) == len(names):
        cause = (
            f"no edge ends at any of these; if another column is meant, {table.advice('vertex')}"
        )
        table.warn(table.at(None, "vertex"), cause)
    elif isolated:
        table.notes.append(f"no edge ends at {listed(isolated)}")


def _labelled(problem: Problem, table: Table) -> Problem:
    """`problem`, with the labels of the table that has a row for each of its listed elements."""
    labels = table.labels()
    if any(label is not None for label in labels):
        problem._labels = labels
    return problem


def _rate(options: Mapping[str, Any]) -> float:
    return as_number(options.get("rate", 1.0), "rate", "rate")


@dataclass(frozen=True)
class Builder:
    """How a problem is made, and the tables and options that it takes."""

    build: Callable[[Sources, Demand | None, Mapping[str, Any]], Network]
    takes: tuple[str, ...]
    scenarios: layouts.Layout = layouts.SCENARIOS


BUILDERS = {
    SteinerTree.kind: Builder(_steiner_tree, ("edges", "vertices", "root", "rate")),
    FacilityLocation.kind: Builder(
        _facility_location,
        ("sites", "customers", "distances", "edges", "connections", "rate", "site_cost"),
        layouts.ORDERS,
    ),
    VertexCover.kind: Builder(_vertex_cover, ("edges", "vertices")),
}

"""Each problem from its tables, with distances from a table, along edges or between points."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.tabular import checks, layouts
from kstage.instances.formats.tabular.demand import Demand
from kstage.instances.formats.tabular.distances import read_distances
from kstage.instances.formats.tabular.layouts import PLANE, SPHERE
from kstage.instances.formats.tabular.sources import Sources
from kstage.instances.formats.tabular.table import Table, cell_as_name
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.graphs import Distances, shortest_distances
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.problems.views import Degrees, Points, point_array, points_of
from kstage.instances.support.arrays import Floats
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import Name, as_number, brief, listed, suggestion

_EARTH_RADIUS_KM = 6371.0088
#: Warn if swapping latitude and longitude brings two tables this many times nearer.
_SWAP_FACTOR = 5
_MOST_DEGREES = {"longitude": 360, "latitude": 90}

#: A problem, and the further names that its tables give to clients.
Network = tuple[Problem, Mapping[Any, Hashable]]


def _steiner_tree(
    sources: Sources, demand: Demand | None, root: Hashable = None, rate: float = 1.0
) -> Network:
    table = sources.table(layouts.LABELLED_EDGES)
    ends = _ends(table)
    vertices = dict.fromkeys(end for edge in ends for end in edge)
    points: Points = {}
    if "vertices" in sources:
        listing, _, points = _vertices(sources, layouts.VERTICES, vertices)
    if "cost" in table:
        lengths = _lengths(table, ends)
    elif points:
        checks.check_known(table, ("from", "to"), points, "a vertex with coordinates")
        _note_distances([listing], [points])
        tails, heads = zip(*ends, strict=True)
        places = point_array(tails, points), point_array(heads, points)
        lengths = _between(*places, isinstance(points, Degrees)).tolist()
    else:
        raise InputError(f"{_no_lengths(table)}, or else vertices with coordinates (--vertices)")
    rate = as_number(rate, "rate", "rate")
    edges = [(u, v, rate * length) for (u, v), length in zip(ends, lengths, strict=True)]
    problem = SteinerTree(
        _root(root, vertices, demand), edges, coordinates=points_of(vertices, points)
    )
    return _labelled(problem, table), {}


def _root(given: object, vertices: Mapping[Name, None], demand: Demand | None) -> Hashable:
    if given is not None:
        root = cell_as_name(given, "root")
        if root not in vertices:
            raise InputError(f"root: no edge ends at {brief(root)}{suggestion(root, vertices)}")
        return root
    for client in demand.in_every_scenario(demand.clients) if demand else ():
        if client in vertices:
            warn_of_input(
                f"root: none is given, so it is {brief(client)}, a client in every scenario"
            )
            return client
    raise InputError("root: name the vertex that clients are joined to (--root)")


def _vertex_cover(sources: Sources, demand: Demand | None) -> Network:
    table = sources.table(layouts.NAMED_EDGES)
    edges = _ends(table)
    for row in [row for row, (u, v) in enumerate(edges) if u == v][:1]:
        table.warn(
            table.at(row, "to"), "this loop is kept as an edge, which only its vertex covers"
        )
    is_named = demand is not None and "edge" in table and "client" in demand.table
    aliases = dict(zip(checks.unique_names(table, "edge"), edges, strict=True)) if is_named else {}
    costs = dict.fromkeys((end for edge in edges for end in edge), 1.0)
    if "vertices" not in sources:
        table.notes.append("each vertex costs 1, since there is no table of --vertices")
        return VertexCover(costs, edges), aliases
    listing, names, points = _vertices(sources, layouts.PRICED_VERTICES, costs)
    if "cost" not in listing:
        cause = f"there is no column 'cost', so each vertex costs 1; {listing.advice('cost')}"
        listing.warn(listing.place, cause)
        return VertexCover(costs, edges, coordinates=points_of(costs, points)), aliases
    costs = dict(zip(names, listing.numbers("cost"), strict=True))
    checks.check_known(table, ("from", "to"), costs, "in the table of vertices")
    return _labelled(
        VertexCover(costs, edges, coordinates=points_of(costs, points)), listing
    ), aliases


def _facility_location(
    sources: Sources,
    demand: Demand | None,
    connections: str = "inflated",
    rate: float = 1.0,
    site_cost: float | None = None,
) -> Network:
    if "distances" in sources and "edges" in sources:
        raise InputError("distances: give these or edges to measure them along, not both")
    is_direct = "distances" not in sources and "edges" not in sources
    table, sites = _sites(sources, site_cost)
    site_points = _read_points(table, list(sites), needed=is_direct)
    listing = sources.table(layouts.CUSTOMERS) if is_direct or "customers" in sources else None
    customers = checks.unique_names(listing, "customer") if listing else []
    points = _read_points(listing, customers, needed=is_direct) if listing else {}
    if listing and points and site_points and type(points) is not type(site_points):
        plane = table if isinstance(points, Degrees) else listing
        raise InputError(
            f"{plane.place}: sites and customers must both have 'x' and 'y', or both "
            f"'latitude' and 'longitude'; {plane.advice(*SPHERE)}"
        )

    if listing and is_direct:
        _note_distances([table, listing], [site_points, points])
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
        points.pop(customer, None)
    if demand:
        kept = [client not in no_demand for client in demand.clients]
        demand.retain(kept, "the customer's quantity is 0")
    rate = as_number(rate, "rate", "rate")
    for row in distances.values():
        row.update({site: rate * distance for site, distance in row.items()})
    on_earth = isinstance(points, Degrees) or isinstance(site_points, Degrees)
    problem = FacilityLocation(
        sites,
        distances,
        connections,
        coordinates=Degrees(points | site_points) if on_earth else points | site_points,
        client_coordinates=points_of(sites, points),  # a site's namesake may lie elsewhere
        quantities=quantities or None,
    )
    return _labelled(problem, table), {}


def _sites(sources: Sources, site_cost: object) -> tuple[Table, dict[Name, float]]:
    """The table of sites, and the opening cost of each."""
    if site_cost is None:
        table = sources.table(layouts.SITES)
        return table, dict(
            zip(checks.unique_names(table, "site"), table.numbers("cost"), strict=True)
        )
    cost = as_number(site_cost, "--site-cost", "cost")
    if sources.layout(layouts.SITES).chosen.get("cost"):
        raise InputError("--site-cost: give this or --column sites.cost, not both")
    table = sources.table(layouts.UNPRICED_SITES)
    table.notes.append(f"each site costs {cost:.15g} to open")
    return table, dict.fromkeys(checks.unique_names(table, "site"), cost)


def _quantities(table: Table | None, customers: list[Name]) -> dict[Name, float]:
    if table is None or "quantity" not in table:
        return {}
    quantities = table.numbers("quantity")
    if not any(quantities):
        raise table.error(None, "quantity", "every quantity is 0")
    table.note_skipped(quantities, "the quantity is 0")
    return dict(zip(customers, quantities, strict=True))


def _direct_distances(sites: Points, customers: Points) -> Distances:
    ITEMS.enforce(len(sites) * len(customers), "sites × customers")
    places = point_array(customers, customers)[:, None], point_array(sites, sites)
    matrix = _between(*places, isinstance(sites, Degrees))
    return {
        customer: dict(zip(sites, row.tolist(), strict=True))
        for customer, row in zip(customers, matrix, strict=True)
    }


def _path_distances(edges: Table, sites: Table, customers: Table | None) -> Distances:
    """Shortest paths along `edges`. Without a table of customers, every vertex is one."""
    if "cost" not in edges:
        raise InputError(_no_lengths(edges))
    ends = _ends(edges)
    lengths = _lengths(edges, ends)
    vertices = dict.fromkeys(end for edge in ends for end in edge)
    checks.check_known(sites, ("site",), vertices, "the end of an edge")
    if customers:
        checks.check_known(customers, ("customer",), vertices, "the end of an edge")
    clients = customers.names("customer") if customers else list(vertices)
    ITEMS.enforce(len(sites) * len(clients), "sites × customers")
    everyone = "" if customers else "; every vertex is a customer"
    edges.notes.append(f"distances are shortest paths{everyone}")
    weighted = ((u, v, length) for (u, v), length in zip(ends, lengths, strict=True))
    return shortest_distances(weighted, sites.names("site"), clients)


def _ends(table: Table) -> list[tuple[Name, Name]]:
    columns = {column: table.names(column) for column in ("from", "to")}
    checks.check_names(table, columns, "vertices")
    above = {name for names in columns.values() for name in names[:-1]}
    for column, names in columns.items():
        checks.check_sums(table, column, names, known=above)
    return list(zip(*columns.values(), strict=True))


def _lengths(table: Table, ends: list[tuple[Name, Name]]) -> list[float]:
    """The costs of the edges. Two directions at different costs are a sign of one-way streets."""
    lengths = table.numbers("cost")
    checks.check_outlier(table, lengths)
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


def _vertices(
    sources: Sources, layout: layouts.Layout, ends: Collection[Name]
) -> tuple[Table, list[Name], Points]:
    """The table of vertices, with its names and points. `ends` are those of the edges."""
    table = sources.table(layout)
    names = checks.unique_names(table, "vertex")
    points = _read_points(table, names)
    isolated = [name for name in names if name not in ends]
    if len(isolated) == len(names):
        cause = (
            f"no edge ends at any of these; if another column is meant, {table.advice('vertex')}"
        )
        table.warn(table.at(None, "vertex"), cause)
    elif isolated:
        table.notes.append(f"no edge ends at {listed(isolated)}")
    return table, names, points


def _labelled(problem: Problem, table: Table) -> Problem:
    """`problem`, with the labels of the table that has a row for each of its listed elements."""
    labels = table.labels()
    if any(label is not None for label in labels):
        problem._labels = labels
    return problem


def _between(first: Floats, second: Floats, on_earth: bool) -> Floats:
    """Straight lines, or great circles in kilometres. The last axis holds the coordinates."""
    if not on_earth:
        return np.asarray(np.linalg.norm(first - second, axis=-1))
    sines = np.sin(np.radians(first - second) / 2) ** 2
    cosines = np.cos(np.radians(first[..., 1])) * np.cos(np.radians(second[..., 1]))
    haversine = np.clip(sines[..., 1] + cosines * sines[..., 0], 0, 1)
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine)))


def _read_points(table: Table, names: list[Name], *, needed: bool = False) -> Points:
    """The point of each row. Unless they are `needed`, a row or the table may have none."""
    columns = tuple(column for column in (*PLANE, *SPHERE) if column in table)
    if not columns and not needed:
        return {}
    if set(columns) > set(SPHERE):
        columns = SPHERE  # the others are then named as ignored
    if columns not in (PLANE, SPHERE):
        kind = PLANE if set(columns) & set(PLANE) else SPHERE
        raise InputError(
            f"{table.place}: coordinates are either 'x' and 'y', or 'latitude' and 'longitude', "
            f"and the table has {', '.join(map(repr, columns)) or 'none'}; "
            f"{table.advice(*(role for role in kind if role not in table))}"
        )
    read = table.numbers if needed else table.optional_numbers
    points: Points = {}
    axes = [read(column, -math.inf) for column in columns]
    for row, (x, y) in enumerate(zip(*axes, strict=True)):
        if x is None and y is None:
            continue
        if x is None or y is None:
            raise table.error(row, columns[y is None], "the cell is empty")
        for column, value in zip(columns, (x, y), strict=True):
            if abs(value) > (limit := _MOST_DEGREES.get(column, math.inf)):
                title = table.sheet.title(table.positions[column])
                option = table.layout.option(PLANE[SPHERE.index(column)], title)
                cause = f"{value:g} is outside -{limit} to {limit} degrees"
                raise table.error(row, column, f"{cause}; for a plane, give {option}")
        points[names[row]] = x, y
    if columns == SPHERE and (0, 0) in points.values():
        others = np.array([point for point in points.values() if point != (0, 0)] or [(0, 0)])
        if (np.abs(others).min(axis=0) > np.ptp(others, axis=0)).any():
            row = names.index(next(name for name, point in points.items() if point == (0, 0)))
            cause = "this place is read as 0° N, 0° E, far from all others; is it missing?"
            table.warn(table.at(row, "latitude"), cause)
    return Degrees(points) if columns == SPHERE else points


def _note_distances(tables: Sequence[Table], points: Sequence[Points]) -> None:
    """Say how distances are measured, and warn if the plane's coordinates look like degrees."""
    if isinstance(points[0], Degrees):
        tables[0].notes.append("distances are great circles, in kilometres")
        first, last = (np.median([*each.values()], axis=0) for each in (points[0], points[-1]))
        if np.abs(first - last).sum() > 1 + _SWAP_FACTOR * np.abs(first - last[::-1]).sum():
            cause = f"these places are far from those of {tables[0].place}, unless one of the two"
            tables[-1].warn(tables[-1].place, f"{cause} has latitude and longitude swapped")
        return
    tables[0].notes.append("distances are straight lines, in the unit of x and y")
    every = np.array([point for each in points for point in each.values()])
    farthest = np.sort(np.abs(every).max(axis=0))
    # A region of the Earth lies far from the origin for its size. A user's own plane does not.
    is_remote = (np.abs(every).min(axis=0) > np.ptp(every, axis=0)).any()
    if is_remote and (farthest <= (90, 180)).all() and (every % 1).any():
        options = [
            table.layout.option(degrees, table.sheet.title(table.positions[axis]))
            for table in tables
            for axis, degrees in zip(PLANE, SPHERE, strict=True)
        ]
        cause = f"x and y are taken for a plane; if they are degrees, give {' '.join(options)}"
        tables[0].warn(tables[0].place, cause)


#: By problem: the function that builds it, and the tables and options that it takes.
BUILDERS: dict[str, tuple[Callable[..., Network], tuple[str, ...]]] = {
    SteinerTree.kind: (_steiner_tree, ("edges", "vertices", "root", "rate")),
    FacilityLocation.kind: (
        _facility_location,
        ("sites", "customers", "distances", "edges", "connections", "rate", "site_cost"),
    ),
    VertexCover.kind: (_vertex_cover, ("edges", "vertices")),
}

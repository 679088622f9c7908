"""Instances of a planner's size, each made from a seed."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

from kstage.instances import Instance, generate, import_tables
from kstage.instances.support.arrays import Floats, Indices

_INFLATION = 1.5
_TOWNS, _SITES, _CUSTOMERS = 12, 150, 1500
#: The corners of the country, and the deviation around a town, in latitude and longitude.
_SOUTH_WEST, _NORTH_EAST, _TOWN_RADIUS = (48, 7), (54, 14), np.array([0.3, 0.48])
_BLOCKS, _BLOCK_METRES, _MISSING_STREETS = 142, 67, 0.25
_HOMES, _DISTRICTS_A_SIDE = 500, 3
_FUTURES, _HOT_SPOTS = 40, 5
#: For stages 2 and 3: a home's chance to subscribe anywhere, and what a hot spot adds to that.
_BASE_CHANCE, _HOT_CHANCE = np.array([[0.01], [0.03]]), np.array([[0.2], [0.4]])
#: The real street networks, each with its number of possible subscribers.
TOWNS = {"cambridge": 150, "gold-coast": 400}


def depots(seed: int, connections: str, paths: int = 300) -> Instance:
    """Customers around towns. Each orders rarely, at a rate that drifts with the town's fortune."""
    rng = np.random.default_rng(seed)
    towns = rng.uniform(_SOUTH_WEST, _NORTH_EAST, (_TOWNS, 2))
    site_town, town = rng.integers(_TOWNS, size=_SITES), rng.integers(_TOWNS, size=_CUSTOMERS)
    sites = _places("site", rng.normal(towns[site_town], 4 / 3 * _TOWN_RADIUS))
    customers = _places("customer", rng.normal(towns[town], _TOWN_RADIUS))
    drift = rng.normal(0, 0.6, (paths, _TOWNS)) + rng.normal(0, 0.3, (2, paths, _TOWNS)).cumsum(0)
    chance = rng.beta(1, 9, _CUSTOMERS) * np.exp(drift)[..., town]
    early, late = rng.random(chance.shape) < chance
    return import_tables(
        "facility-location",
        sites=sites | {"cost": rng.integers(2000, 6000, _SITES).tolist()},
        customers=customers,
        scenarios=_orders(np.select([early, late], [2, 3]), np.arange(_CUSTOMERS), "customer-"),
        connections=connections,
        inflation=_INFLATION,
        branching=[5, None],
        name=f"depots-{connections}",
    )


def streets(seed: int, paths: int = 100) -> Instance:
    """A crooked lattice with gaps. Each path has its own rate of subscribers in each district."""
    rng = np.random.default_rng(seed)
    corner = np.arange(_BLOCKS**2).reshape(_BLOCKS, _BLOCKS)
    ends = np.vstack([np.c_[side[:-1].ravel(), side[1:].ravel()] for side in (corner, corner.T)])
    ends = ends[rng.random(len(ends)) >= _MISSING_STREETS]
    parts = map(sorted, nx.connected_components(nx.Graph(ends.tolist())))
    town = np.array(max(parts, key=len))
    ends = ends[np.isin(ends[:, 0], town)]
    block = np.column_stack(np.divmod(corner.ravel(), _BLOCKS))
    place = _BLOCK_METRES * rng.normal(block, 0.2)
    lengths = np.hypot(*(place[ends[:, 0]] - place[ends[:, 1]]).T).round(1)
    homes = rng.choice(town, _HOMES, replace=False)
    row, column = (block[homes] * _DISTRICTS_A_SIDE // _BLOCKS).T
    chance = rng.beta(1, 3, (paths, _DISTRICTS_A_SIDE, _DISTRICTS_A_SIDE))[:, row, column]
    stage = rng.integers(2, 4, chance.shape) * (rng.random(chance.shape) < chance)
    return import_tables(
        "steiner-tree",
        edges={"from": ends[:, 0].tolist(), "to": ends[:, 1].tolist(), "cost": lengths.tolist()},
        scenarios=_orders(stage, homes),
        root=str(town[np.hypot(*(block[town] - _BLOCKS / 2).T).argmin()]),
        inflation=_INFLATION,
        branching=[4, None],
        name="streets",
    )


def town(seed: int, name: str, data: Path) -> Instance:
    """Real streets, served from their middle. In each future, demand grows around one hot spot."""
    rng, folder = np.random.default_rng(seed), data / "streets"
    table = np.loadtxt(folder / f"{name}-vertices.csv", delimiter=",", skiprows=1)
    vertices, place = table[:, 0].astype(np.int64), table[:, 1:]
    root = np.hypot(*(place - np.median(place, axis=0)).T).argmin()
    homes = rng.choice(np.flatnonzero(vertices != vertices[root]), TOWNS[name], replace=False)
    spot = rng.choice(rng.choice(homes, _HOT_SPOTS, replace=False), _FUTURES)
    distance = np.linalg.norm(place[homes] - place[spot, None], axis=2)
    heat = np.exp(-((2 * distance / place.std(axis=0).mean()) ** 2))
    chance = _BASE_CHANCE[:, None] + _HOT_CHANCE[:, None] * heat
    early, late = rng.random(chance.shape) < chance
    return import_tables(
        "steiner-tree",
        edges=folder / f"{name}-edges.csv",
        scenarios=_orders(np.select([early, late], [2, 3]), vertices[homes]),
        root=str(vertices[root]),
        inflation=_INFLATION,
        branching=[5, None],
        name=name,
    )


def geometric(seed: int, problem: str, size: int, stages: int, branching: int) -> Instance:
    shape = {"size": size, "stages": stages, "branching": branching}
    return generate(problem, family="geometric", seed=seed, **shape)


def _places(role: str, degrees: Floats) -> dict[str, list]:
    names = [f"{role}-{number}" for number in range(len(degrees))]
    return {role: names, "latitude": degrees[:, 0].tolist(), "longitude": degrees[:, 1].tolist()}


def _orders(stage: Indices, clients: Indices, prefix: str = "") -> dict[str, list]:
    """`stage` is by path and client: when the client becomes known, or 0 if it never comes."""
    path, position = stage.nonzero()
    names = [f"{prefix}{client}" for client in clients[position]]
    return {"scenario": path.tolist(), "stage": stage[path, position].tolist(), "client": names}


_deep = partial(geometric, stages=8, branching=3)
#: Each takes a seed.
LARGE: dict[str, Callable[..., Instance]] = {
    "depots-final": partial(depots, connections="final"),
    "depots-inflated": partial(depots, connections="inflated"),
    "streets": streets,
    "wide-cover": partial(geometric, problem="vertex-cover", size=10_000, stages=3, branching=15),
    "deep-steiner": partial(_deep, problem="steiner-tree", size=200),
    "deep-facility": partial(_deep, problem="facility-location", size=200),
    "deep-cover": partial(_deep, problem="vertex-cover", size=500),
}

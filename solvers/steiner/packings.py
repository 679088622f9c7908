"""The Steiner rule of a certificate: a packing of cuts, potentials and in-degrees at one node."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.proof import Dual, Rule

#: Weights are written to this many decimals. A plan costs about 2 ** 18 in their unit.
_DECIMALS = 10


def cut_names(sets: Mask) -> list[str]:
    """Each row of `sets` as a hexadecimal number, in which vertex v is bit v."""
    packed = np.packbits(sets, axis=1, bitorder="little")
    return [format(int.from_bytes(bits.tobytes(), "little"), "x") for bits in packed]


def packing(
    node: int,
    cuts: Iterable[tuple[str, float]] = (),
    degrees: Iterable[tuple[int, float]] = (),
    potentials: Iterable[Floats] = (),
) -> Rule:
    """The rule at `node`, from weighted `cut_names`, weighted vertices, and potentials.

    A potential has a value for each vertex, such as its distance from the root under one client's
    multipliers, capped at that client's distance. Only differences matter, so its commonest value
    is subtracted and left out.
    """
    return "packing", int(node), _totals(cuts), _totals(degrees), [_sparse(p) for p in potentials]


def _totals(weights: Iterable[tuple[str | int, float]]) -> dict[str | int, float]:
    totals: dict[str | int, float] = defaultdict(float)
    for key, weight in weights:
        totals[key] += weight
    return {key: rounded for key, total in totals.items() if (rounded := round(total, _DECIMALS))}


def _sparse(potential: Floats) -> dict[int, float]:
    values, counts = np.unique(potential, return_counts=True)
    shifted = (np.asarray(potential, np.float64) - values[counts.argmax()]).round(_DECIMALS)
    vertices = np.flatnonzero(shifted)
    return dict(zip(vertices.tolist(), shifted[vertices].tolist(), strict=True))


class Cut(NamedTuple):
    """The reason of a row that says that an arc enters the set `name`."""

    node: int
    name: str


class Degree(NamedTuple):
    """The reason of a row that says that no more arcs enter `vertex` than its in-degree."""

    node: int
    vertex: int


def merge_packings(dual: Dual) -> Dual:
    """Make one rule of each node's `Cut`s and `Degree`s, which share the node's orientation."""
    cuts, degrees = defaultdict(list), defaultdict(list)
    for reason, multiplier in dual:
        if isinstance(reason, Cut):
            cuts[reason.node].append((reason.name, multiplier))
        elif isinstance(reason, Degree):
            degrees[reason.node].append((reason.vertex, -multiplier))
        else:
            yield reason, multiplier
    for node in sorted(cuts.keys() | degrees.keys()):
        yield packing(node, cuts[node], degrees[node]), 1.0

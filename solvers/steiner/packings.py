"""Steiner rules of a certificate, above all a packing of cuts, potentials and in-degrees."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.proof import Dual, Rule

#: Weights are written to this many decimals. A plan costs about 2 ** 18 in their unit.
_DECIMALS = 10


def cut_names(sets: Mask) -> list[str]:
    """Each row of `sets` as a hexadecimal number, in which vertex v is bit v."""
    packed = np.packbits(sets, axis=1, bitorder="little")
    return [format(int.from_bytes(bits.tobytes(), "little"), "x") for bits in packed]


def packing(
    node: int, cuts: Iterable[tuple[str, float]] = (), degrees: Iterable[tuple[int, float]] = ()
) -> Rule:
    """The rule at `node`, from weighted `cut_names` and weighted vertices."""
    return "packing", int(node), _totals(cuts), _totals(degrees), []


def with_potentials(rule: Rule, potentials: NDArray[np.float32], unit: float) -> Rule:
    """A `packing` with potentials too, which are rows by vertex, in multiples of `unit`."""
    is_set = potentials != 0
    bits = np.packbits(is_set, axis=1, bitorder="little")
    return *rule, (unit, bits.tobytes(), potentials[is_set].astype("<f4").tobytes())


def forest(node: int, edges: Mask, degrees: Floats) -> Rule:
    """The rule that owning `edges` at `node` gives in-degrees, each weighted by `degrees`."""
    return "forest", node, np.flatnonzero(edges).tolist(), _totals(enumerate(degrees.tolist()))


def _totals(weights: Iterable[tuple[str | int, float]]) -> dict[str | int, float]:
    totals: dict[str | int, float] = defaultdict(float)
    for key, weight in weights:
        totals[key] += weight
    return {key: rounded for key, total in totals.items() if (rounded := round(total, _DECIMALS))}


class Cut(NamedTuple):
    """The reason of a row that says that an arc enters the set `name`."""

    node: int
    name: str


class Degree(NamedTuple):
    """The reason of a row that says that `vertex` has no lower in-degree than at `parent`."""

    node: int
    parent: int
    vertex: int


def merge_packings(dual: Dual) -> Dual:
    """Make one rule of each node's `Cut`s and `Degree`s, which share the node's orientation."""
    cuts, degrees = defaultdict(list), defaultdict(list)
    for reason, multiplier in dual:
        if isinstance(reason, Cut):
            cuts[reason.node].append((reason.name, multiplier))
        else:
            degrees[reason.node].append((reason.vertex, multiplier))
            degrees[reason.parent].append((reason.vertex, -multiplier))
    for node in sorted(cuts.keys() | degrees.keys()):
        yield packing(node, cuts[node], degrees[node]), 1.0

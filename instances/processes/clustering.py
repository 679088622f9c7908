"""Sorting sets of clients into groups of similar sets: weighted k-means after a projection."""

from collections.abc import Sequence

import numpy as np

from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import TABLE_SIZE

#: Sets are projected on at most this many principal directions. The others are mostly noise.
_MOST_DIRECTIONS = 20
#: The steps of subspace iteration that find those directions.
_POWER_ITERATIONS = 6
#: k-means keeps the best of this many starts.
_RESTARTS = 8
#: The most rounds of Lloyd's iteration from one start.
_MOST_ROUNDS = 30
#: A divisor in place of 0.
_TINY = 1e-300


def cluster(
    sets: Sequence[Indices],
    weights: Floats,
    counts: Indices,
    groups: int,
    least: int,
    rng: np.random.Generator,
    amounts: Sequence[Floats],
) -> Indices:
    """A label for each set, of which there are at most `groups` different ones.

    A set stands for `counts` paths, and each group gets at least `least` paths or all of them.
    `amounts` weigh the members of each set.
    """
    TABLE_SIZE.enforce(len(sets) * groups, "paths × branching", "use less branching")
    weights = weights / weights.sum()
    points = _project(sets, amounts, weights, min(groups + 1, _MOST_DIRECTIONS), rng)
    trials = []
    for _ in range(_RESTARTS):
        centres = _settle(points, weights, _first_centres(points, weights, groups, rng))
        labels, distances = _assign(points, centres, counts, least)
        trials.append((float(weights @ distances), labels))
    return min(trials, key=lambda trial: trial[0])[1]


def _project(
    sets: Sequence[Indices],
    amounts: Sequence[Floats],
    weights: Floats,
    directions: int,
    rng: np.random.Generator,
) -> Floats:
    """The sets' vectors of amounts on their leading singular vectors, by subspace iteration."""
    from scipy.sparse import csr_array

    clients, columns = np.unique(np.concatenate(sets), return_inverse=True)
    starts = np.cumsum([0, *map(len, sets)])
    entries = np.concatenate(amounts)
    entries /= entries.max(initial=_TINY)
    matrix = csr_array((entries, columns, starts), (len(sets), len(clients)))
    basis = rng.standard_normal((len(clients), directions))
    for _ in range(_POWER_ITERATIONS):
        basis = np.linalg.qr(matrix.T @ (weights[:, None] * (matrix @ basis))).Q
    return np.asarray(matrix @ basis)


def _first_centres(
    points: Floats, weights: Floats, groups: int, rng: np.random.Generator
) -> Floats:
    """The seeding of k-means++ (Arthur and Vassilvitskii)."""
    chosen: list[int] = []
    chances = weights
    nearest = np.full(len(points), np.inf)
    while len(chosen) < groups and chances.sum() > 0:
        chosen.append(int(rng.choice(len(points), p=chances / chances.sum())))
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chances = weights * nearest
    return points[chosen]


def _settle(points: Floats, weights: Floats, centres: Floats) -> Floats:
    """Lloyd's iteration."""
    for _ in range(_MOST_ROUNDS):
        labels = _squared_distances(points, centres).argmin(axis=1)
        mass = np.bincount(labels, weights)
        sums = np.column_stack([np.bincount(labels, weights * axis) for axis in points.T])
        moved = sums[mass > 0] / mass[mass > 0, None]
        if np.array_equal(moved, centres):
            break
        centres = moved
    return centres


def _assign(points: Floats, centres: Floats, counts: Indices, least: int) -> tuple[Indices, Floats]:
    """Each point's nearest centre and its squared distance, after dropping too small groups."""
    distances = _squared_distances(points, centres)
    while True:
        labels = distances.argmin(axis=1)
        sizes = np.bincount(labels, counts, distances.shape[1])
        if sizes.min() >= least or len(sizes) == 1:
            return labels, distances.min(axis=1)
        distances = np.delete(distances, sizes.argmin(), axis=1)


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    lengths = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
    return np.asarray(lengths - 2 * points @ centres.T)

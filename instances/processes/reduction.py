"""From observed paths to a scenario tree of a given branching, by weighted k-means."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kstage.instances.errors import InputWarning
from kstage.instances.scenarios import NO_CLIENTS, ScenarioTree
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import TABLE_SIZE, TREE_NODES
from kstage.instances.support.values import Name

#: Added to each probability in a group, so that paths of probability 0 can be grouped too.
_TINY = 1e-100
#: Sets are projected on at most this many principal directions. The others are mostly noise.
_MOST_DIRECTIONS = 20
#: The steps of subspace iteration that find those directions.
_POWER_ITERATIONS = 6
#: k-means keeps the best of this many starts.
_RESTARTS = 8
#: The most rounds of Lloyd's iteration from one start.
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Observed:
    """For each path: its name, probability and sorted clients, and the stage that reveals each."""

    names: Sequence[Name]
    probabilities: Floats
    clients: Sequence[Indices]
    arrivals: Sequence[Indices]
    #: With quantities, what each client of a path orders at each stage, in rows from stage 2 on.
    orders: Sequence[Floats] | None = None

    def amounts(self, path: int, stage: int) -> Floats:
        """What each client of a path has ordered by `stage`. Without quantities, 1 once known."""
        if self.orders is None:
            return (self.arrivals[path] <= stage).astype(np.float64)
        return np.asarray(self.orders[path][: stage - 1].sum(axis=0))

    def known(self, path: int, stage: int) -> tuple[Indices, Floats]:
        """The clients that a path has revealed by `stage`, and their `amounts`."""
        revealed = self.arrivals[path] <= stage
        return self.clients[path][revealed], self.amounts(path, stage)[revealed]

    def weights(self, paths: Sequence[int]) -> Floats:
        return self.probabilities[paths] + _TINY


def reduce_to_tree(
    observed: Observed,
    widths: Sequence[int | None],
    inflations: Sequence[float],
    rng: np.random.Generator,
) -> ScenarioTree:
    """Split the paths stage by stage into at most `widths` groups, or by history where it is None.

    A split looks only at what is known by then, so it tells a node nothing of its future.
    """
    stages = len(widths) + 1
    rows: list[tuple[int, Indices, float, float]] = []
    names: dict[int, Name] = {}
    quantities, clairvoyant = {}, []
    pending = [(-1, 1, 1.0, list(range(len(observed.names))))]
    while pending:
        parent, stage, probability, paths = pending.pop()
        node, inflation = len(rows), inflations[stage - 2] if stage > 1 else 1.0
        if stage == stages:
            path = _representative(observed, paths, rng)
            rows.append((parent, observed.clients[path], probability, inflation))
            names[node] = observed.names[path]
            if observed.orders is not None:
                quantities[node] = observed.amounts(path, stages)
            continue
        rows.append((parent, NO_CLIENTS, probability, inflation))
        groups = _split(observed, paths, stage + 1, widths[stage - 1 :], rng)
        TREE_NODES.enforce(len(rows) + len(pending) + len(groups), "tree", "use less branching")
        is_forced = stage + 1 == stages and len(groups) == 1 < len(_equal(observed, paths, stages))
        if is_forced or (stage > 1 and len(paths) == 1):
            clairvoyant.append(node)
        shares = np.array([observed.weights(group).sum() for group in groups])
        shares = np.where(shares < math.sqrt(_TINY) * shares.sum(), 0.0, shares / shares.sum())
        for group, share in zip(groups[::-1], shares[::-1].tolist(), strict=True):
            pending.append((node, stage + 1, share, group))
    parents, clients, probabilities, factors = zip(*rows, strict=True)
    tree = ScenarioTree(parents, clients, probabilities, factors, None, names, quantities)
    _warn_of_foresight(tree, clairvoyant)
    return tree


def _split(
    observed: Observed,
    paths: list[int],
    stage: int,
    widths: Sequence[int | None],
    rng: np.random.Generator,
) -> list[list[int]]:
    """The groups of `paths` that are told apart at `stage`. `widths` start at that stage."""
    width, *later = widths
    if width is None and not later:
        return [[path] for path in paths]
    equal = _equal(observed, paths, stage)
    if width is None or len(equal) <= width:
        return equal
    # A group needs a path for each leaf of its subtree, or half its even share if that is less.
    wanted = math.prod(each or width for each in later)
    least = max(2, min(wanted, len(paths) // (2 * width))) if later else 1
    labels = _cluster(observed, equal, stage, width, least, rng)
    groups: dict[int, list[int]] = {}
    for label, group in zip(labels.tolist(), equal, strict=True):
        groups.setdefault(label, []).extend(group)
    return list(groups.values())


def _equal(observed: Observed, paths: list[int], stage: int) -> list[list[int]]:
    """The groups of `paths` that know the same clients and quantities at `stage`."""
    groups: dict[bytes, list[int]] = {}
    for path in paths:
        clients, amounts = observed.known(path, stage)
        groups.setdefault(clients.tobytes() + amounts.tobytes(), []).append(path)
    return list(groups.values())


def _representative(observed: Observed, paths: list[int], rng: np.random.Generator) -> int:
    """One path, drawn by probability, so that the leaf's expected cost is that of its group.

    The most central path would have too few clients, and the union of all too many.
    """
    if len(paths) == 1:
        return paths[0]
    weights = observed.weights(paths)
    return int(rng.choice(paths, p=weights / weights.sum()))


def _warn_of_foresight(tree: ScenarioTree, nodes: list[int]) -> None:
    if not nodes:
        return
    marked = set(nodes)
    reach = sum(tree.reach[node] for node in nodes if tree.parent[node] not in marked)
    inner = len(tree) - len(tree.leaves)
    warnings.warn(
        f"the tree knows too much: {len(nodes):,} of its {inner:,} inner nodes rest on one path, "
        f"and {100 * reach:.3g}% of the probability passes through them. A plan sees the future "
        "there, so if the paths are samples, Z* understates the cost; give each node "
        "several futures with --neighbours, or group the paths with --branching",
        InputWarning,
        stacklevel=4,
    )


def _cluster(
    observed: Observed,
    equal: list[list[int]],
    stage: int,
    width: int,
    least: int,
    rng: np.random.Generator,
) -> Indices:
    """One of `width` labels for each group of `equal` paths. A label gets `least` paths, or all."""
    TABLE_SIZE.enforce(len(equal) * width, "paths × branching", "use less branching")
    sets, amounts = zip(*(observed.known(group[0], stage) for group in equal), strict=True)
    counts = np.array([len(group) for group in equal])
    weights = np.array([observed.weights(group).sum() for group in equal])
    weights /= weights.sum()
    points = _project(sets, amounts, weights, min(width + 1, _MOST_DIRECTIONS), rng)
    trials = []
    for _ in range(_RESTARTS):
        centres = _settle(points, weights, _first_centres(points, weights, width, rng))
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
    entries /= entries.max(initial=np.finfo(float).tiny)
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

"""From observed paths to a scenario tree of a given branching."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kstage.instances.errors import InputWarning
from kstage.instances.processes.clustering import cluster
from kstage.instances.scenarios import NO_CLIENTS, ScenarioTree
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import TREE_NODES
from kstage.instances.support.values import Name

#: Added to each probability in a group, so that paths of probability 0 can be grouped too.
_TINY = 1e-100


@dataclass(frozen=True)
class Observed:
    """For each path: its name, probability and sorted clients, and the stage that reveals each."""

    names: Sequence[Name]
    probabilities: Floats
    clients: Sequence[Indices]
    arrivals: Sequence[Indices]
    #: With quantities, what each client of a path orders at each stage, in rows from stage 2 on.
    orders: Sequence[Floats] | None = None

    def known(self, path: int, stage: int) -> Indices:
        return self.clients[path][self.arrivals[path] <= stage]

    def amounts(self, path: int, stage: int) -> Floats:
        """What each client of a path has ordered by `stage`. Without quantities, 1 once known."""
        if self.orders is None:
            return (self.arrivals[path] <= stage).astype(np.float64)
        return np.asarray(self.orders[path][: stage - 1].sum(axis=0))

    def known_amounts(self, path: int, stage: int) -> Floats:
        return self.amounts(path, stage)[self.arrivals[path] <= stage]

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
    parents: list[int] = []
    clients, probabilities, factors = [], [], []
    names: dict[int, Name] = {}
    quantities, clairvoyant = {}, []
    pending = [(-1, 1, 1.0, list(range(len(observed.names))))]
    while pending:
        parent, stage, probability, paths = pending.pop()
        node = len(parents)
        parents.append(parent)
        probabilities.append(probability)
        factors.append(inflations[stage - 2] if stage > 1 else 1.0)
        if stage == stages:
            path = _representative(observed, paths, rng)
            clients.append(observed.clients[path])
            names[node] = observed.names[path]
            if observed.orders is not None:
                quantities[node] = observed.amounts(path, stages)
            continue
        clients.append(NO_CLIENTS)
        groups = _split(observed, paths, stage + 1, widths[stage - 1 :], rng)
        TREE_NODES.enforce(len(parents) + len(pending) + len(groups), "tree", "use less branching")
        is_forced = stage + 1 == stages and len(groups) == 1 < len(_equal(observed, paths, stages))
        if is_forced or (stage > 1 and len(paths) == 1):
            clairvoyant.append(node)
        shares = np.array([observed.weights(group).sum() for group in groups])
        shares = np.where(shares < math.sqrt(_TINY) * shares.sum(), 0.0, shares / shares.sum())
        for group, share in zip(groups[::-1], shares[::-1].tolist(), strict=True):
            pending.append((node, stage + 1, share, group))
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
    labels = cluster(
        [observed.known(group[0], stage) for group in equal],
        np.array([observed.weights(group).sum() for group in equal]),
        np.array([len(group) for group in equal]),
        width,
        least,
        rng,
        [observed.known_amounts(group[0], stage) for group in equal],
    )
    groups: dict[int, list[int]] = {}
    for label, group in zip(labels.tolist(), equal, strict=True):
        groups.setdefault(label, []).extend(group)
    return list(groups.values())


def _equal(observed: Observed, paths: list[int], stage: int) -> list[list[int]]:
    """The groups of `paths` that know the same clients and quantities at `stage`."""
    groups: dict[bytes, list[int]] = {}
    for path in paths:
        key = observed.known(path, stage).tobytes() + observed.known_amounts(path, stage).tobytes()
        groups.setdefault(key, []).append(path)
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

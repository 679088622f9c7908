"""A process made of observed demand paths."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem, as_problem
from kstage.instances.processes.base import (
    SUM_TOLERANCE,
    History,
    Process,
    Signal,
    announcement,
    as_generator,
    as_orders,
    as_stages,
    client_names,
    per_stage,
    pick,
)
from kstage.instances.processes.reduction import Observed, reduce_to_tree
from kstage.instances.scenarios import Node, as_clients, client_indices
from kstage.instances.support.arrays import Floats, Indices, group_by
from kstage.instances.support.limits import TABLE_SIZE, TREE_NODES
from kstage.instances.support.values import as_count, as_inflation, as_name, as_number, brief

#: For each stage after the first, the clients that become known at it.
DemandPath = Sequence[Iterable[object]]
Branching = int | Sequence[int | None] | None

#: Distances between histories that differ by less than this are a tie.
_TIE = 1e-12


class PathProcess(Process):
    """Observed demand paths, along which clients become known stage by stage.

    A signal's value is the names that are new at its stage. A draw follows one of the paths that
    share the history so far. If there is none, it follows one of the √n nearest of the n paths,
    by the Jaccard distance between the clients known, summed over the stages so far.

    Raises `InputError` if a client is unknown or cannot be served, the paths differ in length, or
    the probabilities do not sum to 1.

    Parameters
    ----------
    problem : Problem
        The problem whose clients the paths name.
    paths : sequence or mapping
        Each path has a list for each of the stages 2 to k: the clients that become known then.
        A mapping gives the paths their names.
    inflation : float or sequence of float
        The growth of prices in a stage: one number, or one for each stage after the first.
    probabilities : sequence or mapping, optional
        The probability of each path; a mapping if `paths` is one. By default they are equal.
    neighbours : int, optional
        Rest each draw on at least this many of the nearest paths, even if a few match exactly.
        That suits planning, since a lone match would foretell the future. The draws then no
        longer have exactly the distribution of the paths.
    quantities : sequence or mapping, optional
        In the shape of `paths`, how much each client orders at that stage, as in `Node`. Orders
        add up along a path, and weigh the distance between paths.

    Attributes
    ----------
    names : list
        The name of each path; 0, 1, … if `paths` is a sequence.
    probabilities : numpy.ndarray
        The probability of each path.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> problem = SteinerTree("r", [("r", "a", 1), ("r", "b", 2)])
    >>> paths = [[["a"], []], [["a"], ["b"]], [[], ["b"]], [[], []]]
    >>> process = PathProcess(problem, paths, inflation=2)
    >>> process.path(1)[-1]
    Signal(value=('b',), inflation=2.0, clients=('a', 'b'))
    >>> process.tree().tree.probability.tolist()
    [1.0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]
    """

    def __init__(
        self,
        problem: Problem,
        paths: Iterable[DemandPath] | Mapping[Any, DemandPath],
        *,
        inflation: float | Sequence[float],
        probabilities: Iterable[float] | Mapping[Any, float] | None = None,
        neighbours: int | None = None,
        quantities: Iterable[Sequence[Any]] | Mapping[Any, Sequence[Any]] | None = None,
    ) -> None:
        as_problem(problem)
        named = _named(paths, "paths")
        if not named:
            raise InputError("paths: there must be at least one")
        first = next(iter(named.values()))
        stages = as_stages(1 + len(first) if isinstance(first, list | tuple) else 2)
        amounts = {} if quantities is None else _named(quantities, "quantities")
        stated = {key for key, each in amounts.items() if each is not None}
        if quantities is not None and stated != named.keys():
            raise InputError("quantities: expected them for each path, in the shape of `paths`")
        rows = [
            _arrivals(problem, path, amounts.get(key), stages, f"paths[{brief(key)}]")
            for key, path in named.items()
        ]
        self.names = [as_name(key, "paths") for key in named]
        self.probabilities = _probabilities(probabilities, named)
        self._possible_paths = np.flatnonzero(self.probabilities)
        self.neighbours = None if neighbours is None else as_count(neighbours, "neighbours")
        clients, arrivals, orders = zip(*rows, strict=True)
        self._has_inner_quantities = quantities is not None
        kept_orders = orders if self._has_inner_quantities else None
        self._observed = Observed(self.names, self.probabilities, clients, arrivals, kept_orders)
        self._last_match: tuple[object, Indices] | None = None
        inflations = per_stage(inflation, stages, "inflation", as_inflation)
        super().__init__(problem, self._follow, stages=stages, max_inflation=inflations)
        self._max_quantity = math.inf  # an observed signal may pass the paths'
        if quantities is not None:  # a draw may join the stages of different paths
            most = np.zeros((len(problem.clients), stages - 1))
            np.maximum.at(most, np.concatenate(clients), np.hstack(orders).T)
            self._most_quantities = most.sum(axis=1)

    def path(self, position: int) -> History:
        """The signals of stages 2 to k on the path at `position` in `names`."""
        if as_count(position, "position", least=0) >= len(self.names):
            raise InputError(f"position: the paths are 0 to {len(self.names) - 1}, not {position}")
        history: History = ()
        while len(history) + 1 < self.stages:
            history += (self._signal(history, position),)
        return history

    def tree(self, branching: Branching = None, *, seed: int = 0, name: str = "") -> Instance:
        """An instance whose scenario tree stands for the paths.

        Raises `InputError` if `branching` does not fit the stages, or the tree has too many nodes.
        Gives an `InputWarning` if inner nodes rest on one path, since a plan sees the future there.

        Parameters
        ----------
        branching : int or sequence, optional
            The most children of a node: one number, or one for each stage after the first.
            Paths with similar histories share a node, and a leaf is one path drawn from those
            that it stands for. At None, only equal histories share a node, and each path is a leaf;
            with `neighbours`, each history then goes on as each of its nearest paths does.
        seed : int
            The seed of the clustering and of the draws.
        name : str
            The name of the instance.
        """
        if branching is None and self.neighbours is not None and self.stages > 2:
            return Instance(self.problem, self._neighbour_tree(as_generator(seed)), name)
        widths = per_stage(branching, self.stages, "branching", _as_width)
        tree = reduce_to_tree(self._observed, widths, self.max_inflation, as_generator(seed))
        return Instance(self.problem, tree, name)

    def _neighbour_tree(self, rng: np.random.Generator) -> Node:
        """A node knows its own clients exactly, and goes on as each of its nearest paths does."""
        nodes = 1

        def children(history: History) -> list[Node]:
            nonlocal nodes
            # All paths that share the history count, and other ties fall at random.
            possible = rng.permutation(self._possible_paths)
            distances = self._distances(history)[possible]
            count = max(self.neighbours or 1, int(np.count_nonzero(distances == 0)))
            weights: dict[Signal, float] = {}
            for path in np.sort(possible[np.argsort(distances, kind="stable")[:count]]).tolist():
                signal = self._signal(history, path)
                weights[signal] = weights.get(signal, 0.0) + self.probabilities[path]
            nodes += len(weights)
            TREE_NODES.enforce(nodes, "tree", "use fewer neighbours, or a branching")
            total = sum(weights.values())
            return [
                Node(
                    probability=weight / total,
                    inflation=signal.inflation,
                    clients=signal.clients,
                    quantities=None if signal.clients is None else signal.quantities,
                    children=children((*history, signal)) if signal.clients is None else None,
                )
                for signal, weight in weights.items()
            ]

        return Node(children=children(()))

    def _checked_inner(self, history: History, signal: Signal, place: str) -> Signal:
        """With quantities, the result has pairs of a client and what it orders now."""
        if not self._has_inner_quantities:
            return announcement(signal, self.problem, place)
        names = [] if signal.value is None else as_clients(signal.value, self.problem, place)
        given = signal.quantities
        if given is None and names:
            raise InputError(f"{place}: these paths have quantities, so it needs them too")
        if given is None or (isinstance(given, tuple) and all(type(e) is tuple for e in given)):
            given = dict(given or ())
        if hasattr(given, "items"):  # a client that is known already may order again
            names = list(dict.fromkeys([*names, *(name for name, _ in given.items())]))
        clients, amounts = as_orders(names, given, self.problem, place)
        orders = dict(zip(client_names(self.problem, clients), amounts.tolist(), strict=True))
        known = _totals(history)
        new = tuple(name for name in orders if name not in known)
        return Signal(new, signal.inflation, None, tuple(orders.items()))

    def _smoothed(self) -> PathProcess:
        """The same paths as a sample, in which a lone match does not foretell the future."""
        smoothed = copy.copy(self)
        smoothed.neighbours = self.neighbours or _ceil_sqrt(len(self._possible_paths))
        smoothed._draw = smoothed._follow
        smoothed._last_match = None
        return smoothed

    def _follow(self, history: History, rng: np.random.Generator) -> Signal:
        # Many draws in a row have the same history, so its nearest paths are kept.
        key = tuple((tuple(signal.value or ()), signal.quantities) for signal in history)
        match = self._last_match
        if match is None or match[0] != key:
            match = self._last_match = key, self._nearest(history)
        paths = match[1]
        return self._signal(history, int(paths[pick(self.probabilities[paths], rng)]))

    def _signal(self, history: History, path: int) -> Signal:
        """What `path` reveals at the stage after `history`, added to the clients of `history`."""
        observed, stage, known = self._observed, len(history) + 2, _totals(history)
        called = observed.clients[path][observed.arrivals[path] == stage]
        new = tuple(name for name in client_names(self.problem, called) if name not in known)
        clients = (*known, *new) if stage == self.stages else None
        inflation = self.max_inflation[len(history)]
        if observed.orders is None:
            return Signal(new, inflation, clients)
        now = observed.orders[path][stage - 2]
        ordering = client_names(self.problem, observed.clients[path][now > 0])
        pairs = zip(ordering, now[now > 0].tolist(), strict=True)
        # A repeat order of a client that only `path` knows is no part of this future.
        known |= dict.fromkeys(new, 0.0)
        orders = {name: amount for name, amount in pairs if name in known}
        if clients is None:
            return Signal(new, inflation, None, tuple(orders.items()))
        totals = tuple(known[name] + orders.get(name, 0.0) for name in clients)
        return Signal(new, inflation, clients, totals)

    def _nearest(self, history: History) -> Indices:
        """The paths that a draw after `history` rests on. Paths that tie are all taken."""
        possible = self._possible_paths
        distances = self._distances(history)[possible]
        count = self.neighbours or (1 if distances.min() == 0 else _ceil_sqrt(len(possible)))
        rank = min(count, len(possible)) - 1
        return possible[distances <= np.partition(distances, rank)[rank] + _TIE]

    def _distances(self, history: History) -> Floats:
        """Jaccard's distance to each path, 1 − Σ min ÷ Σ max of the amounts, summed over stages."""
        start, paths, amounts, sizes = self._by_client
        distances = np.zeros(len(self.names))
        for depth in range(len(history)):
            known = _totals(history[: depth + 1])
            shared = np.zeros(len(self.names))
            for name, total in known.items():
                client = self.problem.client_index(name)
                rows = slice(start[client], start[client + 1])
                shared[paths[rows]] += np.minimum(amounts[depth, rows], total)
            either = sum(known.values()) + sizes[depth] - shared
            distances += (either - shared) / np.where(either > 0, either, 1)
        return np.where(distances < _TIE, 0.0, distances)

    @cached_property
    def _by_client(self) -> tuple[Indices, Indices, Floats, Floats]:
        """A row for each client of each path, sorted by client.

        Returns where each client's rows start, each row's path, its amount by stage, and each
        path's total amount by stage.
        """
        observed, count = self._observed, len(self.names)
        paths = np.repeat(np.arange(count), [len(each) for each in observed.clients])
        TABLE_SIZE.enforce(max(count, len(paths)) * self.stages, "clients of all paths × stages")
        stages = range(2, self.stages + 1)
        amounts = np.block([[observed.amounts(path, s) for path in range(count)] for s in stages])
        sizes = np.array([np.bincount(paths, row, count) for row in amounts], np.float64)
        start, order = group_by(np.concatenate(observed.clients), len(self.problem.clients))
        return start, paths[order], amounts[:, order], sizes

    def __repr__(self) -> str:
        return f"<PathProcess: {self.problem.kind}, k = {self.stages}, {len(self.names):,} paths>"


def _ceil_sqrt(paths: int) -> int:
    return math.isqrt(paths - 1) + 1


def _named(given: Any, place: str) -> dict[Any, Any]:
    """A mapping or a pandas Series by its keys, and anything else by position."""
    if hasattr(given, "items"):
        return dict(given.items())
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f"{place}: expected a list or a dict, not {brief(given)}")
    return dict(enumerate(given))


def _totals(history: History) -> dict[Hashable, float]:
    """What each client of the inner signals `history` has ordered; 1 without quantities."""
    totals: dict[Hashable, float] = {}
    for signal in history:
        if signal.quantities is None:
            totals |= dict.fromkeys(signal.value or (), 1.0)
        for name, amount in signal.quantities or ():
            totals[name] = totals.get(name, 0.0) + amount
    return totals


def _arrivals(
    problem: Problem, path: Any, quantities: Any, stages: int, place: str
) -> tuple[Indices, Indices, Floats | None]:
    """A path's clients, sorted, the first stage at which it names each, and their orders."""
    lists = {"clients": path} | ({} if quantities is None else {"quantities": quantities})
    for what, given in lists.items():
        if not isinstance(given, list | tuple) or len(given) != stages - 1:
            raise InputError(
                f"{place}: expected a list of {what} for each of the stages 2 to {stages}, "
                f"not {brief(given)}"
            )
    if quantities is None:
        news = [client_indices(names, problem, f"{place}[{i}]") for i, names in enumerate(path)]
    else:
        stated = [
            as_orders(path[i], quantities[i], problem, f"{place}[{i}]") for i in range(stages - 1)
        ]
        news = [clients for clients, _ in stated]
    clients, first = np.unique(np.concatenate(news), return_index=True)
    arrivals = np.repeat(np.arange(2, stages + 1), [len(new) for new in news])[first]
    if quantities is None:
        return clients, arrivals, None
    orders = np.zeros((stages - 1, len(clients)))
    for row, (ordering, amounts) in zip(orders, stated, strict=True):
        row[np.searchsorted(clients, ordering)] = amounts
    return clients, arrivals, orders


def _probabilities(given: object, paths: Mapping[Any, object]) -> Floats:
    if given is None:
        return np.full(len(paths), 1 / len(paths))
    named = _named(given, "probabilities")
    if named.keys() != paths.keys():
        raise InputError(
            "probabilities: expected one for each path, and by name if the paths have names"
        )
    chances = [
        as_number(named[key], f"probabilities[{brief(key)}]", "probability") for key in paths
    ]
    total = sum(chances)
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"probabilities: they sum to {total:.12g}, not 1")
    return np.array(chances)


def _as_width(value: object, place: str) -> int | None:
    return None if value is None else as_count(value, place)

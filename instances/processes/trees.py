"""From an explicit tree to a process, and back."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.instance import Instance, as_instance
from kstage.instances.processes.base import (
    History,
    Process,
    Signal,
    as_generator,
    as_process,
    client_names,
    per_stage,
    pick,
)
from kstage.instances.scenarios import NO_CLIENTS, ScenarioTree
from kstage.instances.support.arrays import Indices
from kstage.instances.support.limits import DRAWS, ITEMS, TREE_NODES
from kstage.instances.support.values import Name, as_count, is_hashable


class TreeProcess(Process):
    """The tree of an instance as a black box. A signal's value is the position of a child.

    Parameters
    ----------
    instance : Instance
        One with a single stage, or with nodes that have own costs, raises `NotApplicableError`.

    Examples
    --------
    >>> from kstage.instances import generate
    >>> len(TreeProcess(generate("vertex-cover", stages=4)).sample_path())
    3
    """

    def __init__(self, instance: Instance) -> None:
        self._tree = tree = as_instance(instance).tree
        if tree.costs or tree.stages == 1:
            found = "nodes with their own costs" if tree.costs else "one stage"
            raise NotApplicableError(
                f"instance: it has {found}, and a process needs two stages or more, "
                "with one inflation for all prices; use evaluate"
            )
        super().__init__(
            instance.problem,
            self._descend,
            stages=tree.stages,
            max_inflation=[tree.inflation[tree.depth == d].max() for d in range(1, tree.stages)],
            possible_clients=client_names(instance.problem, tree.possible_clients(0)),
        )
        self._max_quantity = math.inf  # an observed signal may pass the tree's
        if tree.quantities:
            self._most_quantities = most = np.zeros(len(self.problem.clients))
            for leaf in tree.leaves.tolist():
                np.maximum.at(most, tree.clients[leaf], tree.quantities.get(leaf, 1.0))

    def inflation_bound(self, history: History) -> float:
        return float(self._tree.inflation[self._children(history)].max())

    def _checked_inner(self, history: History, signal: Signal, place: str) -> Signal:
        children = self._children(history)
        position = as_count(signal.value, f"{place}: value", least=0)
        if position >= len(children):
            raise InputError(f"{place}: the children here are 0 to {len(children) - 1}")
        if self._tree.is_leaf[children[position]]:
            raise InputError(f"{place}: child {position} is a leaf, so it needs clients")
        return signal

    def step(self, history: History, rng: np.random.Generator) -> tuple[Signal, Indices | None]:
        # The tree is checked already, and looking a large leaf's names up again is slow.
        tree, children = self._tree, self._children(history)
        position = pick(tree.probability[children], rng)
        node = children[position]
        if not tree.is_leaf[node]:
            return Signal(position, float(tree.inflation[node])), None
        names = client_names(self.problem, tree.clients[node])
        amounts = tuple(tree.quantities[node].tolist()) if node in tree.quantities else None
        return Signal(position, float(tree.inflation[node]), names, amounts), tree.clients[node]

    def _children(self, history: History) -> Indices:
        children = self._tree.children(0)
        for signal in history:
            children = self._tree.children(children[signal.value])
        return children

    def _descend(self, history: History, rng: np.random.Generator) -> Signal:
        return self.step(history, rng)[0]


def sample_tree(
    process: Process, branching: int | Sequence[int] = 3, *, seed: int = 0, name: str = ""
) -> Instance:
    """Sample an explicit scenario tree from a process.

    Raises `LimitError` if the tree could become too large, and `InputError` for a bad signal.

    Parameters
    ----------
    process : Process
    branching : int or sequence of int
        The draws at each inner node: one number, or one for each stage after the first. Equal
        draws make one child.
    seed : int or numpy.random.Generator
    name : str
        The name of the instance.

    Examples
    --------
    >>> from kstage.instances import IndependentDemand, generate
    >>> process = IndependentDemand(generate("vertex-cover").problem, 0.5, stages=3, inflation=2)
    >>> sample_tree(process, [4, 2], name="sample")
    <Instance 'sample': vertex-cover, k = 3, 8 scenarios>
    """
    widths = per_stage(branching, as_process(process).stages, "branching", as_count)
    return Instance(process.problem, tree_after(process, (), widths, as_generator(seed)), name)


def tree_after(
    process: Process, start: History, widths: Sequence[int], rng: np.random.Generator
) -> ScenarioTree:
    """A sampled tree whose root is the history `start`."""
    draws = sum(math.prod(widths[: stage + 1]) for stage in range(len(widths)))
    TREE_NODES.enforce(1 + draws, "sample_tree, at worst", "use less branching")
    DRAWS.enforce(draws, "sample_tree, at worst", "use less branching")
    listed = 0
    rows: list[tuple[int, Indices, float, float]] = []
    names: dict[int, Name] = {}
    quantities = {}
    pending: list[tuple[int, float, History, Indices | None]] = [(-1, 1.0, start, None)]
    while pending:
        parent, probability, history, demand = pending.pop()
        node, signal = len(rows), history[-1] if rows else Signal()
        rows.append(
            (parent, NO_CLIENTS if demand is None else demand, probability, signal.inflation)
        )
        if isinstance(signal.value, str):
            names[node] = str(signal.value)
        if demand is not None:
            if signal.quantities is not None:
                quantities[node] = np.array(signal.quantities, np.float64)
            listed += len(demand)
            ITEMS.enforce(listed, "clients of all leaves", "use less branching")
            continue
        width = widths[len(history) - len(start)]
        equal: dict[object, list[tuple[Signal, Indices | None]]] = {}
        for _ in range(width):
            drawn = process.step(history, rng)
            equal.setdefault(signal_key(*drawn), []).append(drawn)
        for group in reversed(equal.values()):
            pending.append((node, len(group) / width, (*history, group[0][0]), group[0][1]))
    parents, clients, probabilities, inflations = zip(*rows, strict=True)
    return ScenarioTree(parents, clients, probabilities, inflations, None, names, quantities)


def signal_key(signal: Signal, clients: Indices | None) -> object:
    """Equal for draws that cannot be told apart. As two nodes they would let a plan see ahead."""
    demand = None if clients is None else clients.tobytes()
    return _frozen(signal.value), float(signal.inflation), demand, _frozen(signal.quantities)


def _frozen(value: Any) -> object:
    """A hashable stand-in, which is equal for equal lists, dicts, sets, arrays and dataclasses."""
    if is_hashable(value):
        return value
    if is_dataclass(value):
        return type(value), _frozen([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, Mapping) or hasattr(value, "iloc"):
        return frozenset((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, Set):
        return frozenset(value)
    if isinstance(value, np.ndarray):
        return _frozen(value.tolist())
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else object()

"""From an explicit tree to a process, and back."""

import math
from collections.abc import Sequence

import numpy as np

from kstage.instances.arrays import Indices
from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.instance import Instance
from kstage.instances.limits import DRAWS, ITEMS, TREE_NODES
from kstage.instances.processes.base import History, Process, Signal, as_generator, per_stage
from kstage.instances.processes.demand import pick
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.values import Name, as_count, brief

_NO_CLIENTS: Indices = np.empty(0, np.int64)


class TreeProcess(Process):
    """The tree of `instance` as a black box. A signal's value is the position of a child."""

    def __init__(self, instance: Instance) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"instance: expected an Instance, not {brief(instance)}")
        self._tree = tree = instance.tree
        if tree.costs or tree.stages == 1:
            found = "nodes with their own costs" if tree.costs else "one stage"
            raise NotApplicableError(
                f"instance: it has {found}, and a process needs two stages or more, "
                "with one inflation for all prices; use evaluate"
            )
        names = instance.problem.clients
        super().__init__(
            instance.problem,
            self._descend,
            stages=tree.stages,
            max_inflation=[tree.inflation[tree.depth == d].max() for d in range(1, tree.stages)],
            possible_clients=[names[client] for client in tree.possible_clients(0)],
        )

    def inflation_bound(self, history: History) -> float:
        return float(self._tree.inflation[self._children(history)].max())

    def checked(self, history: History, signal: Signal, what: str) -> tuple[Signal, Indices | None]:
        signal, clients = super().checked(history, signal, what)
        if clients is None:
            place, children = f"{what} of stage {len(history) + 2}", self._children(history)
            position = as_count(signal.value, f"{place}: value", least=0)
            if position >= len(children):
                raise InputError(f"{place}: the children here are 0 to {len(children) - 1}")
            if self._tree.is_leaf[children[position]]:
                raise InputError(f"{place}: child {position} is a leaf, so it needs clients")
        return signal, clients

    def _children(self, history: History) -> Indices:
        children = self._tree.children(0)
        for signal in history:
            children = self._tree.children(children[signal.value])
        return children

    def _descend(self, history: History, rng: np.random.Generator) -> Signal:
        tree, children = self._tree, self._children(history)
        position = pick(tree.probability[children], rng)
        node = children[position]
        names = [self.problem.clients[client] for client in tree.clients[node].tolist()]
        return Signal(position, float(tree.inflation[node]), names if tree.is_leaf[node] else None)


def sample_tree(
    process: Process, branching: int | Sequence[int] = 3, *, seed: int = 0, name: str = ""
) -> Instance:
    """An explicit instance, in which each inner node has `branching` draws as its children.

    `branching` is one number, or one for each stage after the first. Equal draws make one child.
    """
    widths = per_stage(branching, process.stages, "branching", as_count)
    draws = min(sum(math.prod(widths[:stage]) for stage in range(1, process.stages)), 1e300)
    TREE_NODES.enforce(1 + draws, "sample_tree, at worst", "use less branching")
    DRAWS.enforce(draws, "sample_tree, at worst", "use less branching")
    rng, listed = as_generator(seed), 0
    parents: list[int] = []
    clients, probabilities, inflations = [], [], []
    names: dict[int, Name] = {}
    pending: list[tuple[int, float, History, Indices | None]] = [(-1, 1.0, (), None)]
    while pending:
        parent, probability, history, demand = pending.pop()
        node, signal = len(parents), history[-1] if history else Signal()
        parents.append(parent)
        probabilities.append(probability)
        inflations.append(signal.inflation)
        clients.append(_NO_CLIENTS if demand is None else demand)
        if type(signal.value) is str:
            names[node] = signal.value
        if demand is not None:
            listed += len(demand)
            ITEMS.enforce(listed, "clients of all leaves", "use less branching")
            continue
        width = widths[len(history)]
        equal: dict[object, list[tuple[Signal, Indices | None]]] = {}
        for _ in range(width):
            drawn = process.step(history, rng)
            equal.setdefault(_identity(*drawn), []).append(drawn)
        for group in reversed(equal.values()):
            pending.append((node, len(group) / width, (*history, group[0][0]), group[0][1]))
    tree = ScenarioTree(parents, clients, probabilities, inflations, names=names)
    return Instance(process.problem, tree, name)


def _identity(signal: Signal, clients: Indices | None) -> object:
    """Equal for draws that cannot be told apart. Split up, they would let a plan see ahead."""
    key = signal.value, float(signal.inflation), None if clients is None else clients.tobytes()
    try:
        hash(key)
    except TypeError:
        return object()
    return key

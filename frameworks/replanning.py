"""Any policy on a process: sample a tree, plan, buy the first stage, observe, and plan again.

A planner is given one history at a time, and never the path that it is part of.
"""

import copy
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kstage.frameworks.custom.declarations import OwnPolicy
from kstage.frameworks.custom.stepwise import Situation, Stepwise, chosen_by, read_only_future
from kstage.frameworks.fixed_first_stage import require_replanning
from kstage.frameworks.online import OnlinePlanner
from kstage.frameworks.paper.boosted import Boosted
from kstage.frameworks.policy import TreePolicy
from kstage.instances.errors import PolicyError
from kstage.instances.instance import Instance
from kstage.instances.owned import residual_problem
from kstage.instances.problems.digest import floats, integers
from kstage.instances.processes.base import History, Process, Signal
from kstage.instances.processes.trees import _identity, sample_tree
from kstage.instances.scenarios import Node, ScenarioTree, client_indices, flatten
from kstage.instances.support.arrays import Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.solvers.core.toolkit import algorithm_for

#: By default a sampled tree has about this many leaves, and at least this many draws at a node.
DEFAULT_LEAVES = 36
_LEAST_DRAWS = 2


@dataclass(frozen=True)
class Outlook:
    """What is known after a history: its `stage`, the `inflation` so far, and a sampled `tree`."""

    stage: int
    inflation: float
    tree: ScenarioTree

    @cached_property
    def key(self) -> bytes:
        """Equal for outlooks that pose the same subproblem."""
        tree = self.tree
        parts = (
            floats([len(tree), self.inflation, *tree.probability, *tree.inflation]),
            integers([*tree.parent, *map(len, tree.clients), *np.concatenate(tree.clients)]),
            integers(list(tree.quantities)),
            *map(floats, tree.quantities.values()),
            ascii(tree.names).encode(),
        )
        return hashlib.sha256(b"".join(parts)).digest()


class Forecaster:
    """Samples one tree for each history, from the process's distribution given that history."""

    def __init__(
        self, process: Process, branching: Sequence[int] | None, rng: np.random.Generator
    ) -> None:
        self._process = process
        self._branching = branching
        self._rng = rng
        self._outlooks: dict[object, Outlook] = {}

    def draws(self, stage: int) -> Sequence[int]:
        """The branching of a tree that is sampled at `stage`."""
        if self._branching is not None:
            return self._branching[stage - 1 :]
        ahead = self._process.stages - stage
        return [max(_LEAST_DRAWS, round(DEFAULT_LEAVES ** (1 / ahead)))] * ahead

    def outlook(self, history: History) -> Outlook:
        stage = len(history) + 1
        inflation = math.prod(float(signal.inflation) for signal in history)
        if history and history[-1].clients is not None:
            leaf = Node(clients=history[-1].clients, quantities=history[-1].quantities)
            return Outlook(stage, inflation, flatten(leaf, self._process.problem))
        key = tuple(_identity(signal, None) for signal in history)
        if key not in self._outlooks:
            rest = _Continuation(self._process, history)
            seed = int(self._rng.integers(np.iinfo(np.int64).max))
            tree = sample_tree(rest, self.draws(stage), seed=seed).tree
            self._outlooks[key] = Outlook(stage, inflation, tree)
        return self._outlooks[key]


class _Continuation(Process):
    """A process from a history on, as far as `sample_tree` needs one."""

    def __init__(self, process: Process, history: History) -> None:
        self.problem = process.problem
        self.stages = process.stages - len(history)
        self._process = process
        self._history = history

    def step(self, history: History, rng: np.random.Generator) -> tuple[Signal, Indices | None]:
        return self._process.step((*self._history, *history), rng)


class Replanner(ABC):
    """A policy along paths. `today`, if it is given, replaces the policy's own first stage."""

    #: Whether the paths of a replication that have the same history get the same decision.
    shares_decisions = True

    def __init__(self, policy: TreePolicy, process: Process, today: Mask | None) -> None:
        self.policy = policy
        self.process = process
        self.today = today

    def replicate(self, forecaster: Forecaster, seed: np.random.SeedSequence) -> None:
        """Begin an independent replication, with new trees and new randomness."""
        self._forecaster = forecaster
        self._rng = np.random.default_rng(seed)

    @abstractmethod
    def decide(self, history: History, owned: Mask) -> Sequence[int] | Indices:
        """What to buy now. The empty history begins a path."""


def replanner_for(policy: TreePolicy, process: Process, today: Mask | None) -> Replanner:
    require_replanning(policy)
    if isinstance(policy, OwnPolicy):
        policy.require_applicable(Instance(process.problem, Node(clients=())))
    if policy.kind == Boosted.name:
        return _Sampling(policy, process, today)
    if isinstance(policy, Stepwise):
        return _NodeByNode(policy, process, today)
    return OnSampledTrees(policy, process, today)


class OnSampledTrees(Replanner):
    """Plans for a whole sampled tree, in which what is owned is free, and buys at its root."""

    def __init__(self, policy: TreePolicy, process: Process, today: Mask | None) -> None:
        super().__init__(policy, process, today)
        self._decisions: dict[tuple[bytes, bytes], tuple[int, ...]] = {}

    def replicate(self, forecaster: Forecaster, seed: np.random.SeedSequence) -> None:
        super().replicate(forecaster, seed)
        if not self.policy.deterministic:
            self._decisions.clear()

    def remember(self, outlook: Outlook, purchases: tuple[int, ...]) -> None:
        """Take over a decision, with nothing owned, that the same policy has made elsewhere."""
        nothing = np.zeros(len(self.process.problem.costs), np.bool_)
        self._decisions.setdefault(_subproblem(outlook, nothing), purchases)

    def decide(self, history: History, owned: Mask) -> Sequence[int] | Indices:
        if not history and self.today is not None:
            return np.flatnonzero(self.today)
        outlook = self._forecaster.outlook(history)
        key = _subproblem(outlook, owned)
        if key not in self._decisions:
            problem = residual_problem(self.process.problem, owned, outlook.inflation)
            instance = Instance(problem, outlook.tree, f"stage-{outlook.stage}")
            self._decisions[key] = self.policy.plan(instance, self._rng).purchases[0]
        return self._decisions[key]


def _subproblem(outlook: Outlook, owned: Mask) -> tuple[bytes, bytes]:
    return outlook.key, np.packbits(owned).tobytes()


class _NodeByNode(Replanner):
    """A user's `Policy`, which keeps its state along a path. Its future is the sampled tree."""

    policy: Stepwise

    def __init__(self, policy: Stepwise, process: Process, today: Mask | None) -> None:
        super().__init__(policy, process, today)
        self._problem = copy.deepcopy(process.problem)
        self._problem.costs.flags.writeable = False
        self._algorithm = algorithm_for(self._problem)

    def decide(self, history: History, owned: Mask) -> Sequence[int] | Indices:
        outlook = self._forecaster.outlook(history)
        tree = outlook.tree
        residual = residual_problem(self.process.problem, owned, outlook.inflation)
        situation = Situation(
            self._problem,
            outlook.stage,
            Instance(residual, tree).prices(0),
            owned.copy(),
            tree.clients[0].copy() if tree.is_leaf[0] else None,
            self._algorithm,
            read_only_future(tree, 0),
        )
        try:
            if not history:
                self._agent = self.policy.new_agent()
            chosen = chosen_by(self._agent, situation, self._rng)
        except (Exception, SystemExit) as error:
            place = f"{self.policy.name}: at stage {outlook.stage}"
            raise PolicyError(f"{place}: {fault_in(error)}") from error
        return chosen if history or self.today is None else np.flatnonzero(self.today)


class _Sampling(Replanner):
    """Boosted sampling needs no tree: it draws from the process itself, anew on every path."""

    shares_decisions = False

    def replicate(self, forecaster: Forecaster, seed: np.random.SeedSequence) -> None:
        super().replicate(forecaster, seed)
        self._planner = OnlinePlanner(self.process, seed=self._rng, algorithm=self.policy.algorithm)

    def decide(self, history: History, owned: Mask) -> Sequence[int] | Indices:
        if history:
            signal, problem = history[-1], self.process.problem
            is_last = signal.clients is not None
            clients = client_indices(signal.clients, problem, "clients") if is_last else None
            self._planner._advance(signal, clients)
        else:
            self._planner._start(self.today)
        return self._planner.plan.purchases[-1]

"""What a policy sees of a process: draws that are counted, and trees that are sampled on demand.

Each rests on the history so far, and never on the rest of the real path.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from kstage.frameworks.paper.sampling import MeanOrders
from kstage.frameworks.schedules import Schedule
from kstage.instances import Instance, Problem
from kstage.instances.processes.base import History, Process, Signal
from kstage.instances.processes.trees import signal_key, tree_after
from kstage.instances.scenarios import Node, ScenarioTree, client_indices, flatten
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import DRAWS

#: By default a sampled tree has about this many leaves.
DEFAULT_LEAVES = 36
#: It branches at no more than this many stages, so that it never has over 2⁶ leaves.
_BRANCHING_STAGES = 6
#: The paths from which the number of draws is estimated, if the declared inflation is too high.
_PILOT_PATHS = 100
FEWER_DRAWS = "use the policy boosted[draws=N]"


class BlackBox(Process):
    """`process` from `history` on, as far as the paper's figures need one. It counts its `draws`.

    One step is a leg of `schedule`, and the value of its signal is the whole history of `process`.
    """

    def __init__(self, process: Process, schedule: Schedule, history: History = ()) -> None:
        self.stages = schedule.stages
        self.draws = 0
        #: With final connections, what the drawn clients have ordered.
        self.orders = MeanOrders(process.problem) if process.problem.deferred else None
        self._process = process
        self._legs = schedule.legs
        self._start = history
        self._limit = DRAWS.value

    def inflation_bound(self, history: History) -> float:
        past = history[-1].value if history else self._start
        end, cap = self._legs[len(past)]
        later = self._process.max_inflation[len(past) + 1 : end]
        return min(cap, math.prod(later, start=self._process.inflation_bound(past)))

    def step(self, history: History, rng: np.random.Generator) -> tuple[Signal, Indices | None]:
        past = history[-1].value if history else self._start
        end, cap = self._legs[len(past)]
        inflation, clients = 1.0, None
        while len(past) < end and clients is None:
            self.draws += 1
            if self.draws > self._limit:
                DRAWS.enforce(self.draws, "one decision", FEWER_DRAWS)
            signal, clients = self._process.step(past, rng)
            past, inflation = (*past, signal), inflation * float(signal.inflation)
        if clients is not None and self.orders is not None:
            self.orders.add(clients, past[-1].quantities or 1.0)
        return Signal(past, min(inflation, cap)), clients


def expected_draws(process: Process, schedule: Schedule, fits: Callable[[Floats], bool]) -> Floats:
    """The expected draws of each decision of boosted sampling, and a final 0 for the last stage.

    They are bounded from the declared inflation. Unless that bound `fits` the caller's
    limit, they are estimated from sampled paths, since the highest inflation may be rare.
    """

    def along(path: History, is_declared: bool = False) -> Floats:
        draws = [0.0] * schedule.stages
        for i, (start, (end, cap)) in reversed(list(enumerate(schedule.legs.items()))):
            if signals := path[start:end]:
                inflation = min(cap, math.prod(float(signal.inflation) for signal in signals))
                box = BlackBox(process, schedule, path[:start])
                tries = math.ceil(inflation if is_declared else box.inflation_bound(()))
                draws[i] = tries * len(signals) + inflation * draws[i + 1]
        return np.array(draws)

    if fits(bounds := along(declared_path(process), is_declared=True)):
        return bounds
    rng = np.random.default_rng(0)
    return np.asarray(np.mean([along(process.sample_path(rng)) for _ in range(_PILOT_PATHS)], 0))


def declared_path(process: Process) -> History:
    """A path through all stages at the highest inflation, with no clients."""
    *early, last = process.max_inflation
    return (*(Signal(inflation=bound) for bound in early), Signal(inflation=last, clients=()))


def path_instance(problem: Problem, path: History) -> Instance:
    """The instance in which `path` is certain."""
    last = path[-1]
    node = Node(inflation=last.inflation, clients=last.clients, quantities=last.quantities)
    for signal in reversed(path[:-1]):
        node = Node(inflation=signal.inflation, children=[node])
    return Instance(problem, Node(children=[node]))


class Outlook:
    """What is known after `history`. Its `tree` is sampled on first use, with a seed from `rng`.

    `branching` has a number for each stage after the first, or is None for the default.
    """

    def __init__(
        self,
        process: Process,
        history: History,
        branching: Sequence[int] | None,
        rng: np.random.Generator,
    ) -> None:
        self.process = process
        self.history = history
        self.inflation = math.prod(float(signal.inflation) for signal in history)
        names = history[-1].clients if history else None
        #: Those to serve, if the path has ended.
        self.clients = None if names is None else client_indices(names, process.problem, "clients")
        self._branching = branching
        self._rng = rng
        self._seed = int(rng.integers(np.iinfo(np.int64).max)) if names is None else None
        #: The outlooks of the next stage so far, by their last signal.
        self._next: dict[object, Outlook] = {}

    def along(self, path: History) -> list["Outlook"]:
        """This outlook of stage 1, and the later ones. Paths that begin alike meet one tree."""
        outlooks = [self]
        for end in range(1, len(path)):
            known, key = outlooks[-1]._next, signal_key(path[end - 1], None)
            if key not in known:
                known[key] = Outlook(self.process, path[:end], self._branching, self._rng)
            outlooks.append(known[key])
        return [*outlooks, Outlook(self.process, path, self._branching, self._rng)]

    def prices(self) -> tuple[Floats, float]:
        """As `Instance.prices`, and the factor on them. Final connections are never inflated."""
        problem = self.process.problem
        prices = problem.costs.copy()
        if not problem.deferred:
            return prices, self.inflation
        prices[: problem.listed] *= self.inflation
        if self.clients is not None and self.history[-1].quantities:
            problem._weigh(prices, self.clients, np.array(self.history[-1].quantities))
        return prices, 1.0

    @cached_property
    def tree(self) -> ScenarioTree:
        if self.clients is None:
            rng = np.random.default_rng(self._seed)
            return tree_after(self.process, self.history, self.widths, rng)
        last = self.history[-1]
        return flatten(Node(clients=last.clients, quantities=last.quantities), self.process.problem)

    @property
    def widths(self) -> Sequence[int]:
        """The draws at a node of `tree`, for each stage ahead."""
        depth = len(self.history)
        if self._branching is not None:
            return self._branching[depth:]
        ahead = self.process.stages - 1 - depth
        branching = min(ahead, _BRANCHING_STAGES)
        return [round(DEFAULT_LEAVES ** (1 / branching))] * branching + [1] * (ahead - branching)

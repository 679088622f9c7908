"""Policies along the paths of a process: decide, observe the next signal, and decide again."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence

import numpy as np

from kstage.frameworks.anytime.observed import Observed
from kstage.frameworks.black_box import (
    FEWER_DRAWS,
    BlackBox,
    Outlook,
    declared_path,
    expected_draws,
    path_instance,
)
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec, get_policy
from kstage.frameworks.custom.declarations import OwnPolicy
from kstage.frameworks.custom.stepwise import (
    Situation,
    Stepwise,
    chosen_by,
    private_algorithm,
    read_only_future,
)
from kstage.frameworks.fixed_first_stage import require_replanning
from kstage.frameworks.paper.boosted import Boosted, BoostedVariant, mean_spending, whole_purchases
from kstage.frameworks.policy import Guarantee, TreePolicy
from kstage.frameworks.schedules import Schedule
from kstage.instances import InputError, Instance, LimitError, Plan, PolicyError, check
from kstage.instances.owned import residual_problem
from kstage.instances.problems.digest import floats, integers
from kstage.instances.processes.base import History, Process, Signal, as_generator, as_process
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import DRAWS
from kstage.instances.support.plugins import fault_in
from kstage.solvers.core.cost_sharing import Paid

#: What to buy, and its mean cost over the thresholds of partial payments, if there are any.
Decision = tuple[Sequence[int] | Indices, float | None]


class Replanner(ABC):
    """A policy along paths. `today`, if it is given, replaces the policy's own first stage."""

    #: Whether the paths of a replication that have the same history get the same decision.
    shares_decisions = True
    #: The depth of the first stage at which it may buy.
    first_depth = 0

    def __init__(self, policy: TreePolicy, process: Process, today: Mask | None) -> None:
        self.policy = policy
        self.process = process
        self.today = today
        #: The purchases and the mean costs of the decisions on the present path.
        self.decisions: list[tuple[tuple[int, ...], float | None]] = []
        #: How often each of them has drawn from the process.
        self.draws: list[int] = []
        #: What each stage of the last finished path has cost, on average over any thresholds.
        self.costs: Floats = np.zeros(process.stages)

    @staticmethod
    def of(policy: TreePolicy, process: Process, today: Mask | None = None) -> "Replanner":
        require_replanning(policy)
        if isinstance(policy, OwnPolicy):
            policy.require_applicable(path_instance(process.problem, declared_path(process)))
        if isinstance(policy, Boosted) and not isinstance(policy, BoostedVariant):
            return Sampling(policy, process, today)
        if isinstance(policy, Stepwise):
            return NodeByNode(policy, process, today)
        return OnSampledTrees(policy, process, today)

    def guarantee(self) -> Guarantee:
        """The policy's own, which may depend on the problem, the stages and their inflation."""
        path = declared_path(self.process)
        return self.policy.guarantee(path_instance(self.process.problem, path))

    def replicate(self, seed: np.random.SeedSequence | np.random.Generator) -> None:
        """Begin an independent replication."""
        self._rng = np.random.default_rng(seed)

    def advance(self, outlook: Outlook) -> None:
        """Decide the next stage; the empty history begins a path. A fault changes nothing."""
        depth = len(outlook.history)
        owned = np.zeros(len(self.process.problem.costs), np.bool_)
        for bought, _ in self.decisions[:depth]:
            owned[list(bought)] = True
        self.draws[depth:] = [0]
        chosen, mean_cost = self._decide(outlook, owned.copy())
        if not depth and self.today is not None:
            chosen, mean_cost = np.flatnonzero(self.today), None
        new = np.unique(np.array(chosen, np.int64))
        decisions = [*self.decisions[:depth], (tuple(new[~owned[new]].tolist()), mean_cost)]
        if outlook.clients is not None:
            self.costs = self._checked(outlook.history, decisions)
        self.decisions = decisions

    @abstractmethod
    def _decide(self, outlook: Outlook, owned: Mask) -> Decision: ...

    def _checked(self, path: History, decisions: Sequence[Decision]) -> Floats:
        plan = Plan(tuple(tuple(bought) for bought, _ in decisions))
        result = check(path_instance(self.process.problem, path), plan)
        if result.fault is not None:
            name = self.policy.algorithm.__name__ if self.policy.algorithm else self.policy.name
            raise PolicyError(f"{name}: its plan is infeasible: {result.fault.partition(': ')[2]}")
        costs = np.zeros(self.process.stages)
        for stage, (_, mean_cost) in enumerate(decisions):
            costs[stage] = result.stage_costs[stage] if mean_cost is None else mean_cost
        return costs


class Sampling(Replanner):
    """Boosted sampling needs no tree: it draws from the process itself, anew on every path."""

    policy: Boosted
    shares_decisions = False

    def __init__(self, policy: Boosted, process: Process, today: Mask | None) -> None:
        super().__init__(policy, process, today)
        self._algorithm = policy.cost_sharing(process.problem)
        self.schedule = policy.schedule(process.max_inflation)
        self.first_depth = min(self.schedule.legs, default=0)
        first = expected_draws(process, self.schedule, lambda draws: draws[0] <= DRAWS.value)[0]
        DRAWS.enforce(first, "the first decision, in expectation", FEWER_DRAWS)
        #: What has been paid before each stage of the path.
        self._paid = [self._algorithm.nothing_paid()]
        self._thresholds: Floats | None = None

    def _decide(self, outlook: Outlook, owned: Mask) -> Decision:
        depth, is_leaf = len(outlook.history), outlook.clients is not None
        before, after = self._paid[depth], self._paid[depth].copy()
        prices, factor = outlook.prices()
        if not depth and self.today is not None:
            after[0] = self.today
        elif is_leaf or depth in self.schedule.legs:
            self._pay(outlook, prices, after)
        if not depth and self._algorithm.partial_payments:
            self._thresholds = 1 - self._rng.random(after.shape)
        self._paid[depth + 1 :] = [after]
        held = np.flatnonzero(whole_purchases(after, None if is_leaf else self._thresholds))
        if not self._algorithm.partial_payments:
            return held, None
        return held, factor * float(mean_spending(before, after, prices, is_leaf)[0])

    def _pay(self, outlook: Outlook, prices: Floats, paid: Paid) -> None:
        """Add to `paid` what serves the sample of this stage."""
        problem, box = self.process.problem, BlackBox(self.process, self.schedule, outlook.history)

        def augment(clients: Collection[int]) -> None:
            demand: Mask = np.zeros((1, len(problem.clients)), self.policy.demand_type)
            demand[0, list(clients)] = np.arange(1, len(clients) + 1)
            expected = prices.copy()
            if box.orders is not None:
                box.orders.weigh(expected)
            self._algorithm.augment(expected, paid, demand)

        self.policy.serve_stage(box, outlook.clients, augment, self._rng)
        if problem.deferred and outlook.clients is None:
            paid[:, problem.listed :] = 0
        self.draws[-1] = box.draws


class NodeByNode(Replanner):
    """A user's `Policy`, which keeps its state along a path, and samples the process itself."""

    policy: Stepwise

    def __init__(self, policy: Stepwise, process: Process, today: Mask | None) -> None:
        super().__init__(policy, process, today)
        self._algorithm = private_algorithm(process.problem)
        self._schedule = Schedule(process.max_inflation)

    def guarantee(self) -> Guarantee:
        if callable(getattr(self.policy.configured(), "bound", None)):
            return Guarantee(None, f"the bound of {self.policy.name} needs a listed tree")
        return super().guarantee()

    def _decide(self, outlook: Outlook, owned: Mask) -> Decision:
        box = BlackBox(self.process, self._schedule, outlook.history)

        def sample(rng: np.random.Generator) -> Indices:
            history: History = ()
            clients = outlook.clients
            while clients is None:
                signal, clients = box.step(history, rng)
                history = (signal,)
            return clients

        prices, factor = outlook.prices()
        situation = Situation(
            self._algorithm.problem,
            len(outlook.history) + 1,
            np.where(owned, 0.0, factor * prices),
            owned,
            None if outlook.clients is None else outlook.clients.copy(),
            self._algorithm,
            read_only_future(lambda: outlook.tree, 0),
            sample,
        )
        try:
            if not outlook.history:
                self._agent = self.policy.new_agent()
            chosen = chosen_by(self._agent, situation, self._rng)
        except LimitError:
            raise
        except (Exception, SystemExit) as error:
            place = f"{self.policy.name}: at stage {situation.stage}"
            raise PolicyError(f"{place}: {fault_in(error)}") from error
        self.draws[-1] = box.draws
        return chosen, None


class OnSampledTrees(Replanner):
    """Plans for a whole sampled tree, in which what is owned is free, and buys at its root."""

    def __init__(self, policy: TreePolicy, process: Process, today: Mask | None) -> None:
        super().__init__(policy, process, today)
        self._known: dict[bytes, Decision] = {}

    def guarantee(self) -> Guarantee:
        return Guarantee(None, f"{self.policy.name} plans on sampled trees, which voids any bound")

    def replicate(self, seed: np.random.SeedSequence | np.random.Generator) -> None:
        super().replicate(seed)
        if not self.policy.deterministic:
            self._known.clear()

    def remember(self, outlook: Outlook, purchases: tuple[int, ...]) -> None:
        """Take over a decision, with nothing owned, that the same policy has made elsewhere."""
        nothing = np.zeros(len(self.process.problem.costs), np.bool_)
        self._known.setdefault(_subproblem(outlook, nothing), (purchases, None))

    def _decide(self, outlook: Outlook, owned: Mask) -> Decision:
        if not outlook.history and self.today is not None:
            return (), None
        key = _subproblem(outlook, owned)
        if key not in self._known:
            problem = residual_problem(self.process.problem, owned, outlook.inflation)
            name = f"stage-{len(outlook.history) + 1}"
            self._known[key] = self._first_stage(Instance(problem, outlook.tree, name))
        return self._known[key]

    def _first_stage(self, instance: Instance) -> Decision:
        if not isinstance(self.policy, Boosted):
            return self.policy.plan(instance, self._rng).purchases[0], None
        run = Observed(self.policy, keeps_plan=True)
        mean_cost = float(run.costs(instance, 1, self._rng)[0, 0])
        assert run.cheapest is not None
        return run.cheapest.purchases[0], mean_cost


def _subproblem(outlook: Outlook, owned: Mask) -> bytes:
    """A digest of all that a policy on a sampled tree is given."""
    tree = outlook.tree
    parts = (
        floats([len(tree), outlook.inflation, *tree.probability, *tree.inflation]),
        integers([*tree.parent, *map(len, tree.clients), *np.concatenate(tree.clients)]),
        integers(list(tree.quantities)),
        *map(floats, tree.quantities.values()),
        ascii(tree.names).encode(),
        np.packbits(owned).tobytes(),
    )
    return hashlib.sha256(b"".join(parts)).digest()


class OnlinePlanner:
    """A policy, one stage at a time: `start`, then `observe` each signal as it comes.

    By default it runs the paper's Figure 5 on two stages, and Figure 4 on more. A call that raises
    an error leaves the planner's purchases and history as they were.

    Parameters
    ----------
    process : Process
        The problem, and the black box from which futures are drawn.
    policy, algorithm
        As in `get_policy`.
    seed : int or numpy.random.Generator
        The source of the planner's own randomness.

    Attributes
    ----------
    history : tuple of Signal
        The signals observed since `start`.
    cost : float
        What the purchases have cost, at their inflated prices.
    plan : Plan
        The purchases of each stage so far, by index.

    Raises
    ------
    InputError
        If an argument is bad, or the process fails or breaks its own declarations.
    LimitError
        If a decision takes more draws than ``KSTAGE_MAX_DRAWS``, or is expected to.
    PolicyError
        If a user's policy or algorithm fails, or leaves a client unserved.

    Examples
    --------
    >>> from kstage.frameworks import OnlinePlanner
    >>> from kstage.instances import IndependentDemand, generate
    >>> problem = generate("steiner-tree", size=8).problem
    >>> demand = IndependentDemand(problem, 0.3, stages=3, inflation=2)
    >>> planner = OnlinePlanner(demand, seed=1)
    >>> today = planner.start()
    >>> later = [planner.observe(signal) for signal in demand.sample_path(seed=2)]
    >>> len(planner.plan.purchases), planner.guarantee.bound
    (3, 6.0)
    """

    def __init__(
        self,
        process: Process,
        policy: PolicySpec = "boosted",
        *,
        seed: int | np.random.Generator = 0,
        algorithm: AlgorithmSpec = None,
    ) -> None:
        self.process = as_process(process)
        self.history: History = ()
        self.cost = 0.0
        self.plan = Plan(())
        self._rng = as_generator(seed)
        #: Sampled trees have their own stream, so that they do not shift the policy's draws.
        (self._tree_rng,) = self._rng.spawn(1)
        self._planner = Replanner.of(get_policy(policy, algorithm), process)

    @property
    def guarantee(self) -> Guarantee:
        """The policy's `Guarantee` on its expected cost over Z*."""
        return self._planner.guarantee()

    def start(self) -> list[Hashable]:
        """Decide stage 1, and name the elements to buy now. A second call begins anew."""
        self._planner.replicate(self._rng)
        return self._advance(())

    def observe(self, signal: Signal) -> list[Hashable]:
        """Decide the stage that reveals `signal`, and name the elements to buy now.

        Raises `InputError` if the signal comes before `start`, or cannot come next.
        """
        if not self.plan.purchases:
            raise InputError("observe: stage 1 comes before any signal; call start() first")
        if self.history and self.history[-1].clients is not None:
            raise InputError("observe: the clients have been served; call start() to begin anew")
        signal, _ = self.process.checked(self.history, signal, "the observed signal")
        return self._advance((*self.history, signal))

    def _advance(self, history: History) -> list[Hashable]:
        outlook = Outlook(self.process, history, None, self._tree_rng)
        self._planner.advance(outlook)
        self.history = history
        self.plan = Plan(tuple(bought for bought, _ in self._planner.decisions))
        bought, (prices, factor) = list(self.plan.purchases[-1]), outlook.prices()
        self.cost = self.cost * bool(history) + factor * float(prices[bought].sum())
        return [self.process.problem.elements[element] for element in bought]

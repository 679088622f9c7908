"""Figure 4 on an explicit tree: many runs at once, or its exact expected cost.

`figures.py` has the plain form, against which both are tested.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstage.frameworks.bitsets import distinct
from kstage.frameworks.paper.bounds import boosted_bounds, if_applicable, two_stage_bound
from kstage.frameworks.paper.distributions import SetDistribution, StepBudget, sample_distributions
from kstage.frameworks.paper.figures import general_boost_and_sample, multi_boost_and_sample
from kstage.frameworks.paper.sampling import (
    MeanOrders,
    Sampler,
    SamplingRule,
    floor_rule,
    mean_rule,
    rejection_rule,
    samples_for,
)
from kstage.frameworks.policy import Checker, Guarantee, TreePolicy
from kstage.frameworks.schedules import Schedule, stage_bounds
from kstage.frameworks.sizes import mips_too_large
from kstage.instances import InputError, Instance, NotApplicableError, PolicyError, Problem, Process
from kstage.instances.plan import unserved
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.instances.support.values import as_number
from kstage.solvers.core.cost_sharing import CostSharing, Paid
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import algorithm_for
from kstage.solvers.solving import minimise

#: The default runs of `boosted-exact`, which solves a MIP for each.
_EXACT_RECOURSE_RUNS = 100
#: A call of a compiled algorithm counts as this many steps, and one for each element and client.
_CALL_STEPS = 20
#: An algorithm in Python is slower by about this factor.
_PYTHON_SLOWDOWN = 20
#: The exact solver is slower by about this factor.
_SOLVER_SLOWDOWN = 200
#: The exact cost handles states in chunks of this many entries.
_CHUNK_ENTRIES = 4_000_000
#: It holds this many copies of the states at once.
_STATE_COPIES = 4

#: The paper's algorithm A: it serves these clients, given what was bought before.
Augment = Callable[[Collection[int]], None]


class Boosted(TreePolicy):
    """At each node, sample a client set, and buy what the algorithm needs to serve it.

    `algorithm` replaces the problem's own cost-sharing algorithm. `draws` limits the expected draws
    of a decision, and `merge` is the factor within which stages are merged; see `Schedule`.
    """

    name = "boosted"
    sees = "node"
    rule: SamplingRule = staticmethod(rejection_rule)
    sampler_class = Sampler
    #: The type of the `demand` that its algorithm takes.
    demand_type: type = np.bool_

    def __init__(
        self,
        algorithm: type[CostSharing] | None = None,
        draws: float | None = None,
        merge: float | None = None,
    ) -> None:
        self.algorithm = algorithm
        self.draws = None if draws is None else as_number(draws, "draws", "limit", least=1)
        self.merge = None if merge is None else as_number(merge, "merge", "factor")
        if self.merge is not None and self.merge <= 1:
            raise InputError(f"merge: the factor must be above 1, but is {merge}")

    def cost_sharing(self, problem: Problem) -> CostSharing:
        return algorithm_for(problem, self.algorithm)

    def schedule(self, bounds: Sequence[float]) -> Schedule:
        return Schedule(bounds, self.draws, self.merge)

    def sampler(self, instance: Instance) -> Sampler:
        return self.sampler_class(instance, self.rule, self.schedule(stage_bounds(instance)))

    def bounds(self, algorithm: CostSharing, stages: int) -> Guarantee:
        """Its guarantee in the paper's model, if it draws in full at each of the `stages`."""
        return boosted_bounds(algorithm, stages)

    def guarantee(self, instance: Instance) -> Guarantee:
        algorithm = self.cost_sharing(instance.problem)
        schedule = self.schedule(stage_bounds(instance))
        bounds = schedule.weaken(self.bounds(algorithm, schedule.stages))
        return if_applicable(bounds, instance, algorithm)

    def mean_draws(self, instance: Instance) -> float:
        return self.sampler(instance).mean_draws()

    def serve_stage(
        self, process: Process, arrived: Indices | None, augment: Augment, rng: np.random.Generator
    ) -> None:
        """The first stage of a black box, in the terms of `figures.py`."""
        clients = None if arrived is None else set(arrived.tolist())
        if process.stages == 2 and clients is None:
            return general_boost_and_sample(process, clients, augment, rng)
        return multi_boost_and_sample(process, (), clients, augment, rng)

    def default_runs(self, instance: Instance) -> int:
        return samples_for(instance.problem)

    def chance_to_buy(self, instance: Instance) -> Floats:
        if instance.problem.deferred:
            return super().chance_to_buy(instance)
        return self.sampler(instance).chance_of_new_scenario()

    def costs(
        self,
        instance: Instance,
        runs: int,
        rng: np.random.Generator,
        checker: Checker | None = None,
    ) -> Floats:
        """A rare threshold may buy a very costly element, so the thresholds are averaged out."""
        if not self.cost_sharing(instance.problem).partial_payments:
            return super().costs(instance, runs, rng, checker)
        averaged = np.zeros((runs, instance.stages))
        (checker or self.checked)(instance, self.purchases(instance, runs, rng, averaged), runs)
        return averaged

    def purchases(
        self, instance: Instance, runs: int, rng: np.random.Generator, costs: Floats | None = None
    ) -> Iterator[Mask]:
        """Each run's mean cost over all thresholds is added to `costs` (runs × stages)."""
        tree = instance.tree
        sampler = self.sampler(instance)
        algorithm = self.cost_sharing(instance.problem)
        shape = runs, len(instance.problem.costs)
        thresholds = 1 - rng.random(shape) if algorithm.partial_payments else None
        # Runs that have paid for the same things share a state, and each subproblem is solved once.
        # `path` holds for each stage so far: the distinct states, each run's state, what it owns.
        path = [(algorithm.nothing_paid(), np.zeros(runs, np.int64), np.zeros(shape, np.bool_))]
        for node in range(len(tree)):
            before, state, owned = path[tree.depth[node]]
            if is_leaf := tree.is_leaf[node]:
                samples, case = sampler.of_leaf(node).repeat(len(before), 0), state
            else:
                samples = sampler.draw(node, runs, rng)
                first, case = distinct(np.column_stack((state.view(np.uint64), samples)))
                before, samples = before[state[first]], samples[first]
            states = self.step(instance, algorithm, node, before, sampler.demand(samples))
            if costs is not None:
                spent = mean_spending(before, states, instance.prices(node), is_leaf)
                costs[:, tree.depth[node]] += instance.weights[node] * spent[case]
            if is_leaf:
                held = whole_purchases(states, None).take(case, axis=0)
                yield np.greater(held, owned, out=held)
                continue
            first, group = distinct(states)
            states, state = states[first], group[case]
            held = whole_purchases(states.take(state, axis=0), thresholds)
            path[tree.depth[node] + 1 :] = [(states, state, held)]
            yield held > owned

    def step(
        self, instance: Instance, algorithm: CostSharing, node: int, paid: Paid, demand: Mask
    ) -> Paid:
        """Step 3 of Figure 4: the states that follow from serving `demand` at `node`."""
        paid = paid.copy()
        algorithm.augment(_expected_prices(instance, node), paid, demand)
        paid[:, instance.on_sale(node) :] = 0
        return paid

    def step_work(self, algorithm: CostSharing) -> float:
        """Roughly the steps that one call of the algorithm takes."""
        size = len(algorithm.problem.costs) + len(algorithm.problem.clients)
        return (_CALL_STEPS + size) * (1 if algorithm.compiled else _PYTHON_SLOWDOWN)

    def expectation(self, instance: Instance, work: float, payments: bool = False) -> Floats:
        """Carry the distribution of what has been paid for down the tree.

        With `payments`, a leaf is also charged for its partial payments, which buy nothing.
        """
        tree = instance.tree
        budget = StepBudget(work)
        algorithm = self.cost_sharing(instance.problem)
        sampler = self.sampler(instance)
        step_work = self.step_work(algorithm)
        samples = sample_distributions(sampler, budget, step_work)
        # Every state will meet every set at the nodes below it. Booking that at once, as the
        # states appear, refuses a hopeless case before most of the work is done.
        ahead = step_work * np.cumsum([0] + [len(sample.sets) for sample in samples])
        costs = np.zeros(tree.stages)
        path = [(algorithm.nothing_paid(), np.ones(1))]
        for node, sample in enumerate(samples):
            earlier = path[tree.depth[node]]
            below = ahead[tree.end[node]] - ahead[node + 1]
            states = algorithm.nothing_paid(0)
            chances: NDArray[Any] = np.empty(0)
            booked = len(earlier[0])
            is_leaf, prices = tree.is_leaf[node], instance.prices(node)
            for before, drawn, chance in _pairs(earlier, sample, sampler.clients):
                paid = self.step(instance, algorithm, node, before, sampler.demand(drawn))
                spent = mean_spending(before, paid, prices, is_leaf and not payments)
                costs[tree.depth[node]] += instance.weights[node] * (chance @ spent)
                if is_leaf and (fault := unserved(instance, node, whole_purchases(paid, None))):
                    raise PolicyError(f"{self.name}: its plan is infeasible: {fault}")
                if not is_leaf:
                    states = np.concatenate((states, paid))
                    first, group = distinct(states)
                    states = states[first]
                    chances = np.bincount(group, np.append(chances, chance))
                    budget.book(below * (len(states) - booked), _STATE_COPIES * states.nbytes)
                    booked = len(states)
            path[tree.depth[node] + 1 :] = [(states, chances)]
        return costs


def _pairs(
    earlier: tuple[Paid, Floats], sample: SetDistribution, clients: int
) -> Iterator[tuple[Paid, Bits, Floats]]:
    """Each state with each sample, and the chance of that pair, in chunks."""
    states, chances = earlier
    pairs = len(states) * len(sample.sets)
    chunk = max(1, _CHUNK_ENTRIES // (1 + states.shape[1] + clients))
    for start in range(0, pairs, chunk):
        state, drawn = np.divmod(np.arange(start, min(start + chunk, pairs)), len(sample.sets))
        yield states[state], sample.sets[drawn], chances[state] * sample.chances[drawn]


def mean_spending(before: Paid, after: Paid, prices: Floats, is_leaf: bool) -> Floats:
    """What each row's step costs, on average over the thresholds of `whole_purchases`.

    That is all its payments, or at a leaf only those for elements that end up paid in full.
    """
    gain = after ^ before if after.dtype == np.bool_ else after - before
    if is_leaf:
        gain *= whole_purchases(after, None)
    return np.asarray(np.einsum("pe,e->p", gain, prices))


def _expected_prices(instance: Instance, node: int) -> Floats:
    """The node's prices, in which a client orders its mean quantity over the leaves below."""
    tree, prices = instance.tree, instance.prices(node)
    if tree.quantities and not tree.is_leaf[node]:
        orders = MeanOrders(instance.problem)
        for leaf in tree.leaves_below(node).tolist():
            orders.add(tree.clients[leaf], tree.quantities.get(leaf, 1.0), tree.reach[leaf])
        orders.weigh(prices)
    return prices


def whole_purchases(paid: Paid, thresholds: Floats | None) -> Mask:
    """What is owned: all whose paid part has reached its threshold, or else the whole price.

    With uniform thresholds, drawn once, whole purchases cost the payments in expectation.
    """
    return paid if paid.dtype == np.bool_ else paid >= (1 if thresholds is None else thresholds)


class BoostedVariant(Boosted):
    """A variant for listed trees, which has no limit on draws and merges no stages."""

    def __init__(self, algorithm: type[CostSharing] | None = None) -> None:
        super().__init__(algorithm)

    def bounds(self, algorithm: CostSharing, stages: int) -> Guarantee:
        return replace(super().bounds(algorithm, stages), improved_bound=None)


class BoostedFloor(BoostedVariant):
    """Figure 3 to the letter. The paper claims the same bound, which can fail for fractional σ."""

    name = "boosted-floor"
    rule: SamplingRule = staticmethod(floor_rule)


class BoostedMean(BoostedVariant):
    """⌊E[σ]⌋ draws and no rejection."""

    name = "boosted-mean"
    rule: SamplingRule = staticmethod(mean_rule)

    def guarantee(self, instance: Instance) -> Guarantee:
        return Guarantee(None, "drawing E[σ] times has no bound: see Section 4 of the paper")


class BoostedExact(BoostedVariant):
    """Figure 5 with the recourse solved exactly, and the first stage too where that is strict."""

    name = "boosted-exact"

    def guarantee(self, instance: Instance) -> Guarantee:
        self._require_two_stages(instance)
        algorithm = self.cost_sharing(instance.problem)
        return if_applicable(two_stage_bound(algorithm.claims), instance, algorithm)

    def default_runs(self, instance: Instance) -> int:
        return _EXACT_RECOURSE_RUNS

    def too_large(self, instance: Instance) -> str | None:
        if instance.stages > 2:
            return None  # it does not apply, which is the better reason
        leaves = len(instance.tree.leaves)
        mips = 1 if leaves == 1 else _EXACT_RECOURSE_RUNS * leaves
        return mips_too_large(instance, mips, scenarios=mips)

    def step_work(self, algorithm: CostSharing) -> float:
        return _SOLVER_SLOWDOWN * super().step_work(algorithm)

    def step(
        self, instance: Instance, algorithm: CostSharing, node: int, paid: Paid, demand: Mask
    ) -> Paid:
        self._require_two_stages(instance)
        if not (instance.tree.is_leaf[node] or algorithm.claims.strict_for_any_solution):
            return super().step(instance, algorithm, node, paid, demand)
        paid = paid.copy()
        prices = _expected_prices(instance, node)
        for row, wanted in zip(paid, demand, strict=True):
            clients = np.flatnonzero(wanted)
            if not instance.problem.served((row >= 1)[None], clients).all():
                residual = PricedTree.single(instance.problem, prices * (1.0 - row), clients)
                row[minimise(residual).plan[0]] = 1
        paid[:, instance.on_sale(node) :] = 0
        return paid

    def _require_two_stages(self, instance: Instance) -> None:
        if instance.stages > 2:
            raise NotApplicableError(
                f"{self.name}: Theorem 8 is for two stages, and this instance has {instance.stages}"
            )

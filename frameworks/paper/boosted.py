"""Figure 4 on an explicit tree: many runs at once, or its exact expected cost.

`figures.py` has the plain form, against which both are tested.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstage.frameworks.bitsets import distinct, unpack
from kstage.frameworks.paper.bounds import if_applicable, multistage_bound, two_stage_bound
from kstage.frameworks.paper.distributions import Budget, SetDistribution, sample_distributions
from kstage.frameworks.paper.orders import MeanOrders
from kstage.frameworks.paper.sampling import Rule, Sampler, floor_rule, mean_rule, rejection_rule
from kstage.frameworks.policy import Guarantee, TreePolicy
from kstage.frameworks.sizes import mips_too_large
from kstage.instances.errors import NotApplicableError, PolicyError
from kstage.instances.instance import Instance
from kstage.instances.plan import unserved
from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.cost_sharing import CostSharing, Paid
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import algorithm_for
from kstage.solvers.exact.solving import minimise

#: The default runs, and those of `boosted-exact`, which solves a MIP for each.
_RUNS = 1000
_EXACT_RECOURSE_RUNS = 100
#: A large problem gets _RUN_WORK / elements runs, and at least so many: about half a minute on
#: 30,000 edges with 100 scenarios.
_RUN_WORK = 3_000_000
_LEAST_RUNS = 100
#: Work is counted in steps: one for each element and client in a call of a compiled algorithm,
#: and some for the call itself. Python and the exact solver are slower by about these factors.
_CALL_STEPS = 20
_PYTHON_SLOWDOWN = 20
_SOLVER_SLOWDOWN = 200
#: The exact cost handles states in chunks of this many entries, and holds so many copies of them.
_CHUNK_ENTRIES = 4_000_000
_STATE_COPIES = 4


class Boosted(TreePolicy):
    """At each node, sample a client set, and buy what the algorithm needs to serve it.

    `algorithm` replaces the problem's own cost-sharing algorithm.
    """

    name = "boosted"
    sees = "node"
    rule: Rule = staticmethod(rejection_rule)

    def __init__(self, algorithm: type[CostSharing] | None = None) -> None:
        self.algorithm = algorithm

    def guarantee(self, instance: Instance) -> Guarantee:
        algorithm = algorithm_for(instance.problem, self.algorithm)
        bound = multistage_bound(algorithm.claims, instance.stages)
        return if_applicable(bound, instance, algorithm)

    def default_runs(self, instance: Instance) -> int:
        return min(_RUNS, max(_LEAST_RUNS, _RUN_WORK // max(len(instance.problem.costs), 1)))

    def chance_to_buy(self, instance: Instance) -> Floats:
        if instance.problem.deferred:
            return super().chance_to_buy(instance)
        return Sampler(instance, self.rule).chance_of_new_scenario()

    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        tree = instance.tree
        sampler = Sampler(instance, self.rule)
        algorithm = algorithm_for(instance.problem, self.algorithm)
        shape = runs, len(instance.problem.costs)
        thresholds = 1 - rng.random(shape) if algorithm.partial_payments else None
        # Runs that have paid for the same things share a state, and each subproblem is solved once.
        # `path` holds for each stage so far: the distinct states, each run's state, what it owns.
        path = [(algorithm.nothing_paid(), np.zeros(runs, np.int64), np.zeros(shape, np.bool_))]
        for node in range(len(tree)):
            states, state, owned = path[tree.depth[node]]
            if tree.is_leaf[node]:
                demand = unpack(sampler.sets_below(node), sampler.clients).repeat(len(states), 0)
                states = self.step(instance, algorithm, node, states, demand)
                held = whole_purchases(states, None).take(state, axis=0)
                yield np.greater(held, owned, out=held)
                continue
            sets = sampler.draw(node, runs, rng)
            first, case = distinct(np.column_stack((state.view(np.uint64), sets)))
            demand = unpack(sets[first], sampler.clients)
            states = self.step(instance, algorithm, node, states[state[first]], demand)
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

    def expectation(self, instance: Instance, work: float) -> Floats:
        """Carry the distribution of what has been paid for down the tree."""
        tree = instance.tree
        budget = Budget(work)
        algorithm = algorithm_for(instance.problem, self.algorithm)
        samples = sample_distributions(
            Sampler(instance, self.rule), budget, self.step_work(algorithm)
        )
        # Every state will meet every set at the nodes below it. Booking that at once, as the
        # states appear, refuses a hopeless case before most of the work is done.
        ahead = self.step_work(algorithm) * np.cumsum(
            [0] + [len(sample.sets) for sample in samples]
        )
        costs = np.zeros(tree.stages)
        path = [(algorithm.nothing_paid(), np.ones(1))]
        for node, sample in enumerate(samples):
            before = path[tree.depth[node]]
            below = ahead[tree.end[node]] - ahead[node + 1]
            states = algorithm.nothing_paid(0)
            chances: NDArray[Any] = np.empty(0)
            booked = len(before[0])
            for paid, chance, spent in self._outcomes(instance, algorithm, node, before, sample):
                costs[tree.depth[node]] += instance.weights[node] * spent
                if not tree.is_leaf[node]:
                    states = np.concatenate((states, paid))
                    first, group = distinct(states)
                    states = states[first]
                    chances = np.bincount(group, np.append(chances, chance))
                    budget.book(
                        below * (len(states) - booked), memory=_STATE_COPIES * states.nbytes
                    )
                    booked = len(states)
            path[tree.depth[node] + 1 :] = [(states, chances)]
        return costs

    def _outcomes(
        self,
        instance: Instance,
        algorithm: CostSharing,
        node: int,
        earlier: tuple[Paid, Floats],
        sample: SetDistribution,
    ) -> Iterator[tuple[Paid, Floats, float]]:
        """Meet each state with each set, in chunks: new states, their chances, the mean price."""
        states, chances = earlier
        pairs = len(states) * len(sample.sets)
        clients = len(instance.problem.clients)
        chunk = max(1, _CHUNK_ENTRIES // (1 + states.shape[1] + clients))
        for start in range(0, pairs, chunk):
            state, drawn = np.divmod(np.arange(start, min(start + chunk, pairs)), len(sample.sets))
            before = states[state]
            chance = chances[state] * sample.chances[drawn]
            after = self.step(
                instance, algorithm, node, before, unpack(sample.sets[drawn], clients)
            )
            if instance.tree.is_leaf[node]:
                held = whole_purchases(after, None)
                if fault := unserved(instance, node, held):
                    raise PolicyError(f"{self.name}: its plan is infeasible: {fault}")
                after = np.maximum(before, held)
            gain = after ^ before if after.dtype == np.bool_ else after - before
            yield after, chance, chance @ np.einsum("pe,e->p", gain, instance.prices(node))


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


class BoostedFloor(Boosted):
    """Figure 3 to the letter. The paper claims the same bound, which can fail for fractional σ."""

    name = "boosted-floor"
    rule: Rule = staticmethod(floor_rule)


class BoostedMean(Boosted):
    """⌊E[σ]⌋ draws and no rejection."""

    name = "boosted-mean"
    rule: Rule = staticmethod(mean_rule)

    def guarantee(self, instance: Instance) -> Guarantee:
        return Guarantee(None, "drawing E[σ] times has no bound: see Section 4 of the paper")


class BoostedExact(Boosted):
    """Figure 5 with the recourse solved exactly, and the first stage too where that is strict."""

    name = "boosted-exact"

    def guarantee(self, instance: Instance) -> Guarantee:
        self._require_two_stages(instance)
        algorithm = algorithm_for(instance.problem, self.algorithm)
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

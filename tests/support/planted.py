"""Algorithms and policies with known faults, for the audit and the hunt to find."""

from dataclasses import replace

import numpy as np

from kstage.solvers import OpeningTimes, RisingDuals, SpanningTree


class ForgetfulCover(RisingDuals):
    partial_payments = False


class DoubledShares(SpanningTree):
    def solve(self, prices, clients):
        solution = super().solve(prices, clients)
        return replace(solution, shares=2 * solution.shares)


class EagerFacilities(OpeningTimes):
    """No facility is ever kept shut by a neighbour."""

    @property
    def spacing(self):
        return np.full_like(super().spacing, np.inf)


class OneEdgeShort(SpanningTree):
    def solve(self, prices, clients):
        solution = super().solve(prices, clients)
        return replace(solution, purchases=solution.purchases[1:])


class BoastfulCover(RisingDuals):
    claims = replace(RisingDuals.claims, cross_monotone=True)


class BuysNothing(SpanningTree):
    """Its shares never fall, so they grow with the inflation."""

    def solve(self, prices, clients):
        return replace(super().solve(prices, clients), purchases=[])


class Raises(SpanningTree):
    def solve(self, prices, clients):
        return 1 / 0


class TooFewShares(SpanningTree):
    def solve(self, prices, clients):
        return replace(super().solve(prices, clients), shares=[])


class Waits:
    """It claims a bound that a high inflation breaks."""

    deterministic = True

    def decide(self, situation, rng):
        return [] if situation.clients is None else situation.serve(situation.clients)

    def bound(self, instance):
        return 3


class SamplesOnce:
    def decide(self, situation, rng):
        return situation.serve(situation.sample(rng))


class NeverBuys:
    deterministic = True

    def decide(self, situation, rng):
        return []

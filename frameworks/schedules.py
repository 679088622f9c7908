"""Boosted sampling at fewer stages (Result 6), or with fewer draws (Result 7).

Both need `bounds`: for each stage after the first, a bound on its inflation that is known in
advance. A stage is named by its depth in the tree, which is 0 at stage 1.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kstage.frameworks.policy import Guarantee
from kstage.instances import Instance, NotApplicableError
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices


def stage_bounds(instance: Instance) -> list[float]:
    """The greatest inflation of each stage after the first."""
    growth, depth = instance.price_growth(), instance.tree.depth
    return [float(growth[depth == stage].max()) for stage in range(1, instance.stages)]


def merged_stages(bounds: Sequence[float], factor: float) -> list[int]:
    """Result 6: the last stage, and each where prices may grow by over `factor` to the next."""
    kept, growth = [len(bounds)], 1.0
    for depth in reversed(range(len(bounds))):
        growth *= bounds[depth]
        if growth > factor:
            kept.insert(0, depth)
            growth = 1.0
    return kept


def pretended_bounds(bounds: Sequence[float], steps: Sequence[int], draws: float) -> list[float]:
    """Result 7: lower `bounds` until a decision takes at most `draws` draws in expectation.

    A draw under `bounds[i]` counts as `steps[i]`. An early inflation multiplies the draws of all
    later stages, so the late stages get their full bounds first.
    """
    if draws < sum(steps):
        raise NotApplicableError(
            f"draws: one future alone takes {sum(steps)} draws here, so {draws:g} are too few"
        )
    pretended, below = list(bounds), 0.0
    for i in reversed(range(len(bounds))):
        # The greatest u with steps·⌈u⌉ + u·below ≤ room. Each earlier stage keeps one draw.
        room = draws - sum(steps[:i])
        whole = max(1, math.floor(room / (steps[i] + below)))
        fractional = (room - steps[i] * (whole + 1)) / below if below else 0.0
        pretended[i] = min(bounds[i], max(whole, fractional))
        below = steps[i] * math.ceil(pretended[i]) + pretended[i] * below
    return pretended


class Leg(NamedTuple):
    """A draw runs to the stage `end`, or to an earlier leaf. Its inflation counts up to `cap`."""

    end: int
    cap: float


class Schedule:
    """At which stages boosted sampling buys, and how much inflation it samples for."""

    def __init__(
        self, bounds: Sequence[float], draws: float | None = None, merge: float | None = None
    ) -> None:
        kept = list(range(len(bounds) + 1))
        #: The factor that this costs in the guarantee, and the words that say so in its reason.
        self._loss, self._remark = 1.0, ""
        if merge is not None:
            kept, self._loss = merged_stages(bounds, merge), merge
            self._remark = f", and Result 6 with {len(kept)} of {len(bounds) + 1} stages"
        spans = list(pairwise(kept))
        caps = [math.inf] * len(spans)
        if draws is not None:
            full = [math.prod(bounds[start:end]) for start, end in spans]
            caps = pretended_bounds(full, [end - start for start, end in spans], draws)
            self._loss *= math.prod(bound / cap for bound, cap in zip(full, caps, strict=True))
            self._remark += f", and Result 7 for {draws:g} draws"
        #: By stage, for each but the last at which it buys.
        self.legs = {start: Leg(end, cap) for (start, end), cap in zip(spans, caps, strict=True)}
        self.stages = len(kept)

    def weaken(self, full: Guarantee) -> Guarantee:
        """The guarantee of a policy that has the `full` one on an instance of `stages` stages."""
        bound, improved = (b and self._loss * b for b in (full.bound, full.improved_bound))
        return Guarantee(bound, full.reason + self._remark, improved)

    def successors(
        self, tree: ScenarioTree, growth: Floats, node: int
    ) -> tuple[Indices, Floats, Floats]:
        """Where a draw from `node` may end, with those nodes' probabilities and inflations."""
        end, cap = self.legs[tree.depth[node]]
        ends = tree.children(node)
        probability, inflation = tree.probability[ends], growth[ends]
        for _ in range(tree.depth[node] + 1, end):
            nodes = [[each] if tree.is_leaf[each] else tree.children(each) for each in ends]
            counts, before, ends = [len(each) for each in nodes], ends, np.concatenate(nodes)
            moved = ends != before.repeat(counts)
            probability = probability.repeat(counts) * np.where(moved, tree.probability[ends], 1)
            inflation = inflation.repeat(counts) * np.where(moved, growth[ends], 1)
        return ends, probability, np.minimum(inflation, cap)

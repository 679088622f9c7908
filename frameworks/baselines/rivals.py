"""Rivals of boosted sampling: the two extremes, and two ways to round the scenario-tree LP."""

from collections.abc import Iterable
from functools import partial

from kstage.frameworks.policy import FixedPolicy, Guarantee
from kstage.frameworks.sizes import lp_too_large
from kstage.instances.errors import NotApplicableError
from kstage.instances.instance import Instance
from kstage.instances.support.arrays import Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.plans import served_at, serving_purchases
from kstage.solvers.core.priced_tree import PricedTree, node_prices
from kstage.solvers.core.toolkit import Rounding, toolkit_for
from kstage.solvers.exact.textbook_lp import relax

#: `lp-round` solves its LP to this relative gap, and takes this much of an element for a half.
_LP_GAP = 1e-5
_HALF = 0.5 - 1e-6


class Defer(FixedPolicy):
    """Buy only at the leaves, with the problem's cost-sharing algorithm."""

    name = "defer"
    sees = "node"

    def build(self, instance: Instance) -> Iterable[Mask]:
        return _served_at(instance, instance.stages - 1)


class Upfront(FixedPolicy):
    """Serve every possible client at stage 1, with the problem's cost-sharing algorithm."""

    name = "upfront"
    sees = "node"

    def build(self, instance: Instance) -> Iterable[Mask]:
        return _served_at(instance, 0)


def _served_at(instance: Instance, stage: int) -> Iterable[Mask]:
    return serving_purchases(instance.problem, instance.tree, partial(node_prices, instance), stage)


class LpRound(FixedPolicy):
    """Buy an element where the scenario-tree LP comes to own half of it, then repair each leaf."""

    name = "lp-round"

    def too_large(self, instance: Instance) -> str | None:
        return lp_too_large(instance)

    def build(self, instance: Instance) -> Mask:
        priced = PricedTree.of(instance)
        tree = instance.tree
        half = relax(priced, Clock(), tolerance=_LP_GAP).owned >= _HALF
        early = half & ~tree.is_leaf[:, None]
        early[1:] &= ~half[tree.parent[1:]]
        # The algorithm gets a leaf's rounded purchases for free, and drops the useless ones.
        price = priced.price.copy()
        price[half & tree.is_leaf[:, None]] = 0.0
        return served_at(priced.repriced(price), -1, early)


class LpThreshold(FixedPolicy):
    """The rounding of the scenario-tree LP that the problem has registered, with its factor."""

    name = "lp-threshold"

    def guarantee(self, instance: Instance) -> Guarantee:
        return Guarantee(float(self._rounding(instance).factor), "threshold rounding of the LP")

    def too_large(self, instance: Instance) -> str | None:
        return lp_too_large(instance) if toolkit_for(instance.problem).rounding else None

    def build(self, instance: Instance) -> Mask:
        return self._rounding(instance)(PricedTree.of(instance))

    def _rounding(self, instance: Instance) -> Rounding:
        rounding = toolkit_for(instance.problem).rounding
        if rounding is None:
            kind = instance.problem.kind
            raise NotApplicableError(f"{self.name}: there is no threshold rounding for {kind}")
        return rounding

"""What the first phase of a solve asks of a method that raises a lower bound step by step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core import thresholds
from kstage.solvers.core.incumbent import Core, Purchases
from kstage.solvers.core.proof import Dual
from kstage.solvers.core.search import Clock


class DualBound(NamedTuple):
    """No plan costs less than `value`."""

    value: float
    #: The rules of a certificate that give `value`.
    dual: Callable[[], Dual]
    #: Given a gap, the elements that an optimal plan is content with if Z* < `value` + gap.
    needed: Callable[[float], Mask] | None = None
    #: Given a gap, purchases that no plan makes which costs less than `value` + gap.
    too_dear: Callable[[float], Purchases] | None = None


class Guide(NamedTuple):
    """How much of an element a node owns, or a leaf uses, in a fractional solution."""

    node: Indices
    element: Indices
    amount: Floats


class Bounding(ABC):
    """Such a method on `instance`, at its prices times 2 ** `exponent`."""

    #: How many times as long as this method the exact one needs, to be worth starting.
    exact_time = thresholds.EXACT_TIME

    def __init__(self, instance: Instance, exponent: int, clock: Clock, certify: bool) -> None:
        self.instance, self.exponent, self.clock, self.certify = instance, exponent, clock, certify

    @staticmethod
    @abstractmethod
    def pays(instance: Instance) -> bool:
        """Whether `instance` is large enough for this to go before the exact method."""

    @abstractmethod
    def advance(self, iterations: int) -> DualBound:
        """Go on for about that many iterations of a first-order method."""

    @abstractmethod
    def guide(self) -> Guide:
        """The present fractional solution."""

    def rounded(self) -> tuple[Purchases, float] | None:
        """A feasible plan near the `guide` and its cost, where one takes no search."""
        return None

    def core(self, wanted: Mask) -> Core:
        """The problem on the `wanted` elements, which serve all clients, and perhaps on others."""
        return Core.whole(self.instance)


#: By exact class, since a subclass may serve its clients in another way.
BOUNDINGS: dict[type[Problem], type[Bounding]] = {}

"""What the bounding phase asks of a method that raises a lower bound in rounds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from kstage.instances import Instance
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import Core, Purchases
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.proof import Dual


class DualBound(NamedTuple):
    """No plan costs less than `value`."""

    value: float
    #: The rules of a certificate that give `value`.
    dual: Callable[[], Dual]
    #: Given a gap, elements that suffice for an optimal plan if Z* < `value` + gap.
    needed: Callable[[float], Mask] | None = None
    #: Given a gap, purchases that are in no plan that costs less than `value` + gap.
    too_expensive: Callable[[float], Purchases] | None = None


class Guide(NamedTuple):
    """How much of an element a node owns, or a leaf uses, in a fractional solution."""

    node: Indices
    element: Indices
    amount: Floats


class Bounding(ABC):
    """Such a method on `instance`, at its prices times 2 ** `exponent`."""

    def __init__(
        self, instance: Instance, exponent: int, clock: Clock, parameters: Parameters
    ) -> None:
        self.instance, self.exponent, self.clock = instance, exponent, clock
        self.certify = parameters.certify
        #: The relative gap of the search, as the last round left it.
        self.gap = 1.0

    @staticmethod
    @abstractmethod
    def pays(instance: Instance, parameters: Parameters) -> bool:
        """Whether `instance` is large enough for this to go before the exact methods."""

    @abstractmethod
    def advance(self, iterations: int) -> DualBound:
        """Go on for about that many iterations of a first-order method."""

    @abstractmethod
    def guide(self) -> Guide:
        """The present fractional solution."""

    def rounded(self) -> tuple[Purchases, float] | None:
        """A feasible plan near the `guide` and its cost, if one can be had without a search."""
        return None

    def core(self, wanted: Mask) -> Core:
        """The problem on the `wanted` elements, which serve all clients, and perhaps on others."""
        return Core.whole(self.instance)

"""The state of a solve: the incumbent, the lower bound, and the mappings between forms of it."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import GAP, Parameters
from kstage.solvers.core.proof import ProofLog

#: When a bound is rounded up to a multiple of a step, this fraction of a step is taken for noise.
_STEP_NOISE = 0.01


class Priced(Protocol):
    """A problem on a tree with its prices, which can judge plans in its own form."""

    def cost(self, plan: Any, /) -> float:
        """The expected cost of a plan."""

    def cost_if_better(self, plan: Any, incumbent: float, /) -> float | None:
        """That cost, if the plan is feasible and costs less than `incumbent`."""


Prices = TypeVar("Prices", bound=Priced)
Form = TypeVar("Form")
InnerPrices = TypeVar("InnerPrices", bound=Priced)
InnerForm = TypeVar("InnerForm")


@dataclass(frozen=True)
class Mapping(Generic[Prices, Form]):
    """An *inner* problem that stands for the *outer* problem of a search. See `mappings`.

    A cost c of the inner problem stands for the outer cost  `offset` + c / 2 ** `exponent`.
    """

    priced: Prices
    #: A feasible plan of the inner problem, if one is known.
    start: Form | None
    #: Turns an inner plan into an outer plan of the same cost. It is None if the two problems
    #: differ in their prices only: the outer search then prices each plan anew.
    lift: Callable[[Form], Any] | None = None
    exponent: int = 0
    offset: float = 0.0
    #: Whether a lower bound on the inner problem holds for the outer one too.
    keeps_bounds: bool = True
    #: Once an inner plan costs less than this, the inner bounds are too inexact to count. They are
    #: retracted, and the inner search stops.
    least_cost: float = 0.0


@dataclass
class Remarks:
    """What the phases of a solve note for its result, on whichever mapping they work."""

    #: The name of the method that closed the gap, or else of the last one that ran.
    method: str = ""
    #: Why the last method ended with a gap, other than for lack of time.
    obstacle: str | None = None
    #: The steps that reduced the instance, for its certificate.
    reductions: list[Any] = field(default_factory=list)


class Search(Generic[Prices, Form]):
    """The best plan found for `priced`, and a lower bound on its optimum. Threads may share it.

    Only plans that cost less than `limit` are sought.
    """

    def __init__(
        self,
        priced: Prices,
        clock: Clock,
        parameters: Parameters,
        start: Form | None = None,
        limit: float = math.inf,
    ) -> None:
        self.priced = priced
        #: `priced`, with an infinite price on the purchases that a phase has ruled out.
        self.presolved = priced
        self.clock = clock
        self.parameters = parameters
        self.best = start
        self.upper = math.inf if start is None else priced.cost(start)
        self.lower = 0.0
        #: If positive, every plan costs an integral multiple of this.
        self.step = 0.0
        #: In a certifying run, the record that justifies `lower`.
        self.proof = ProofLog() if parameters.certify else None
        self.remarks = Remarks()
        #: These hear of each better plan and each higher bound, in the thread that finds it.
        self.on_plan: Callable[[Form], None] | None = None
        self.on_bound: Callable[[float], None] | None = None
        self._limit = limit
        self._outer: Search[Any, Any] | None = None
        self._mapping: Mapping[Prices, Form] = Mapping(priced, start)
        #: Each outer search, with the bound and the proof that it had when this one began.
        self._outer_bounds: list[tuple[Search[Any, Any], float, ProofLog | None]] = []
        self._last_reported: Form | None = None
        self._lock = threading.RLock()

    def mapped(
        self,
        mapping: Mapping[InnerPrices, InnerForm],
        clock: Clock | None = None,
        parameters: Parameters | None = None,
    ) -> Search[InnerPrices, InnerForm]:
        """A search on the inner problem, which passes its plans and bounds on to this one."""
        parameters = parameters or self.parameters
        inner = Search(mapping.priced, clock or self.clock, parameters, mapping.start)
        inner._outer, inner._mapping, inner.remarks = self, mapping, self.remarks
        inner._outer_bounds = [(outer, outer.lower, outer.proof) for outer in inner._outers()]
        inner.step = math.ldexp(self.step, mapping.exponent)
        if inner.proof is not None:
            inner.proof = ProofLog(mapping.exponent, inner.step)
        return inner

    @property
    def plan(self) -> Form:
        """`best`, once there is one."""
        assert self.best is not None
        return self.best

    @property
    def cutoff(self) -> float:
        """A subproblem whose bound reaches this holds no plan that is worth finding."""
        if self.best is None:
            return self.limit
        slack = max(self.upper * self.parameters.tolerance, self.step - self._noise(self.upper))
        return min(self.upper - slack, self.limit)

    @property
    def limit(self) -> float:
        """In an inner search, this is the outer search's `cutoff`."""
        if self._outer is None:
            return self._limit
        return math.ldexp(self._outer.cutoff - self._mapping.offset, self._mapping.exponent)

    @property
    def gap(self) -> float:
        """Relative to the incumbent's cost."""
        return 1 - self.lower / self.upper if self.upper else 0.0

    @property
    def closed(self) -> bool:
        """Whether nothing is left to find."""
        return self.lower >= self.cutoff or (self._outer is not None and self._outer.closed)

    def offer(self, plan: Form) -> None:
        """Keep `plan` if it is feasible and the cheapest so far."""
        cost = self.priced.cost_if_better(plan, self.upper)
        if cost is not None:
            self._keep(plan, cost)

    def report(self, plan: Form) -> None:
        """`offer`, for a heuristic that must stop when the time is up."""
        if plan is not self._last_reported:
            self._last_reported = plan
            self.offer(plan)
        self.clock.check()

    def raise_bound(self, bound: float, proof: ProofLog | None = None) -> None:
        """Note that no plan below the `cutoff` costs less than `bound`.

        `proof` justifies that, if the search's own record does not.
        """
        with self._lock:
            most = min(self.upper, self.limit)
            bound = min(bound, most)
            if not math.isfinite(bound):
                return
            if self.step:
                rounded = self.step * math.ceil((bound - self._noise(bound)) / self.step)
                bound = most if bound >= self.cutoff else min(rounded, most)
            if bound < self.lower:
                return
            has_risen = bound > self.lower
            self.lower, self.proof = bound, proof or self.proof
            if has_risen and (listener := self.on_bound):
                listener(bound)
            mapping = self._mapping
            if self._outer and mapping.keeps_bounds and self.upper >= mapping.least_cost:
                outer_bound = mapping.offset + math.ldexp(bound, -mapping.exponent)
                self._outer.raise_bound(outer_bound, self.proof)

    def _keep(self, plan: Form, cost: float) -> None:
        """`offer`, for a feasible plan of known cost."""
        with self._lock:
            if cost >= self.upper:
                return
            self.best, self.upper = copy.copy(plan), cost
            if listener := self.on_plan:
                listener(plan)
            if (outer := self._outer) is not None:
                lift = self._mapping.lift
                outer._keep(*((lift(plan), cost) if lift else (plan, outer.priced.cost(plan))))
            if cost < self._mapping.least_cost:
                self.clock.stop()
                for outer, lower, proof in self._outer_bounds:
                    outer.lower, outer.proof = lower, proof

    def _noise(self, bound: float) -> float:
        """By how much floating-point error may have raised `bound`."""
        return max(_STEP_NOISE * self.step, GAP / 2 * bound)

    def _outers(self) -> Iterator[Search[Any, Any]]:
        if self._outer is not None:
            yield self._outer
            yield from self._outer._outers()

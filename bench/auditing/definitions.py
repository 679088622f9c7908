"""Definitions 2 to 7 of the paper, each as the two sides of an inequality on one case."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kstage.bench.auditing.subject import Clients, Served, Subject
from kstage.instances.support.arrays import Floats
from kstage.solvers.core.cost_sharing import Claims


@dataclass(frozen=True)
class Case:
    """The client sets S and T, at the prices that `history` leaves."""

    history: Served = ()
    first: Clients = frozenset()
    second: Clients = frozenset()

    @property
    def both(self) -> Clients:
        return self.first | self.second

    @property
    def after_first(self) -> Served:
        return *self.history, (None, self.first)


@dataclass(frozen=True)
class Sides:
    """The two sides of `left` ≤ limit × `right`."""

    left: float
    right: float
    #: The size of a rounding error in either.
    noise: float = 0.0

    def ratio(self, limit: float) -> float:
        """`left` over `right`. It is past `limit` only if rounding cannot explain that."""
        if self.left <= self.noise:
            return 0.0
        ratio = self.left / self.right if self.right > 0 else math.inf
        within = self.left <= limit * self.right + (1 + limit) * self.noise
        return min(ratio, limit) if within else ratio


#: The last argument is the worst ratio so far. A case that cannot pass it may be overestimated,
#: up to that ratio, to spare the exact solver.
Measure = Callable[[Subject, Case, float], Sides]


def _feasibility(subject: Subject, case: Case, worst: float) -> Sides:
    """Of the purchases that `solve` names, and of those that the policy makes."""
    named = subject.paid(case.history) >= 1
    named[subject.answer(case.history, case.first).purchases] = True
    return Sides(
        len(subject.unserved(named & (subject.paid(case.after_first) >= 1), case.first)), 1
    )


def _least_cost(subject: Subject, prices: Floats, clients: Clients) -> float:
    return float(prices[subject.optimum(prices, clients)].sum())


def _competitiveness(subject: Subject, case: Case, worst: float) -> Sides:
    return _core(subject, Case(case.history, second=case.first), worst)


def _core(subject: Subject, case: Case, worst: float) -> Sides:
    answer = subject.answer(case.history, case.both)
    least = _least_cost(subject, subject.prices(case.history), case.second)
    return Sides(answer.share(case.second), least, answer.noise)


def _approximation(subject: Subject, case: Case, worst: float) -> Sides:
    answer = subject.answer(case.history, case.first)
    return Sides(answer.cost, answer.share(case.first), answer.noise)


def _cross_monotonicity(subject: Subject, case: Case, worst: float) -> Sides:
    few = subject.answer(case.history, case.first)
    many = subject.answer(case.history, case.both)
    each = (Sides(many.shares[j], share, few.noise + many.noise) for j, share in few.shares.items())
    return max(each, key=lambda sides: sides.ratio(1), default=Sides(0, 0))


def _c_strictness(subject: Subject, case: Case, worst: float) -> Sides:
    joint = subject.answer(case.history, case.both)
    later = subject.answer(case.after_first, case.second)
    return Sides(later.share(case.second), joint.share(case.second), joint.noise + later.noise)


def _strictness(subject: Subject, case: Case, worst: float) -> Sides:
    joint = subject.answer(case.history, case.both)
    later = subject.answer(case.after_first, case.second)
    prices = subject.prices(case.after_first)
    share = joint.share(case.second)
    owned = prices == 0
    owned[later.purchases] = True
    cost = float(prices[owned].sum())
    if cost >= worst * share or subject.unserved(owned, case.second):
        cost = _least_cost(subject, prices, case.second)
    return Sides(cost, share, joint.noise + later.noise)


def _strictness_after_optimum(subject: Subject, case: Case, worst: float) -> Sides:
    joint = subject.answer(case.history, case.both)
    prices = subject.prices(case.history)
    residual = np.where(subject.optimum(prices, case.first), 0.0, prices)
    return Sides(_least_cost(subject, residual, case.second), joint.share(case.second), joint.noise)


@dataclass(frozen=True)
class Definition:
    name: str
    quantity: str
    limit: float
    measure: Measure
    #: The fields of `Case` that it ranges over, and those of them that the exact solver gets.
    sets: tuple[str, ...]
    solved: tuple[str, ...] = ()
    #: Why the algorithm does not claim it, if it does not.
    unclaimed: str | None = None


def definitions(claims: Claims) -> list[Definition]:
    """What there is to test of an algorithm that makes these claims."""
    one = ("first",)
    two = ("first", "second")
    second = ("second",)
    monotone = claims.cross_monotone
    found = [
        Definition("feasibility", "clients of S that A(S) leaves unserved", 0, _feasibility, one),
        Definition("competitiveness", "ξ(S, S) / OPT(S)", 1, _competitiveness, one, one),
        Definition("approximation", "c(A(S)) / ξ(S, S)", claims.alpha, _approximation, one),
        Definition(
            "cross-monotonicity",
            "ξ(S ∪ T, j) / ξ(S, j) for j in S",
            1,
            _cross_monotonicity,
            two,
            unclaimed=None if monotone else "the algorithm does not declare it",
        ),
        Definition(
            "strictness",
            "OPT(T after A(S)) / ξ(S ∪ T, T)",
            claims.strictness,
            _strictness,
            two,
            second,
        ),
        Definition(
            "c-strictness",
            "ξ(T, T after A(S)) / ξ(S ∪ T, T)",
            claims.c_strictness,
            _c_strictness,
            two,
        ),
    ]
    # Competitive shares that are cross-monotone have this property, so it needs no test then.
    if not monotone:
        why = "no algorithm declares it, but the proof of Lemma 3 needs it"
        found.append(Definition("core", "ξ(S ∪ T, T) / OPT(T)", 1, _core, two, second, why))
    if claims.strict_for_any_solution:
        found.append(
            Definition(
                "strictness-after-optimum",
                "OPT(T after OPT(S)) / ξ(S ∪ T, T)",
                claims.strictness,
                _strictness_after_optimum,
                two,
                two,
            )
        )
    return found

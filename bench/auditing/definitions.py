"""Definitions 2 to 7 of the paper, each as the two sides of an inequality on one case."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kstage.bench.auditing.inequalities import Case, Sides
from kstage.bench.auditing.subject import Subject
from kstage.solvers import Claims

#: The last argument is the worst ratio so far. A case that cannot pass it may be overestimated,
#: up to that ratio, to spare the exact solver.
Measure = Callable[[Subject, Case, float], Sides]


def _feasibility(subject: Subject, case: Case, worst: float) -> Sides:
    """A client counts as served only by elements that `solve` names and `augment` also buys."""
    named = subject.paid(case.history) >= 1
    named[subject.answer(case.history, case.first).purchases] = True
    return Sides(
        len(subject.unserved(named & (subject.paid(case.after_first) >= 1), case.first)), 1
    )


def _competitiveness(subject: Subject, case: Case, worst: float) -> Sides:
    return _core(subject, Case(case.history, second=case.first), worst)


def _core(subject: Subject, case: Case, worst: float) -> Sides:
    answer = subject.answer(case.history, case.both)
    least = subject.least_cost(subject.prices(case.history), case.second)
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
        cost = subject.least_cost(prices, case.second)
    return Sides(cost, share, joint.noise + later.noise)


def _strictness_after_optimum(subject: Subject, case: Case, worst: float) -> Sides:
    joint = subject.answer(case.history, case.both)
    prices = subject.prices(case.history)
    residual = np.where(subject.optimum(prices, case.first), 0.0, prices)
    return Sides(subject.least_cost(residual, case.second), joint.share(case.second), joint.noise)


@dataclass(frozen=True)
class Definition:
    """A claim about every `Case`: the ratio that `measure` gives is at most `limit`."""

    quantity: str
    limit: float
    measure: Measure
    #: The fields of `Case` that it ranges over.
    sets: tuple[str, ...] = ("first", "second")
    #: Those of them that the exact solver gets.
    solved: tuple[str, ...] = ()
    #: Why the algorithm does not claim it, if it does not.
    unclaimed: str | None = None
    #: Whether other client sets are served before, so that the prices are residual.
    residual: bool = False


def definitions(claims: Claims) -> dict[str, Definition]:
    """What there is to test of an algorithm that makes these claims, by name."""
    first, second = ("first",), ("second",)
    found = {
        "feasibility": Definition("clients of S that A(S) leaves unserved", 0, _feasibility, first),
        "competitiveness": Definition("ξ(S, S) / OPT(S)", 1, _competitiveness, first, solved=first),
        "approximation": Definition("c(A(S)) / ξ(S, S)", claims.alpha, _approximation, first),
        "cross-monotonicity": Definition(
            "ξ(S ∪ T, j) / ξ(S, j) for j in S",
            1,
            _cross_monotonicity,
            unclaimed=None if claims.cross_monotone else "the algorithm does not declare it",
        ),
        "strictness": Definition(
            "OPT(T after A(S)) / ξ(S ∪ T, T)", claims.strictness, _strictness, solved=second
        ),
        "c-strictness": Definition(
            "ξ(T, T after A(S)) / ξ(S ∪ T, T)", claims.c_strictness, _c_strictness
        ),
    }
    # Competitive shares that are cross-monotone have this property, so it needs no test then.
    if not claims.cross_monotone:
        why = "no algorithm declares it, but the proof of Lemma 3 needs it"
        found["core"] = Definition("ξ(S ∪ T, T) / OPT(T)", 1, _core, solved=second, unclaimed=why)
    residual = {f"{name}-residual": replace(each, residual=True) for name, each in found.items()}
    # Theorem 8 solves only the first stage exactly, so this claim has no residual form.
    if claims.strict_for_any_solution:
        found["strictness-after-optimum"] = Definition(
            "OPT(T after OPT(S)) / ξ(S ∪ T, T)",
            claims.strictness,
            _strictness_after_optimum,
            solved=first + second,
        )
    return found | residual

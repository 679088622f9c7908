"""The inequalities behind Result 2, which concerns the shares of `OpeningTimes` alone."""

from functools import partial
from typing import cast

import numpy as np

from kstage.bench.auditing.definitions import Case, Definition
from kstage.bench.auditing.inequalities import Comparison, Evidence, Inequality, Sides
from kstage.bench.auditing.subject import Clients, Served, Subject
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.facility.cost_sharing import OpeningTimes, share_factor

#: The random sample trees that are tried, spread evenly over the stages.
_TREES = 40
#: The most branches of a node in such a tree, beside its extra draw.
_BRANCHES = 3
#: The probability that a client belongs to an extra draw, and so to no copy's own sample.
_EXTRA = 0.15


def result_2(subject: Subject) -> dict[str, Definition | Inequality]:
    if type(subject.algorithm) is not OpeningTimes:
        return {}
    share = "ξ(T after A(S), j) / min(max(t(T), d), (d + 2t(S))/3) at the best facility"
    stage = "shares of all copies at stage i / (γᵢ OPT(L))"
    return {
        "result-2-share": Definition(share, 1, _share),
        "result-2-share-residual": Definition(share, 1, _share, residual=True),
        "result-2-stage": Inequality(stage, 1, partial(_stages, subject)),
    }


def _share(subject: Subject, case: Case, worst: float) -> Sides:
    """The two bounds on a share, by the client's own set T and by the earlier set S."""
    problem = cast(FacilityLocation, subject.problem)
    _, _, earlier_times = _opening_times(subject, case.history, case.first)
    clients, distances, own_times = _opening_times(subject, case.after_first, case.second)
    bounds = np.minimum(np.maximum(own_times, distances), (distances + 2 * earlier_times) / 3)
    limits = problem.quantities[clients] * bounds.min(axis=1, initial=np.inf)
    later = subject.answer(case.after_first, case.second)
    each = (Sides(later.shares[j], b, later.noise) for j, b in zip(clients, limits, strict=True))
    return max(each, key=lambda sides: sides.ratio(1), default=Sides(0, 0))


def _opening_times(
    subject: Subject, history: Served, wanted: Clients
) -> tuple[Indices, Floats, Floats]:
    """Those of `wanted` that `history` leaves unserved, their distances, and t at full prices."""
    problem = cast(FacilityLocation, subject.problem)
    clients = np.array(sorted(subject.unserved(subject.paid(history), wanted)), np.int64)
    links, lengths = problem.links, problem.distances
    distances = np.full((len(clients), problem.listed), np.inf)
    for row, client in zip(distances, clients, strict=True):
        own = slice(links.start[client], links.start[client + 1])
        row[links.facility[own]] = lengths[own]
    # t is the least mean cost, for a unit of quantity, of a facility and its nearest clients.
    quantities = problem.quantities[clients][distances.argsort(axis=0)]
    totals = (quantities * np.sort(distances, axis=0)).cumsum(axis=0)
    prices = subject.prices(())[: problem.listed]
    times = ((prices + totals) / quantities.cumsum(axis=0)).min(axis=0, initial=np.inf)
    return clients, distances, np.where(prices > 0, times, 0)


def _stages(subject: Subject, seed: int) -> Evidence:
    """At stage 1 the inequality is competitiveness, so the stages from 2 on are tried."""
    rng = np.random.default_rng(seed)
    stages = np.linspace(2, max(subject.instance.stages, 2), _TREES).round().astype(int).tolist()
    return Evidence([Comparison(_stage(subject, stage, rng), seed=seed) for stage in stages])


def _stage(subject: Subject, stage: int, rng: np.random.Generator) -> Sides:
    """The inequality on one random sample tree. It holds for any, whatever its probability.

    Each client gets a path of branches. Those with one path are the own sample of a copy at
    `stage`, and the copy's ancestor at depth l has served the clients whose paths part there.
    """
    servable = np.flatnonzero(subject.problem.servable)
    clients = rng.permutation(servable)[: rng.integers(subject.most_solved) + 1]
    paths = rng.integers(rng.integers(2, _BRANCHES + 1), size=(len(clients), stage - 1))
    is_live = rng.random(len(clients)) > _EXTRA
    paths[~is_live, rng.integers(stage - 1)] = _BRANCHES
    shares = noise = 0.0
    for path in np.unique(paths[is_live], axis=0):
        shared = (paths == path).cumprod(axis=1).sum(axis=1)
        *earlier, own = (frozenset(clients[shared == depth].tolist()) for depth in range(stage))
        answer = subject.answer(tuple((None, each) for each in earlier), own)
        shares += answer.share(own)
        noise += answer.noise
    optimum = subject.least_cost(subject.prices(()), frozenset(clients[is_live].tolist()))
    return Sides(shares, share_factor(stage) * optimum, noise)

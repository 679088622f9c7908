"""The inequalities behind Results 1 to 7, which docs/concepts/results.md proves."""

import copy
from functools import cache, partial
from itertools import accumulate
from operator import mul
from typing import cast

import numpy as np

from kstage.bench.auditing.definitions import Definition
from kstage.bench.auditing.inequalities import (
    Case,
    Comparison,
    Evidence,
    Inequality,
    Sides,
    against_optimum,
    proved_ratio,
)
from kstage.bench.auditing.subject import NOISE, Clients, Served, Subject
from kstage.frameworks.ordered import BoostedOrdered
from kstage.frameworks.paper.boosted import Boosted
from kstage.frameworks.paper.bounds import outside_model
from kstage.frameworks.schedules import merged_stages, stage_bounds
from kstage.instances import FacilityLocation, Instance, LimitError, NotApplicableError, check
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers import solve
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.facility.cost_sharing import OpeningTimes, share_factor

#: The steps that the payments of Result 1 may take, whether they are exact or sampled.
_WORK = 20_000_000
#: The fewest and the most runs behind sampled payments.
_RUNS = 10, 200
#: The random sample trees that are tried for Result 2, spread evenly over the stages.
_TREES = 40
#: The most branches of a node in such a tree, beside its extra draw.
_BRANCHES = 3
#: The probability that a client belongs to an extra draw, and so to no copy's own sample.
_EXTRA = 0.15
#: Result 7 is tried with these multiples of the fewest draws that a decision can do with.
_BUDGETS = 1, 1.5, 3, 10, 100


def result_claims(subject: Subject) -> dict[str, Definition | Inequality]:
    """The claims of the results that concern the subject's problem, by name."""
    outside = outside_model(subject.instance)
    merging = "cost of the best plan, postponed to the stages kept / (b × its cost)"
    draws = "the greater over the lesser of the mean draws and Σ w′(n) M(n)"
    return {
        **_ordered_sampling(subject),
        **_facility_shares(subject),
        **_primal_dual(subject),
        "result-6": Inequality(merging, 1, partial(_merging, subject), outside),
        "result-7-draws": Inequality(draws, 1, partial(_draws, subject.instance)),
        "result-7-budget": Inequality("mean draws / N", 1, partial(_budget, subject.instance)),
    }


def _compared(left: float, right: float) -> Comparison:
    return Comparison(Sides(left, right, NOISE * min(left, right)))


def _ordered_sampling(subject: Subject) -> dict[str, Inequality]:
    """Result 1: the expected inflated payments Pᵢ of the stages obey 2Z* ≥ P₁ ≥ … ≥ Pₖ."""
    instance, policy = subject.instance, BoostedOrdered()
    try:
        policy.cost_sharing(subject.problem)
    except NotApplicableError:
        return {}

    @cache
    def payments(seed: int) -> Floats:
        """Runs × stages, or a single row of exact expectations."""
        try:
            return policy.expectation(instance, _WORK, payments=True)[None]
        except LimitError:
            return _sampled_payments(instance, policy, np.random.default_rng(seed))

    def compared(left: Floats, right: Floats, ceiling: float, seed: int) -> Comparison:
        sides = Sides(left.mean(), right.mean(), NOISE * payments(seed)[:, 0].mean())
        if len(left) == 1:
            return Comparison(sides)
        return Comparison(sides, seed=seed, proved=proved_ratio(left, right, ceiling or 1))

    def first_stage(seed: int) -> Evidence:
        paid = payments(seed)[:, 0]
        return against_optimum(
            subject.best, lambda best: compared(paid, np.full(len(paid), best), best, seed)
        )

    def growth(seed: int) -> Evidence:
        paid, tree = payments(seed).T, instance.tree
        everything = [instance.prices(node).sum() for node in range(len(tree))]
        most = np.bincount(tree.depth, instance.weights * everything)
        return Evidence(
            [compared(paid[i + 1], paid[i], most[i], seed) for i in range(len(paid) - 1)]
        )

    return {
        "result-1-first": Inequality("P₁ / Z*", 2, first_stage, outside_model(instance)),
        "result-1-growth": Inequality("Pᵢ₊₁ / Pᵢ", 1, growth, outside_model(instance)),
    }


def _sampled_payments(instance: Instance, policy: Boosted, rng: np.random.Generator) -> Floats:
    tree, sampler = instance.tree, policy.sampler(instance)
    algorithm = policy.cost_sharing(instance.problem)
    runs = int(np.clip(_WORK / (len(tree) * policy.step_work(algorithm)), *_RUNS))
    payments, path = np.zeros((runs, tree.stages)), [algorithm.nothing_paid(runs)]
    for node, depth in enumerate(tree.depth.tolist()):
        is_leaf = tree.is_leaf[node]
        drawn = sampler.of_leaf(node).repeat(runs, 0) if is_leaf else sampler.draw(node, runs, rng)
        paid = policy.step(instance, algorithm, node, path[depth], sampler.demand(drawn))
        payments[:, depth] += instance.weights[node] * (paid - path[depth]) @ instance.prices(node)
        path[depth + 1 :] = [paid]
    return payments


def _facility_shares(subject: Subject) -> dict[str, Definition | Inequality]:
    """Result 2: the bounds on one share of `OpeningTimes`, and on all those of a stage."""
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


def _primal_dual(subject: Subject) -> dict[str, Inequality]:
    """Results 3, 4 and 5: the plan's cost against the dual value, and that against an optimum."""
    instance, algorithm = subject.instance, toolkit_for(subject.problem).primal_dual
    if algorithm is None:
        return {}
    proof = algorithm.proof(instance)
    run = cache(lambda: algorithm.primal_dual(instance))

    def cost(seed: int) -> Evidence:
        plan, dual = run()
        return Evidence([_compared(check(_scaled(instance, proof.plan_scale), plan).cost, dual)])

    def dual(seed: int) -> Evidence:
        scaled = _scaled(instance, proof.dual_scale)
        best = subject.best if scaled is instance else solve(scaled, time_limit=subject.time_limit)
        return against_optimum(best, lambda optimum: _compared(run()[1], optimum))

    def with_scale(amount: str, scale: float) -> str:
        return amount if scale == 1 else f"{amount} with opening costs × {scale:.4g}"

    name = proof.result.lower().replace(" ", "-")
    cost_ratio = f"{with_scale('cost', proof.plan_scale)} / dual value"
    dual_ratio = f"dual value / {with_scale('Z*', proof.dual_scale)}"
    return {
        f"{name}-cost": Inequality(cost_ratio, proof.factor, cost, proof.caveat),
        f"{name}-dual": Inequality(dual_ratio, 1, dual, proof.caveat),
    }


def _scaled(instance: Instance, scale: float) -> Instance:
    """`instance` with the prices of its listed elements multiplied by `scale`."""
    if scale == 1:
        return instance
    problem, tree = instance.problem, copy.copy(instance.tree)
    base = problem.costs[: problem.listed]
    tree.costs = {node: scale * tree.costs.get(node, base) for node in range(len(tree))}
    return Instance(problem, tree)


def _merging(subject: Subject, seed: int) -> Evidence:
    """Result 6. The postponed plan is feasible after merging, so it bounds that optimum."""
    instance, tree = subject.instance, subject.instance.tree
    if outside_model(instance) or subject.best.plan is None:
        return Evidence([])
    purchases = subject.best.plan.purchases
    spent = np.array([subject.problem.costs[list(bought)].sum() for bought in purchases])
    bounds, found = stage_bounds(instance), []
    # At each of these factors a stage is only just merged, so the inequality is at its tightest.
    for factor in sorted({*bounds, *accumulate(reversed(bounds), mul)} - {1.0}):
        kept = tree.is_leaf | np.isin(tree.depth, merged_stages(bounds, factor))
        postponed = instance.weights * kept
        for node in reversed(range(1, len(tree))):
            if not kept[tree.parent[node]]:
                postponed[tree.parent[node]] += postponed[node]
        found.append(_compared(postponed @ spent, factor * instance.weights @ spent))
    return Evidence(found)


def _budgets(instance: Instance) -> list[float]:
    return [multiple * max(instance.stages - 1, 1) for multiple in _BUDGETS]


def _draws(instance: Instance, seed: int) -> Evidence:
    """Result 7: the draws of the policy's sampler, against the formula."""
    tree, found = instance.tree, []
    for policy in (Boosted(draws=budget) for budget in _budgets(instance)):
        legs = policy.schedule(stage_bounds(instance)).legs
        caps = np.array([1, *(legs[depth].cap for depth in range(tree.stages - 1))])
        pretended = np.minimum(instance.price_growth(), caps[tree.depth])
        draws = np.zeros(len(tree))
        np.maximum.at(draws, tree.parent[1:], np.ceil(pretended[1:]))
        formula = float(tree.along_paths(tree.probability * pretended) @ draws)
        both = policy.mean_draws(instance), formula
        found.append(_compared(max(both), min(both)))
    return Evidence(found, partial=True)


def _budget(instance: Instance, seed: int) -> Evidence:
    draws = [_compared(Boosted(draws=n).mean_draws(instance), n) for n in _budgets(instance)]
    return Evidence(draws, partial=True)

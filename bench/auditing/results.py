"""The inequalities behind Results 1 to 7, which docs/concepts/results.md proves."""

import copy
from functools import cache

from kstage.bench.auditing.definitions import Definition
from kstage.bench.auditing.inequalities import (
    Comparison,
    Evidence,
    Inequality,
    Sides,
    against_optimum,
)
from kstage.bench.auditing.subject import NOISE, Subject
from kstage.instances.instance import Instance
from kstage.instances.plan import check
from kstage.solvers import solve
from kstage.solvers.core.toolkit import toolkit_for


def result_claims(subject: Subject) -> dict[str, Definition | Inequality]:
    """The claims of the results that concern the subject's problem, by name."""
    return {**_primal_dual(subject)}


def _compared(left: float, right: float) -> Comparison:
    return Comparison(Sides(left, right, NOISE * min(left, right)))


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

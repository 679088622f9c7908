"""The paper's bounds, derived from what a cost-sharing algorithm declares."""

import math
from dataclasses import replace

from kstage.frameworks.policy import Guarantee
from kstage.instances import Instance
from kstage.solvers import Claims, CostSharing


def share_growth(claims: Claims) -> float:
    """By how much weighted shares can grow in one stage: β (Lemma 2), or β₁β₂ (Lemma 3)."""
    return claims.c_strictness * (1 if claims.cross_monotone else claims.strictness)


def multistage_bound(claims: Claims, stages: int) -> Guarantee:
    """Theorems 6 and 7: α (1 + g + … + g^(k−1)), where g is `share_growth`."""
    bound = claims.alpha * math.fsum(share_growth(claims) ** stage for stage in range(stages))
    return Guarantee(bound, "Theorem 6" if claims.cross_monotone else "Theorem 7")


def boosted_bounds(algorithm: CostSharing, stages: int) -> Guarantee:
    """`multistage_bound`, and the algorithm's own `_improved_bound(stages)` if that is less."""
    paper = multistage_bound(algorithm.claims, stages)
    improved = vars(type(algorithm)).get("_improved_bound")  # no subclass inherits the proof
    if improved is None or improved(stages) >= (paper.bound or 0):
        return paper
    return replace(paper, improved_bound=improved(stages))


def two_stage_bound(claims: Claims) -> Guarantee:
    """Theorem 8: α + β, where α is 1 if the first stage may be solved exactly."""
    alpha = 1 if claims.strict_for_any_solution else claims.alpha
    return Guarantee(float(alpha + claims.strictness), "Theorem 8")


def outside_model(instance: Instance) -> str | None:
    """How `instance` leaves the paper's model, in which Lemma 1 holds, if it does."""
    if instance.tree.costs:
        return "tree nodes have their own costs, and the theorems need one inflation for all prices"
    if instance.problem.deferred:
        return "connections are final, and the theorems need them inflated like facilities"
    return None


def if_applicable(guarantee: Guarantee, instance: Instance, algorithm: CostSharing) -> Guarantee:
    """`guarantee`, unless the instance or its data void the theorems."""
    reason = outside_model(instance) or algorithm.caveat()
    return guarantee if reason is None else Guarantee(None, reason)

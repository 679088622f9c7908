"""`verify`: read a certificate, price its plan, and recompute its lower bound."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import msgspec

from kstage.bench.verification.bounds import Model, Rules
from kstage.bench.verification.cover import CoverRules
from kstage.bench.verification.facility import FacilityRules
from kstage.bench.verification.prices import ExactPrices
from kstage.bench.verification.schema import FORMATS, Budget, Certificate, Header, Invalid
from kstage.bench.verification.steiner import SteinerRules
from kstage.bench.verification.steiner_reductions import reduced
from kstage.instances import FacilityLocation, Instance, SteinerTree, VertexCover
from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.formats.text import read_text
from kstage.instances.instance import as_instance
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import brief

#: Two values agree if they differ by no more than this part of the greater.
TOLERANCE = Fraction(1, 10**9)
#: By exact class, since a subclass may serve its clients in another way.
_RULES: dict[type, Callable[[Any], Rules]] = {
    SteinerTree: SteinerRules,
    FacilityLocation: FacilityRules,
    VertexCover: CoverRules,
}


@dataclass(frozen=True, repr=False)
class Verification(Described):
    """What a certificate proves. Z* lies between the two bounds even if it is not `valid`.

    Parameters
    ----------
    valid : bool
        Whether it fits the instance, and proves the bounds that it states.
    optimal : bool
        Whether it is valid, and the bounds lie within 1e-9 of each other.
    lower_bound : float
        The exact bound, rounded down.
    upper_bound : float or None
        The plan's exact cost, rounded up. None if there is no feasible plan in the certificate.
    reason : str or None
        Why it is not valid.
    seconds : float
        The wall time of the check.

    Examples
    --------
    >>> Verification(True, True, 2.0, 2.0, None, 0.01)
    <Verification valid: True, optimal: True, lower_bound: 2, upper_bound: 2>
    """

    valid: bool
    optimal: bool
    lower_bound: float
    upper_bound: float | None
    reason: str | None
    seconds: float

    def _summary(self) -> Fields:
        return list(vars(self).items())[:4]


def verify(instance: Instance, certificate: str | Path) -> Verification:
    """Check a certificate's plan and lower bound in exact arithmetic, without the solver.

    Parameters
    ----------
    instance : Instance
        A Steiner tree, facility location or vertex cover instance.
    certificate : str or Path
        A file from ``solve(instance, certificate=...)``. It may be compressed.

    Returns
    -------
    Verification
        The bracket that was proved. A forged or foreign certificate can only prove less.

    Raises
    ------
    InputError
        If the file is missing, damaged or no certificate.
    LimitError
        If it is past a limit on size.
    NotApplicableError
        If the problem is none of the three.

    Examples
    --------
    >>> import tempfile
    >>> from kstage.instances import Node
    >>> from kstage.solvers import solve
    >>> instance = Instance(VertexCover({"a": 2, "b": 3}, [("a", "b")]), Node(clients=[("a", "b")]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = solve(instance, certificate=f"{folder}/proof.json")
    ...     verify(instance, f"{folder}/proof.json")
    <Verification valid: True, optimal: True, lower_bound: 2, upper_bound: 2>
    """
    began = time.perf_counter()
    model = _model(instance)
    stated = _read(certificate)
    prices = ExactPrices(instance, getattr(model.rules, "client_of", []))
    lower, upper, faults = Fraction(0), None, []
    try:
        upper = None if stated.plan is None else _plan_cost(model, prices, stated.plan)
    except Invalid as fault:
        faults.append(f"the plan does not fit this instance: {fault}")
    try:
        if stated.reductions:
            model, prices = reduced(instance, model, stated.reductions)
        lower = model.lower_bound(prices, stated.proof)
    except Invalid as fault:
        faults.append(f"the proof does not fit this instance: {fault}")
    if stated.upper_bound is not None and (upper is None or _apart(upper, stated.upper_bound)):
        faults.append(f"it has no plan of the cost that it states, {stated.upper_bound:.12g}")
    if lower < stated.lower_bound and _apart(lower, stated.lower_bound):
        faults.append(f"it proves less than the bound that it states, {stated.lower_bound:.12g}")
    return Verification(
        valid=not faults,
        optimal=not faults and upper is not None and not _apart(lower, upper),
        lower_bound=_towards(lower, -math.inf),
        upper_bound=None if upper is None else _towards(upper, math.inf),
        reason=faults[0] if faults else None,
        seconds=time.perf_counter() - began,
    )


def _model(instance: Instance) -> Model:
    as_instance(instance)
    problem, tree = instance.problem, instance.tree
    if type(problem) not in _RULES:
        name = type(problem).__name__
        raise NotApplicableError(f"certificate: the verifier has no rules for {name}")
    clients = [set(own.tolist()) for own in tree.clients]
    rules = _RULES[type(problem)](problem)
    return Model(rules, len(problem.costs), tree.parent.tolist(), clients, Budget())


def _read(path: str | Path) -> Certificate:
    text = read_text(path)
    try:
        found = msgspec.json.decode(text, type=Header).format
        if found in FORMATS:
            return msgspec.json.decode(text, type=Certificate)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is no certificate, or a damaged one: {error}") from None
    raise InputError(f"{path}: expected the format {' or '.join(FORMATS)}, not {brief(found)}")


def _plan_cost(model: Model, prices: ExactPrices, plan: list[list[int]]) -> Fraction:
    if len(plan) != len(model.parent):
        raise Invalid(f"it has {len(plan)} nodes, but the tree has {len(model.parent)}")
    cost, bought = Fraction(0), [set(own) for own in plan]
    for node, own in enumerate(bought):
        if max(own, default=-1) >= prices.on_sale(node):
            raise Invalid(f"element {max(own)} is not on sale at node {node}")
        cost += prices.cost(node, list(own))
        if clients := model.clients[node]:
            owned = set().union(*(bought[above] for above in model.path(node)))
            if not model.rules.serves(owned, clients):
                raise Invalid(f"it leaves a client of node {node} unserved")
    return cost


def _apart(first: Fraction, second: Fraction | float) -> bool:
    return abs(first - Fraction(second)) > TOLERANCE * max(first, Fraction(second))


def _towards(exact: Fraction, direction: float) -> float:
    """The float nearest to `exact` on the side of `direction`."""
    nearest = float(exact)
    wrong_side = nearest < exact if direction > 0 else nearest > exact
    return math.nextafter(nearest, direction) if wrong_side else nearest

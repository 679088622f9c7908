"""What is measured on a candidate. Each result is kept in a folder, so that a build resumes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec

from kstage.bench.verification.verifying import verify
from kstage.frameworks import get_policy
from kstage.instances import NotApplicableError, Plan, check
from kstage.instances.support.output import write_atomically
from kstage.solvers import solve
from tools.curation.pool import Candidate

Kept = TypeVar("Kept")

#: Seconds on one thread. The solver gets the long limit on large candidates and on the ladder.
_SHORT_LIMIT, _LONG_LIMIT = 5.0, 20.0
#: Two values agree if they differ by no more than this part.
_AGREEMENT = 2e-9
_CERTIFICATE = "certificate.json.gz"


@dataclass(frozen=True)
class Proof:
    """A bracket on Z*, with a plan that costs `upper_bound`. `seconds` are processor time."""

    lower_bound: float
    upper_bound: float
    plan: Plan
    seconds: float
    nodes: int

    @property
    def proved(self) -> bool:
        return self.lower_bound == self.upper_bound


@dataclass(frozen=True)
class Priced:
    cost: float
    plan: Plan


class Trials:
    """The measurements of one candidate."""

    def __init__(self, candidate: Candidate, cache: Path) -> None:
        self._instance = candidate.instance
        self._limit = _SHORT_LIMIT if candidate.tier in ("small", "medium") else _LONG_LIMIT
        self._cache = cache
        #: A large candidate gets the narrower bracket of a run without a certificate.
        self.certifies = candidate.tier != "large"

    def solved(self) -> Proof:
        """The solver's bracket, from a run that leaves a certificate if `certifies`."""
        file = self._file(_CERTIFICATE) if self.certifies else None
        return self._kept("certified", Proof, lambda: self._prove(self._limit, certificate=file))

    def confirm(self) -> None:
        """Have the verifier check that the certificate proves Z*."""
        if not self._kept("verified", bool, self._verified):
            raise RuntimeError(f"{self._file(_CERTIFICATE)}: the verifier refuses it")

    def textbook(self) -> Proof:
        """The extensive form's bracket, which must fit the solver's."""
        found = self._kept("textbook", Proof, lambda: self._prove(_SHORT_LIMIT, method="extensive"))
        self._require_agreement(found.lower_bound, found.upper_bound, "the extensive form")
        return found

    def policy(self, name: str) -> Priced | None:
        """A deterministic policy's plan. None if the policy is not for this instance."""
        found = self._kept(f"policy-{name}", Priced | None, lambda: self._plan(name))
        if found is not None:
            self._require_agreement(0.0, found.cost, name)
        return found

    def _verified(self) -> bool:
        return verify(self._instance, self._file(_CERTIFICATE)).optimal

    def _prove(self, limit: float, **options: object) -> Proof:
        began = time.process_time()
        found = solve(self._instance, time_limit=limit, threads=1, **options)  # type: ignore[arg-type]
        seconds = round(time.process_time() - began, 2)
        assert found.objective is not None and found.plan is not None and found.work is not None
        return Proof(found.lower_bound, found.objective, found.plan, seconds, found.work.nodes)

    def _plan(self, name: str) -> Priced | None:
        policy = get_policy(name)
        try:
            policy.guarantee(self._instance)
        except NotApplicableError:
            return None
        plan = policy.plan(self._instance)
        checked = check(self._instance, plan)
        if not checked.feasible:
            raise RuntimeError(f"{self._instance.name}: {name}: {checked.fault}")
        return Priced(checked.cost, plan)

    def _require_agreement(self, lower: float, upper: float, source: str) -> None:
        known = self.solved()
        if max(lower, known.lower_bound) > min(upper, known.upper_bound) * (1 + _AGREEMENT):
            raise RuntimeError(f"{self._instance.name}: {source} contradicts the solver")

    def _file(self, ending: str) -> Path:
        return self._cache / f"{self._instance.name}.{self._instance.digest[:12]}.{ending}"

    def _kept(self, trial: str, kind: object, compute: Callable[[], Kept]) -> Kept:
        file = self._file(f"{trial}.json")
        if not file.exists():
            write_atomically(file, msgspec.json.encode(compute(), enc_hook=float))
        kept: Kept = msgspec.json.decode(file.read_bytes(), type=kind)
        return kept

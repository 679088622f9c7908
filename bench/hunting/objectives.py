"""What a hunt maximises: the ratio of a policy, or the value of one claim of the audit."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from kstage.bench.auditing.auditor import Auditor
from kstage.bench.auditing.definitions import Definition
from kstage.bench.auditing.findings import Finding
from kstage.bench.evaluation.intervals import interval
from kstage.bench.evaluation.ratios import Evaluation, Verdict, evaluate, verdict
from kstage.bench.hunting.moves import with_random_scenarios
from kstage.bench.hunting.sketch import Sketch
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec, get_algorithm, get_policy
from kstage.frameworks.policy import TreePolicy
from kstage.instances import InputError, Instance, PolicyError
from kstage.instances.support.values import as_choice
from kstage.solvers import Optimum, solve

#: A candidate is passed over if its exact cost takes more steps than this: a few milliseconds.
_WORK = 2_000_000
#: It is also passed over if the weights of two of its nodes differ by more than this factor.
_WEIGHT_RANGE = 1e8
#: The most runs that judge a candidate, for a policy with no exact cost.
RUNS = 64
#: The winner of such a policy gets at most this multiple of a candidate's runs.
_FINAL_RUNS = 62.5
#: Those runs may take this part of the time that is left.
_FINAL_PART = 0.7
#: The seconds for which a heuristic is told to search on a candidate.
_TIME_LIMIT = 0.1
#: A program is ended after so many seconds more.
_TIMEOUT = 60


class HuntError(PolicyError):
    """The policy raised an exception, or made an infeasible plan, on `instance`."""

    instance: Instance


@contextmanager
def blamed_on(instance: Instance) -> Iterator[None]:
    """Attach `instance` to a policy's fault, so that it can be saved."""
    try:
        yield
    except PolicyError as error:
        fault = HuntError(*error.args)
        fault.instance = instance
        raise fault from error


@dataclass(frozen=True)
class Candidate:
    sketch: Sketch
    #: A sampled cost counts at the low end of its interval, so that luck earns little.
    ratio: float
    #: What the search maximises.
    score: float
    violates: bool
    optimum: Optimum | None = None
    #: Whether its client sets do not interact. Climbs avoid that plateau, which leads nowhere.
    trivial: bool = False

    @property
    def height(self) -> float:
        return 0.0 if self.trivial else self.score

    @property
    def rank(self) -> tuple[bool, float]:
        """A violation comes before a higher score, since a user's bound may vary by instance."""
        return self.violates, self.score


class Objective(ABC):
    """Scores the sketches that the search proposes."""

    #: Whether a candidate's score is free of noise.
    exact = True
    #: Whether the moves must leave the shape of the tree alone.
    keeps_shape = False
    #: Why the policy last refused a candidate, or else why the first could not be built.
    refusal: str | None = None

    def fitted(self, start: Sketch, rng: np.random.Generator) -> Sketch:
        """A random start, in the form that this objective needs."""
        return start

    def score(self, sketch: Sketch, seconds: float) -> Candidate | None:
        """None if the sketch is no instance, or cannot be scored within `seconds`."""
        try:
            instance = sketch.instance()
        except InputError as error:
            self.refusal = self.refusal or str(error)
            return None
        weights = instance.tree.reach * instance.tree.total_inflation
        if weights.max() > _WEIGHT_RANGE * weights.min():
            return None
        with blamed_on(instance):
            return self._candidate(sketch, instance, None if seconds == math.inf else seconds)

    @abstractmethod
    def _candidate(
        self, sketch: Sketch, instance: Instance, seconds: float | None
    ) -> Candidate | None: ...


class PolicyRatio(Objective):
    """The expected cost over Z*.

    A built-in policy is scored relative to its bound, since some bounds grow with the inflation.
    """

    def __init__(
        self, spec: PolicySpec, algorithm: AlgorithmSpec, rng: np.random.Generator
    ) -> None:
        self._policy = policy = get_policy(spec, algorithm).limited(_TIME_LIMIT, _TIMEOUT)
        self._rng = rng
        self.exact = policy.deterministic or type(policy).expectation is not TreePolicy.expectation
        #: What one sampled run took, most recently.
        self._seconds_per_run = 0.0
        #: The runs for each candidate: fewer for a policy whose runs are slow, such as a program.
        self._runs = RUNS

    def evaluation(
        self, instance: Instance, best: Candidate, seconds: float, seed: int
    ) -> Evaluation:
        """Measure the winner, with as many fresh runs as `seconds` allow if it is sampled."""
        affordable = _FINAL_PART * seconds / max(self._seconds_per_run, 1e-9)
        runs = int(np.clip(affordable, self._runs, _FINAL_RUNS * self._runs))
        return evaluate(
            instance,
            self._policy,
            runs=None if self.exact else runs,
            exact=self.exact,
            seed=seed,
            optimum=best.optimum or True,
        )

    def _candidate(
        self, sketch: Sketch, instance: Instance, seconds: float | None
    ) -> Candidate | None:
        try:
            bound = self._policy.guarantee(instance).tightest
            cost = self._cost(instance)
        except InputError as error:
            self.refusal = str(error)
            return None
        optimum = solve(instance, time_limit=seconds, threads=1)
        if not optimum.proved or not (best := optimum.objective):
            return None
        violates = verdict((cost, cost), (best, best), bound) is Verdict.VIOLATED
        unit = bound if bound and self._policy.built_in else 1
        return Candidate(sketch, cost / best, cost / best / unit, violates, optimum)

    def _cost(self, instance: Instance) -> float:
        if self.exact:
            return float(self._policy.expectation(instance, _WORK).sum())
        began = time.monotonic()
        self._runs = min(RUNS, self._policy.default_runs(instance))
        totals = self._policy.costs(instance, self._runs, self._rng).sum(axis=1)
        self._seconds_per_run = (time.monotonic() - began) / self._runs
        return interval(totals, ceiling=0.0)[0]


class ClaimValue(Objective):
    """The worst value of a claim.

    A definition ranges over client sets, which a search within each candidate would be slow to
    find. So the candidate's scenarios are those sets, and one climb moves them with the graph.
    """

    def __init__(self, name: str, algorithm: AlgorithmSpec) -> None:
        self._name = name
        self._algorithm = get_algorithm(algorithm)

    def fitted(self, start: Sketch, rng: np.random.Generator) -> Sketch:
        try:
            instance = start.instance()
        except InputError:
            return start  # `score` passes over it
        with blamed_on(instance):
            claims = Auditor(instance, self._algorithm).claims
        claim = claims[as_choice(self._name, "claim", claims)]
        if not isinstance(claim, Definition):
            return start
        self.keeps_shape = True
        return with_random_scenarios(start, len(claim.sets) + claim.residual, rng)

    def finding(self, instance: Instance) -> Finding:
        """What `audit` finds with its defaults."""
        return Auditor(instance, self._algorithm).search(self._name)

    def _candidate(self, sketch: Sketch, instance: Instance, seconds: float | None) -> Candidate:
        finding = Auditor(instance, self._algorithm).screen(self._name)
        # Most definitions have the value 1 wherever their client sets do not affect each other.
        trivial = self.keeps_shape and math.isclose(finding.worst, 1)
        return Candidate(sketch, finding.worst, finding.worst, finding.fails, trivial=trivial)

"""`hunt`: climb from random instances towards the highest score, then shrink the best."""

import inspect
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kstage.bench.auditing.findings import Finding
from kstage.bench.evaluation.ratios import Evaluation, Verdict
from kstage.bench.hunting.moves import changed, random_sketch
from kstage.bench.hunting.objectives import Candidate, ClaimValue, Objective, PolicyRatio, blamed_on
from kstage.bench.hunting.sketch import FEATURES, Sketch, simpler
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec
from kstage.instances import InputError, Instance, NotApplicableError, Problem
from kstage.instances.problems.catalog import ProblemSpec, problem_class
from kstage.instances.support.containers import as_members
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.limits import TREE_DEPTH
from kstage.instances.support.values import as_choice, as_count, as_number, as_seed

#: Climbs start from random instances until this part of the budget is spent.
_RESTARTS_END = 0.55
#: They then start from the best instance, until this part is spent.
_CLIMBING_ENDS = 0.88
#: The best instance is then simplified, until this part is spent.
_SHRINKING_ENDS = 0.98
#: A sampled policy gets this part of each of those, so that its winner can be measured again.
_SAMPLED_PART = 0.85
#: A climb sets out from the best of so many random instances.
_STARTS = 50
#: A climb is given up after so many steps without progress.
_PATIENCE = 120
#: Progress is a score above the climb's record by this factor.
_PROGRESS = 1.01
#: A move that loses this part of the score is accepted with chance 1/e. Each vertex, edge and
#: tree node counts as such a loss, or useless parts would pile up and slow every step.
_TEMPERATURE = 0.002
#: The part of an exact score that shrinking may give away in all.
_EXACT_LOSS = 1e-4
#: The same for a sampled score.
_SAMPLED_LOSS = 0.05
#: A policy that refuses so many random instances in a row does not apply.
_REFUSALS = 300


@dataclass(frozen=True, repr=False)
class Hunt(Described):
    """The worst instance found, and what `evaluate` or `audit` says of it.

    Attributes
    ----------
    instance : Instance
    evaluation : Evaluation or None
        None in the hunt of a claim. If it is not `exact`, the ratio is sampled, from runs that the
        search never saw.
    steps : int
        The candidates that were tried.
    seconds : float
    interrupted : bool
        Whether Ctrl-C ended the search. The instance is then the best so far, and not shrunk.
    finding : Finding or None
        In the hunt of a claim, what `audit` finds of that claim on `instance`.

    Examples
    --------
    >>> found = hunt("vertex-cover", 2, steps=20)
    >>> found.instance.stages, found.interrupted
    (2, False)
    """

    instance: Instance
    evaluation: Evaluation | None
    steps: int
    seconds: float
    interrupted: bool
    finding: Finding | None = None

    @property
    def ratio(self) -> float:
        """The policy's expected cost over Z*, or the claim's worst value."""
        if self.finding is not None:
            return self.finding.worst
        assert self._evaluation.ratio is not None, "only candidates with a proved Z* > 0 count"
        return self._evaluation.ratio

    @property
    def bound(self) -> float | None:
        """The `ratio` that the policy guarantees on this instance, or that is claimed, if any."""
        if self.finding is not None:
            return self.finding.limit if self.finding.claimed else None
        return self._evaluation.bound

    @property
    def verdict(self) -> Verdict:
        """Whether `ratio` keeps within `bound`, and within the evaluation's `improved_bound`."""
        if self.finding is None:
            return self._evaluation.verdict
        if not self.finding.claimed:
            return Verdict.NO_GUARANTEE
        return Verdict.HOLDS if self.finding.holds else Verdict.VIOLATED

    @property
    def _evaluation(self) -> Evaluation:
        assert self.evaluation is not None, "a hunt has an evaluation or a finding"
        return self.evaluation

    def _summary(self) -> Fields:
        return [
            ("claim", self.finding.name) if self.finding else ("policy", self._evaluation.policy),
            ("ratio", self.ratio),
            ("bound", self.bound),
            ("verdict", self.verdict.value),
            ("steps", self.steps),
        ]


def hunt(
    problem: ProblemSpec,
    stages: int,
    policy: PolicySpec = "boosted",
    *,
    seconds: float = 60,
    seed: int = 0,
    algorithm: AlgorithmSpec = None,
    steps: int | None = None,
    progress: Callable[[float, float], None] | None = None,
    claim: str | None = None,
    features: Iterable[str] = (),
) -> Hunt:
    """Search small instances for the highest ratio of a policy or a claim, by annealing.

    Parameters
    ----------
    problem : str or type
        A built-in problem's name, or your own class with `on_graph`, itself or as
        "file.py:Class".
    stages : int
        The paper's k.
    policy : str, type or callable
        Anything that `get_policy` accepts. One that takes a `time_limit` gets 0.1 seconds.
    seconds : float
        How long to search and shrink.
    seed : int
    algorithm : str or type, optional
        Your cost-sharing algorithm, for a policy that is built on one.
    steps : int, optional
        A count of candidates in place of `seconds`, so that a seed always gives one result.
    progress : callable, optional
        Called with the part that is done and the best ratio so far.
    claim : str, optional
        The name of one of `audit`'s claims, to hunt in place of a policy.
    features : iterable of {"node-costs", "final-connections", "quantities"}
        What the instances have beyond the plain model. The last two are for facility location.

    Raises
    ------
    NotApplicableError
        If the problem has no generator, or the policy refuses every random instance.
    PolicyError
        If the policy fails on a candidate. The error holds that candidate as `instance`.

    Examples
    --------
    >>> found = hunt("vertex-cover", 2, steps=50)
    >>> 1 < found.ratio <= found.bound
    True
    """
    budget = _Budget(
        as_number(seconds, "seconds", "time"), None if steps is None else as_count(steps, "steps")
    )
    chosen = problem_class(problem)
    TREE_DEPTH.enforce(as_count(stages, "stages"), "stages")
    wanted = _as_features(features, chosen)
    # `evaluate` draws from the bare seed, so the winner meets runs that did not choose it.
    rng = np.random.default_rng([as_seed(seed), 1])
    if claim is not None and policy != "boosted":
        raise InputError("claim: give either a policy or a claim to hunt")
    objective = (
        PolicyRatio(policy, algorithm, rng) if claim is None else ClaimValue(claim, algorithm)
    )

    def start() -> Sketch:
        return objective.fitted(random_sketch(chosen, stages, rng, wanted), rng)

    search = _Annealing(start, objective, budget, rng, progress)
    interrupted = False
    try:
        search.run()
    except KeyboardInterrupt:
        interrupted = True
    sketch = search.best.sketch
    instance = sketch.instance(f"hunt-{chosen.kind}-k{sketch.tree.stages}")
    evaluation = finding = None
    with blamed_on(instance):
        if isinstance(objective, ClaimValue):
            finding = objective.finding(instance)
        else:
            seconds = 0 if interrupted else budget.seconds_left
            evaluation = objective.evaluation(instance, search.best, seconds, seed)
    return Hunt(instance, evaluation, budget.steps, budget.elapsed, interrupted, finding)


def _as_features(features: Iterable[str], problem: type[Problem]) -> frozenset[str]:
    names = as_members(features, "features", "names")
    chosen = frozenset(as_choice(name, "features", FEATURES) for name in names)
    parameters = inspect.signature(problem).parameters.keys()
    if chosen - {"node-costs"} and not {"connections", "quantities"} <= parameters:
        raise NotApplicableError(f"features: {problem.kind} has no connections and no quantities")
    return chosen


class _Budget:
    """A number of steps, or else of seconds."""

    def __init__(self, seconds: float, steps: int | None) -> None:
        self._seconds = seconds
        self._steps = steps
        self._began = time.monotonic()
        self.steps = 0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._seconds - self.elapsed) if self._steps is None else math.inf

    @property
    def used(self) -> float:
        """The part that is spent."""
        if self._steps is not None:
            return self.steps / self._steps
        return self.elapsed / self._seconds if self._seconds else 1.0


class _Annealing:
    """Annealed climbs with restarts. `best` is a valid candidate from the first moment on."""

    def __init__(
        self,
        start: Callable[[], Sketch],
        objective: Objective,
        budget: _Budget,
        rng: np.random.Generator,
        progress: Callable[[float, float], None] | None,
    ) -> None:
        self._start = start
        self._objective = objective
        self._budget = budget
        self._rng = rng
        self._progress = progress
        self.best = self._first()

    def _first(self) -> Candidate:
        for _ in range(_REFUSALS):
            self._budget.steps += 1
            if candidate := self._objective.score(self._start(), math.inf):
                return candidate
        reason = self._objective.refusal or "no Z* was proved"
        raise NotApplicableError(f"none of {_REFUSALS} random instances could be used: {reason}")

    def run(self) -> None:
        while self._before(_RESTARTS_END):
            starts = [
                self._try(self._start()) for _ in range(_STARTS) if self._before(_RESTARTS_END)
            ]
            if found := [start for start in starts if start is not None]:
                self._climb(max(found, key=lambda start: start.height), _RESTARTS_END)
        while self._before(_CLIMBING_ENDS):
            self._climb(self.best, _CLIMBING_ENDS)
        self._shrink()

    def _before(self, mark: float) -> bool:
        return self._budget.used < mark * (1 if self._objective.exact else _SAMPLED_PART)

    def _score(self, sketch: Sketch) -> Candidate | None:
        self._budget.steps += 1
        if self._progress is not None:
            self._progress(min(1.0, self._budget.used), self.best.ratio)
        return self._objective.score(sketch, self._budget.seconds_left)

    def _try(self, sketch: Sketch) -> Candidate | None:
        candidate = self._score(sketch)
        if candidate and candidate.rank > self.best.rank and not self._objective.exact:
            candidate = self._score(sketch)  # the first sample may have won by luck
        if candidate and candidate.rank > self.best.rank:
            self.best = candidate
        return candidate

    def _climb(self, here: Candidate, until: float) -> None:
        record, idle = here.height, 0
        while idle < _PATIENCE and self._before(until):
            candidate = self._try(changed(here.sketch, self._rng, self._objective.keeps_shape))
            idle += 1
            if candidate is None:
                continue
            leeway = self._rng.exponential() + here.sketch.size - candidate.sketch.size
            if candidate.height >= here.height * (1 - _TEMPERATURE * leeway):
                here = candidate
            if here.height > _PROGRESS * record:
                record, idle = here.height, 0

    def _shrink(self) -> None:
        """Make every simplification that keeps the score, in passes, until one makes none."""
        loss = _EXACT_LOSS if self._objective.exact else _SAMPLED_LOSS
        least = self.best.violates, self.best.score * (1 - loss)
        position, shrunk = 0, False
        while self._before(_SHRINKING_ENDS):
            for sketch in islice(simpler(self.best.sketch), position, None):
                if not self._before(_SHRINKING_ENDS):
                    return
                candidate = self._score(sketch)
                if candidate is not None and candidate.rank >= least:
                    self.best, shrunk = candidate, True
                    break
                position += 1
            else:
                if not shrunk:
                    return
                position, shrunk = 0, False

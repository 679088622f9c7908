"""`hunt`: climb from random instances towards the highest ratio, then shrink the best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kstage.bench.evaluation.evaluating import Evaluation, evaluate
from kstage.bench.evaluation.verdicts import Verdict
from kstage.bench.hunting.moves import changed, random_sketch
from kstage.bench.hunting.scoring import Budget, Candidate, Scorer, blamed
from kstage.bench.hunting.shrinking import simpler
from kstage.bench.hunting.sketch import Sketch
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec, get_policy
from kstage.instances.errors import NotApplicableError, PolicyError
from kstage.instances.instance import Instance
from kstage.instances.problems.catalog import ProblemSpec, problem_class
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.limits import TREE_DEPTH
from kstage.instances.support.values import as_count, as_number

#: Where in the budget the restarts, the climbing and the shrinking end.
_RESTARTS_END, _CLIMBING_ENDS, _SHRINKING_ENDS = 0.55, 0.88, 0.98
#: The same for a sampled policy, whose winner needs time to be measured again.
_SAMPLED_PART = 0.85
#: A climb sets out from the best of so many random instances.
_STARTS = 50
#: A climb is given up after so many steps without raising its record by this factor.
_PATIENCE, _PROGRESS = 120, 1.01
#: A move that loses this part of the ratio is accepted with chance 1/e. Each vertex, edge and
#: tree node counts as such a loss, or useless parts would pile up and slow every step.
_TEMPERATURE = 0.002
#: The part of the ratio that shrinking may give away in all, if it is exact or sampled.
_EXACT_LOSS, _SAMPLED_LOSS = 1e-4, 0.05
#: A policy that refuses so many random instances in a row does not apply.
_REFUSALS = 300
#: The winner of a sampled policy gets at most this multiple of a candidate's runs.
_FINAL_RUNS = 62.5
#: Those runs may take this part of the time that is left.
_FINAL_PART = 0.7
#: On a candidate, a heuristic is told to search for so many seconds, and a program is ended after
#: so many more.
_TIME_LIMIT, _TIMEOUT = 0.1, 60


@dataclass(frozen=True, repr=False)
class Hunt(Described):
    """The worst instance found, and what `evaluate` says of it.

    Attributes
    ----------
    instance : Instance
    evaluation : Evaluation
        If it is not `exact`, the ratio is sampled, from runs that the search never saw.
    steps : int
        The candidates that were tried.
    seconds : float
    interrupted : bool
        Whether Ctrl-C ended the search. The instance is then the best so far, and not shrunk.

    Examples
    --------
    >>> found = hunt("vertex-cover", 2, steps=20)
    >>> found.instance.stages, found.interrupted
    (2, False)
    """

    instance: Instance
    evaluation: Evaluation
    steps: int
    seconds: float
    interrupted: bool

    @property
    def ratio(self) -> float:
        """The policy's expected cost over Z*."""
        assert self.evaluation.ratio is not None, "only candidates with a proved Z* > 0 count"
        return self.evaluation.ratio

    @property
    def bound(self) -> float | None:
        """The ratio that the policy guarantees on this instance, if any."""
        return self.evaluation.bound

    @property
    def verdict(self) -> Verdict:
        """Whether `ratio` keeps within `bound`."""
        return self.evaluation.verdict

    def _summary(self) -> Fields:
        return [
            ("policy", self.evaluation.policy),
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
) -> Hunt:
    """Search small instances for the highest ratio of a policy, by simulated annealing.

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

    Returns
    -------
    Hunt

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
    budget = Budget(
        as_number(seconds, "seconds", "time"), None if steps is None else as_count(steps, "steps")
    )
    chosen = problem_class(problem)
    TREE_DEPTH.enforce(as_count(stages, "stages"), "stages")
    # `evaluate` draws from the bare seed, so the winner meets runs that did not choose it.
    rng = np.random.default_rng([as_count(seed, "seed", least=0), 1])
    scorer = Scorer(get_policy(policy, algorithm).limited(_TIME_LIMIT, _TIMEOUT), rng)
    search = _Annealing(lambda: random_sketch(chosen, stages, rng), scorer, budget, rng, progress)
    interrupted = False
    try:
        search.run()
    except KeyboardInterrupt:
        interrupted = True
    best, runs = search.best, None
    if not scorer.exact:
        time_for = _FINAL_PART * budget.seconds_left / max(scorer.seconds_per_run, 1e-9)
        runs = scorer.runs
        if not interrupted:
            runs = int(min(max(time_for, runs), _FINAL_RUNS * runs))
    instance = best.sketch.instance(f"hunt-{chosen.kind}-k{stages}")
    try:
        evaluation = evaluate(
            instance, scorer.policy, runs=runs, exact=scorer.exact, seed=seed, optimum=best.optimum
        )
    except PolicyError as error:
        raise blamed(error, instance) from error
    return Hunt(instance, evaluation, budget.steps, budget.elapsed, interrupted)


class _Annealing:
    """Annealed climbs with restarts. `best` is a valid candidate from the first moment on."""

    def __init__(
        self,
        start: Callable[[], Sketch],
        scorer: Scorer,
        budget: Budget,
        rng: np.random.Generator,
        progress: Callable[[float, float], None] | None,
    ) -> None:
        self._start = start
        self._scorer = scorer
        self._budget = budget
        self._rng = rng
        self._progress = progress
        self.best = self._first()

    def _first(self) -> Candidate:
        for _ in range(_REFUSALS):
            self._budget.steps += 1
            if candidate := self._scorer.score(self._start(), math.inf):
                return candidate
        reason = self._scorer.refusal or "no Z* was proved"
        raise NotApplicableError(f"none of {_REFUSALS} random instances could be used: {reason}")

    def run(self) -> None:
        while self._before(_RESTARTS_END):
            starts = [
                self._try(self._start()) for _ in range(_STARTS) if self._before(_RESTARTS_END)
            ]
            if found := [start for start in starts if start is not None]:
                self._climb(max(found, key=lambda start: start.rank), _RESTARTS_END)
        while self._before(_CLIMBING_ENDS):
            self._climb(self.best, _CLIMBING_ENDS)
        self._shrink()

    def _before(self, mark: float) -> bool:
        return self._budget.used < mark * (1 if self._scorer.exact else _SAMPLED_PART)

    def _score(self, sketch: Sketch) -> Candidate | None:
        self._budget.steps += 1
        if self._progress is not None:
            self._progress(min(1.0, self._budget.used), self.best.ratio)
        return self._scorer.score(sketch, self._budget.seconds_left)

    def _try(self, sketch: Sketch) -> Candidate | None:
        candidate = self._score(sketch)
        if candidate and candidate.rank > self.best.rank and not self._scorer.exact:
            candidate = self._score(sketch)  # the first sample may have won by luck
        if candidate and candidate.rank > self.best.rank:
            self.best = candidate
        return candidate

    def _climb(self, here: Candidate, until: float) -> None:
        record, idle = here.ratio, 0
        while idle < _PATIENCE and self._before(until):
            candidate = self._try(changed(here.sketch, self._rng))
            idle += 1
            if candidate is None:
                continue
            leeway = self._rng.exponential() + here.sketch.size - candidate.sketch.size
            if candidate.ratio >= here.ratio * (1 - _TEMPERATURE * leeway):
                here = candidate
            if here.ratio > _PROGRESS * record:
                record, idle = here.ratio, 0

    def _shrink(self) -> None:
        """Make every simplification that keeps the ratio, in passes, until one makes none."""
        loss = _EXACT_LOSS if self._scorer.exact else _SAMPLED_LOSS
        least = self.best.violates, self.best.ratio * (1 - loss)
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

"""`compare`: what got worse or better between two runs."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

from kstage.bench.comparison.pairing import ResultSource, match, read_results
from kstage.bench.comparison.significance import (
    IMPROVED,
    INCONCLUSIVE,
    REGRESSED,
    UNCHANGED,
    Change,
    Judgement,
    Sample,
    judge,
)
from kstage.bench.results.contest import rebased
from kstage.bench.results.rows import Row, deviation, run_values
from kstage.bench.text import counted, duration, figure
from kstage.frameworks.anytime.trace import FAIR_SHARE
from kstage.instances.errors import InputError
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_number

MISSING = "missing"
#: A result gets the first of these that any of its measures has. No gain excuses a loss.
_VERDICTS = (REGRESSED, MISSING, INCONCLUSIVE, IMPROVED, UNCHANGED)
_COST_DIGITS = 7

#: A verdict on one measure of a result, and the change in words.
Finding = tuple[str, str]


@dataclass(frozen=True)
class Difference:
    """One result in the old run and the new. A cost or a time that is not known is None."""

    instance: str
    policy: str
    seed: int
    #: "regressed", "improved", "unchanged", "inconclusive" or "missing".
    verdict: str
    #: What changed, in words.
    detail: str
    old_cost: float | None
    new_cost: float | None
    old_seconds: float | None
    new_seconds: float | None


@dataclass(frozen=True, repr=False)
class Comparison(Described):
    """What `compare` found. Each count is of results: one policy with one seed on one instance.

    Attributes
    ----------
    regressed : int
        Those that cost more, take longer, or now fail.
    improved : int
        Those that cost less, take less time, or no longer fail, and did not regress.
    unchanged : int
        Those that are shown to be within the thresholds, or have no cost in either run.
    inconclusive : int
        Those whose runs are too few or too noisy to show either a change or none.
    missing : int
        Those of the old run that the new one lacks, or now skips.
    added : int
        Those of the new run that the old one lacks, or skipped.
    untimed : int
        Pairs whose times were not judged, since they are not known to be from one machine.
    differences : tuple of Difference
        For each result of the old run: its `instance`, `policy` and `seed`, its
        `verdict` with a `detail` in words, and its `old_cost`, `new_cost`, `old_seconds` and
        `new_seconds`. Regressions come first.

    Examples
    --------
    >>> from kstage.bench import compare, run
    >>> from kstage.instances import generate
    >>> campaign = run(generate("vertex-cover", size=6), policies="defer", out="study", jobs=1)
    >>> compare("study", campaign)
    <Comparison regressed: 0, improved: 0, unchanged: 1, inconclusive: 0, missing: 0>
    """

    regressed: int
    improved: int
    unchanged: int
    missing: int
    added: int
    untimed: int
    differences: tuple[Difference, ...]
    inconclusive: int = 0

    @property
    def ok(self) -> bool:
        """Whether nothing regressed."""
        return not self.regressed

    def _summary(self) -> Fields:
        counts = REGRESSED, IMPROVED, UNCHANGED, INCONCLUSIVE, MISSING
        return [(name, getattr(self, name)) for name in counts]


def compare(
    old: ResultSource,
    new: ResultSource,
    *,
    cost_percent: float = 0.5,
    time_factor: float = 1.5,
    min_seconds: float = 0.1,
) -> Comparison:
    """Pair the results of two runs by instance, policy and seed, and judge what changed.

    Sampled costs are judged from their runs, alone and for each policy across its instances. A run
    that the clock stopped is such a sample too. If nothing has changed, samples fail about one
    comparison in 50, however large it is. Times from different machines are not judged. Z* is not
    needed.

    Parameters
    ----------
    old, new : path or Campaign
        A folder that `run` wrote, its results.csv, or what `run` returned.
    cost_percent : float
        A cost has changed if one is more than this many per cent above the other.
    time_factor : float
        The time for one plan, the primal integral or the time to a proof has changed if one is
        more than this many times the other. With ``math.inf``, times are not judged.
    min_seconds : float
        Times that differ by no more than this have not changed.

    Returns
    -------
    Comparison
        The counts, and a verdict on each result. Its `ok` is False if any regressed.

    Raises
    ------
    InputError
        If a threshold is out of range, a run cannot be read, or the two share no result.

    Examples
    --------
    >>> from kstage.bench import run
    >>> from kstage.instances import generate
    >>> instance = generate("vertex-cover", size=6)
    >>> before = run(instance, policies={"mine": "polished"}, out="before", jobs=1)
    >>> after = run(instance, policies={"mine": "defer"}, out="after", jobs=1)
    >>> compare("before", "after").regressed
    1
    """
    cost_factor = 1 + _as_threshold(cost_percent, "cost_percent", least=0) / 100
    time_factor = _as_threshold(time_factor, "time_factor", least=1)
    min_seconds = _as_threshold(min_seconds, "min_seconds", least=0)
    before, after = read_results(old, "old"), read_results(new, "new")
    matched = match(before, after)
    if not matched:
        raise InputError(
            "the two runs have no result in common, with the same instance, policy and seed; "
            "if a policy's name has changed, label it alike in both, as in --policy mine=own.py:f"
        )
    pairs = {position: (before[position], after[other]) for position, other in matched.items()}
    done = {position: (a, b) for position, (a, b) in pairs.items() if a.done and b.done}
    judged = _judged([*done.values()], cost_factor, time_factor, min_seconds)
    findings = dict(zip(done, judged, strict=True))
    differences = []
    for position, row in enumerate(before):
        other = pairs[position][1] if position in pairs else None
        if found := findings.get(position) or _without_costs(row, other, after):
            differences.append(_difference(row, other, found))
    counts = Counter(each.verdict for each in differences)
    return Comparison(
        **{verdict: counts[verdict] for verdict in _VERDICTS},
        added=len(after) - len(pairs) + sum(_was_added(*pair) for pair in pairs.values()),
        untimed=sum(not _have_like_times(*pair) for pair in done.values()),
        differences=tuple(sorted(differences, key=lambda each: _VERDICTS.index(each.verdict))),
    )


def _judged(
    pairs: list[tuple[Row, Row]], cost_factor: float, time_factor: float, min_seconds: float
) -> Iterator[list[Finding]]:
    """The findings for each pair of results that both have a cost."""
    costs, integrals = {}, {}
    for index, (old, new) in enumerate(pairs):
        costs[index] = Change(old.label, old.seed, _cost(old, new), _cost(new, old), cost_factor)
        is_contest = old.time_limit and new.time_limit and old.horizon == new.horizon
        if is_contest and _have_like_times(old, new):
            samples = _integral(old, new), _integral(new, old)
            integrals[index] = Change(old.label, old.seed, *samples, time_factor, min_seconds)
    findings = defaultdict(list)
    for measure, changes in ("cost", costs), ("primal integral", integrals):
        for index, judgement in zip(changes, judge([*changes.values()]), strict=True):
            findings[index].append(_in_words(measure, changes[index], judgement))
    for index, (old, new) in enumerate(pairs):
        if _have_like_times(old, new):
            findings[index] += _times(old, new, time_factor, min_seconds)
        yield _allowing_for_load(old, new, findings[index])


def _as_threshold(value: object, place: str, least: float) -> float:
    if isinstance(value, float) and value == math.inf:
        return value
    return as_number(value, place, "threshold", least)


def _have_like_times(old: Row, new: Row) -> bool:
    known = None not in (old.machine, old.plan_seconds, new.plan_seconds)
    return known and old.machine == new.machine and "reported" not in (old.timing, new.timing)


def _was_added(old: Row, new: Row) -> bool:
    return old.status == "skipped" and new.status != "skipped"


def _runs(row: Row, other: Row) -> int | None:
    """None for an exact result. Where the clock stopped either run, each is a sample of one."""
    return row.runs or (1 if row.stopped or other.stopped else None)


def _cost(row: Row, other: Row) -> Sample:
    return Sample(row.mean or 0.0, _runs(row, other), row.deviation, row.run_costs)


def _integral(row: Row, other: Row) -> Sample:
    """The primal integrals of `row`, against the better of the two runs' best costs."""
    best, others = row.optimum_high or 0.0, other.optimum_high or 0.0
    values = [
        rebased(integral, row.horizon or 0.0, best, others)
        for integral in run_values([row], "run_integrals", "primal_integral") or [0.0]
    ]
    if len(values) == 1:
        return Sample(values[0], _runs(row, other))
    return Sample(fmean(values), len(values), deviation(values), values)


def _in_words(measure: str, change: Change, judgement: Judgement) -> Finding:
    old, new = change.means
    detail = f"{measure} {figure(old, _COST_DIGITS)} → {figure(new, _COST_DIGITS)}"
    detail += f" ({_per_cent(new / old)})" if old else ""
    if judgement.together:
        count, ratio = judgement.together
        detail += f", and {_per_cent(ratio)} over {counted(count, 'result')} of this policy"
    return judgement.verdict, detail


def _per_cent(ratio: float) -> str:
    return f"{100 * (ratio - 1):+.3g}%"


def _times(old: Row, new: Row, factor: float, least: float) -> Iterator[Finding]:
    """A run with no proof counts as having taken its whole limit for one."""
    measures = {}
    if not (old.stopped and new.stopped):  # else both times are those of the limit
        measures["time"] = old.plan_seconds, new.plan_seconds
    if old.time_limit and new.time_limit and (old.time_to_proof or new.time_to_proof):
        before, after = (row.time_to_proof or row.time_limit for row in (old, new))
        measures["time to a proof or the limit"] = before, after
    for measure, (was, now) in measures.items():
        assert was is not None and now is not None
        [judgement] = judge([Change("", 0, Sample(was), Sample(now), factor, least)])
        ratio = f" ({figure(now / was, 2)}×)" if was else ""
        yield judgement.verdict, f"{measure} {duration(was)} → {duration(now)}{ratio}"


def _allowing_for_load(old: Row, new: Row, findings: list[Finding]) -> list[Finding]:
    """No change is certain where the clock stopped a run, and one had much less processor time."""
    least, most = sorted((old.cores or 1.0, new.cores or 1.0))
    is_unfair = (old.stopped or new.stopped) and least < FAIR_SHARE * min(most, 1.0)
    changes = [(INCONCLUSIVE, detail) for verdict, detail in findings if verdict != UNCHANGED]
    if is_unfair and changes:
        return [*changes, (INCONCLUSIVE, f"but one run had only {least:.0%} of a core")]
    return findings


def _without_costs(old: Row, new: Row | None, after: list[Row]) -> list[Finding]:
    """For a result that lacks a cost in one run at least. Empty if there is nothing to judge."""
    if new is None:
        if not old.done:
            return []
        namesake = any(row.instance == old.instance for row in after)
        if namesake and old.digest and all(row.digest != old.digest for row in after):
            return [(MISSING, "the instance of this name has other content now")]
        return [(MISSING, "the new run lacks it")]
    if _was_added(old, new):
        return []
    if not old.done:
        return [(IMPROVED, "it no longer fails") if new.done else (UNCHANGED, "")]
    if new.status == "failed":
        return [(REGRESSED, f"it now fails: {new.reason}")]
    return [(MISSING, f"it is now skipped: {new.reason}")]


def _difference(old: Row, new: Row | None, findings: list[Finding]) -> Difference:
    return Difference(
        instance=old.instance,
        policy=old.label,
        seed=old.seed,
        verdict=min((verdict for verdict, _ in findings), key=_VERDICTS.index),
        detail=", ".join(detail for verdict, detail in findings if verdict != UNCHANGED),
        old_cost=old.mean,
        new_cost=new.mean if new else None,
        old_seconds=old.plan_seconds,
        new_seconds=new.plan_seconds if new else None,
    )

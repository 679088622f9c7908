"""`compare`: what got worse or better between two runs."""

import json
import math
import os
import re
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from statistics import fmean

from scipy.special import stdtrit

from kstage.bench.campaign.store import STORE_NAME
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.rows import (
    CSV_NAME,
    Row,
    deviation,
    read_csv,
    rows_of,
    run_values,
    write_csv,
)
from kstage.bench.results.significance import Change, Sample, judge
from kstage.bench.text import counted, duration, figure
from kstage.frameworks.anytime.trace import FAIR_SHARE
from kstage.instances import InputError
from kstage.instances.formats.text import read_text
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_number, brief

ResultSource = str | os.PathLike[str] | Campaign
#: A verdict on one measure of a result, and the change in words.
Finding = tuple[str, str]

#: A result gets the first of these that any of its measures has. No gain excuses a loss.
_VERDICTS = ("regressed", "missing", "inconclusive", "improved", "unchanged")
_COST_DIGITS = 7
#: The probability in each tail of the intervals that releases without `deviation` wrote.
_TAIL = 0.025
#: A margin below this fraction of the mean is rounding.
_ROUNDING = 1e-12
#: Two proofs of one instance's Z* agree to well within this fraction of it.
_SAME_OPTIMUM = 1e-6
#: The folders in a label such as /main/own.py:f.
_FOLDERS = re.compile(r"(?:^|(?<=\+ ))[^:\[]*[/\\](?=[^/\\:]+\.py:)")
#: What identifies an instance, the most reliable first. A key of None matches nothing.
_INSTANCE_KEYS: tuple[Callable[[Row], Hashable], ...] = (
    lambda row: (row.digest, row.instance) if row.digest else None,
    lambda row: row.digest,
    lambda row: (row.instance, row.source),
    lambda row: row.instance,
    lambda row: row.source or None,
)
#: Two checkouts name one policy file by different paths.
_POLICY_KEYS: tuple[Callable[[Row], Hashable], ...] = (
    lambda row: row.label,
    lambda row: _FOLDERS.sub("", row.label),
)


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
    regressed, improved : int
        Those that cost more, take longer or now fail; and the reverse, with no such loss.
    unchanged : int
        Those that are shown to be within the thresholds, or have no cost in either run.
    inconclusive : int
        Those whose runs are too few or too noisy to show either a change or none.
    missing, added : int
        Those that only the old run has, or only the new one. A skipped result counts as absent.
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
        counts = "regressed", "improved", "unchanged", "inconclusive", "missing"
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

    Sampled costs, and runs that the clock stopped, are judged by t-tests. If nothing has changed,
    about one comparison in 50 fails, however large it is. Times from different machines are not
    judged. Z* is not needed.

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
    partners = _partners(before, after)
    if not any(partners):
        raise InputError(
            "the two runs have no result in common, with the same instance, policy and seed; "
            "if a policy's name has changed, label it alike in both, as in --policy mine=own.py:f"
        )
    changes: dict[int, list[Change]] = defaultdict(list)  # by the position in `before`
    by_measure: dict[str, dict[str, list[Change]]] = defaultdict(lambda: defaultdict(list))
    pairs = list(zip(before, partners, strict=True))
    for position, (was, now) in enumerate(pairs):
        if now and was.done and now.done:
            for change in _changes(was, now, cost_factor, time_factor, min_seconds):
                changes[position].append(change)
                by_measure[change.measure][was.label].append(change)
    for by_policy in by_measure.values():
        judge(by_policy.values())
    differences = []
    for position, (was, now) in enumerate(pairs):
        if findings := _findings(was, now, changes[position], after):
            differences.append(_difference(was, now, findings))
    counts = Counter(each.verdict for each in differences)
    return Comparison(
        **{verdict: counts[verdict] for verdict in _VERDICTS},
        added=len(after) - sum(not _was_added(was, now) for was, now in pairs if now),
        untimed=sum(not _have_like_times(a, b) for a, b in pairs if b and a.done and b.done),
        differences=tuple(sorted(differences, key=lambda each: _VERDICTS.index(each.verdict))),
    )


def _as_threshold(value: object, place: str, least: float) -> float:
    if isinstance(value, float) and value == math.inf:
        return value
    return as_number(value, place, "threshold", least)


def read_results(source: ResultSource, place: str) -> list[Row]:
    """`source` is a folder of results, its CSV file, or a campaign in memory."""
    if isinstance(source, Campaign):
        text = write_csv(rows_of(source.instances))  # so that names are escaped as in a file
        return [_with_deviation(row) for row in read_csv(text, place)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{place}: expected a folder of results, not {brief(source)}")
    path = Path(source)
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
        path /= CSV_NAME
        if not os.path.exists(path):  # noqa: PTH110
            raise InputError(
                f"{path.parent}: there is no {CSV_NAME} here; name the --out of a finished run"
            )
    rows = [_with_deviation(row) for row in read_csv(read_text(path), str(path))]
    if any(row.machine for row in rows):
        return rows
    machines = _machines(path.with_name(STORE_NAME))
    return [replace(row, machine=machines.get(row.plan_seconds)) for row in rows]


def _with_deviation(row: Row) -> Row:
    """Recover the standard deviation s of n runs from the interval, if that is all there is.

    Its lower end is mean · 0.025^(1/n) − t · s / √n. Where that was cut off at 0, the upper end,
    which is at least mean + t · s / √n, bounds s from above.
    """
    runs, mean, low, high = row.runs or 0, row.mean, row.ci_low, row.ci_high
    if row.deviation is not None or runs < 2 or mean is None or low is None or high is None:
        return row
    margin = mean * _TAIL ** (1 / runs) - low if low else high - mean
    margin = margin if margin > _ROUNDING * mean else 0.0
    return replace(row, deviation=margin * math.sqrt(runs) / float(stdtrit(runs - 1, 1 - _TAIL)))


def _machines(store: Path) -> dict[float | None, str]:
    """The machine of each plan time. The first release names machines only in the store."""
    query = "SELECT outcome, machine FROM records WHERE kind = 'Cost'"
    try:
        with closing(sqlite3.connect(f"{store.absolute().as_uri()}?mode=ro", uri=True)) as opened:
            rows = opened.execute(query).fetchall()
        return {json.loads(outcome)["plan_seconds"]: machine for outcome, machine in rows}
    except (sqlite3.Error, ValueError, KeyError, TypeError):
        return {}  # the times are then not judged


def _partners(old: list[Row], new: list[Row]) -> list[Row | None]:
    """For each row of `old`, its row in `new` if there is one. No row is given twice."""
    partners: list[Row | None] = [None] * len(old)
    free = dict(enumerate(new))
    for policy_key, instance_key in product(_POLICY_KEYS, _INSTANCE_KEYS):
        candidates = defaultdict(list)
        for other, row in free.items():
            if (instance := instance_key(row)) is not None:
                candidates[instance, policy_key(row), row.seed].append(other)
        by_source = instance_key is _INSTANCE_KEYS[-1]
        for position, row in enumerate(old):
            for other in candidates[instance_key(row), policy_key(row), row.seed]:
                is_open = partners[position] is None and other in free
                if is_open and _may_be_one_instance(row, free[other], by_source):
                    partners[position] = free.pop(other)
    return partners


def _may_be_one_instance(old: Row, new: Row, by_source: bool) -> bool:
    """An unreadable file is known by its path alone. The first release wrote no digest."""
    if not (old.problem and new.problem):
        return old.source == new.source
    if by_source:
        return False
    if old.digest and new.digest:
        return old.digest == new.digest
    if (old.problem, old.stages, old.scenarios) != (new.problem, new.stages, new.scenarios):
        return False
    if old.optimum is None or new.optimum is None:
        return True
    return math.isclose(old.optimum, new.optimum, rel_tol=_SAME_OPTIMUM)


def _have_like_times(old: Row, new: Row) -> bool:
    known = None not in (old.machine, old.plan_seconds, new.plan_seconds)
    return known and old.machine == new.machine and "reported" not in (old.timing, new.timing)


def _was_added(old: Row, new: Row) -> bool:
    return old.status == "skipped" and new.status != "skipped"


def _changes(
    old: Row, new: Row, cost_factor: float, time_factor: float, min_seconds: float
) -> Iterator[Change]:
    """The measures on which two results with a cost can be compared."""

    def timed(measure: str, was: Sample, now: Sample) -> Change:
        return Change(measure, old.seed, was, now, time_factor, min_seconds)

    # None is exact. Where the clock stopped either run, each is a sample of one.
    least_runs = 1 if old.stopped or new.stopped else None
    old_cost, new_cost = (
        Sample(row.mean or 0.0, row.runs or least_runs, row.deviation, row.run_costs)
        for row in (old, new)
    )
    yield Change("cost", old.seed, old_cost, new_cost, cost_factor)
    if not _have_like_times(old, new):
        return
    if old.time_limit and new.time_limit and old.horizon == new.horizon:
        best = min(old.optimum_high or 0.0, new.optimum_high or 0.0)
        yield timed("primal integral", *(_integrals(row, best, least_runs) for row in (old, new)))
    if not (old.stopped and new.stopped):  # else both times are those of the limit
        yield timed("time", Sample(old.plan_seconds or 0.0), Sample(new.plan_seconds or 0.0))
    if old.time_limit and new.time_limit and (old.time_to_proof or new.time_to_proof):
        was, now = old.time_to_proof or old.time_limit, new.time_to_proof or new.time_limit
        yield timed("time to a proof or the limit", Sample(was), Sample(now))


def _integrals(row: Row, best: float, least_runs: int | None) -> Sample:
    """The primal integrals of `row` against `best`, which may be below the row's own best cost.

    An integral is horizon − c* · ∫ dt / c, with c = ∞ before the first plan, and so linear in c*.
    """
    values = run_values([row], "run_integrals", "primal_integral") or [0.0]
    if best < (own_best := row.optimum_high or 0.0):
        horizon = row.horizon or 0.0
        values = [horizon - (horizon - value) * best / own_best for value in values]
    if len(values) == 1:
        return Sample(values[0], row.runs or least_runs)
    return Sample(fmean(values), len(values), deviation(values), values)


def _findings(old: Row, new: Row | None, changes: list[Change], after: list[Row]) -> list[Finding]:
    """Empty if there is nothing to judge. `after` holds all rows of the new run."""
    if new is None:
        if not old.done:
            return []
        namesake = any(row.instance == old.instance for row in after)
        if namesake and old.digest and all(row.digest != old.digest for row in after):
            return [("missing", "the instance of this name has other content now")]
        return [("missing", "the new run lacks it")]
    if _was_added(old, new):
        return []
    if not old.done:
        return [("improved", "it no longer fails") if new.done else ("unchanged", "")]
    if new.status == "failed":
        return [("regressed", f"it now fails: {new.reason}")]
    if new.status == "skipped":
        return [("missing", f"it is now skipped: {new.reason}")]
    findings = [(each.verdict, _in_words(each)) for each in changes if each.verdict != "unchanged"]
    # No change is certain where the clock stopped a run, and one had much less processor time.
    least, most = sorted((old.cores or 1.0, new.cores or 1.0))
    if findings and (old.stopped or new.stopped) and least < FAIR_SHARE * min(most, 1.0):
        details = [*(text for _, text in findings), f"but one run had only {least:.0%} of a core"]
        return [("inconclusive", detail) for detail in details]
    return findings or [("unchanged", "")]


def _in_words(change: Change) -> str:
    old, new = change.means
    if change.measure.startswith("time"):
        ratio = f" ({figure(new / old, 2)}×)" if old else ""
        return f"{change.measure} {duration(old)} → {duration(new)}{ratio}"
    detail = f"{change.measure} {figure(old, _COST_DIGITS)} → {figure(new, _COST_DIGITS)}"
    detail += f" ({100 * (new / old - 1):+.3g}%)" if old else ""
    if change.together:
        count, mean = change.together
        detail += f", and {100 * (mean - 1):+.3g}% over {counted(count, 'result')} of this policy"
    return detail


def _difference(old: Row, new: Row | None, findings: list[Finding]) -> Difference:
    return Difference(
        instance=old.instance,
        policy=old.label,
        seed=old.seed,
        verdict=min((verdict for verdict, _ in findings), key=_VERDICTS.index),
        detail=", ".join(detail for _, detail in findings),
        old_cost=old.mean,
        new_cost=new.mean if new else None,
        old_seconds=old.plan_seconds,
        new_seconds=new.plan_seconds if new else None,
    )

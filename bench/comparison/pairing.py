"""The rows of two runs of any release, and which row of one is which row of the other."""

import json
import math
import os
import re
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path

from scipy.special import stdtrit

from kstage.bench.campaign.store.database import STORE_NAME
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.rows import CSV_NAME, Row, read_csv, rows_of, write_csv
from kstage.instances.errors import InputError
from kstage.instances.formats.text import read_text
from kstage.instances.support.values import brief

ResultSource = str | os.PathLike[str] | Campaign

#: The probability in each tail of the intervals that releases without `deviation` wrote.
_TAIL = 0.025
#: A margin below this fraction of the mean is rounding.
_ROUNDING = 1e-12
#: Two proofs of one instance's Z* agree to well within this fraction of it.
_SAME_OPTIMUM = 1e-6
#: The folders in a label such as /main/own.py:f.
_FOLDERS = re.compile(r"(?:^|(?<=\+ ))[^:\[]*[/\\](?=[^/\\:]+\.py:)")

Key = Callable[[Row], Hashable]

#: What identifies an instance, the most reliable first. A key of None matches nothing.
_INSTANCE_KEYS: tuple[Key, ...] = (
    lambda result: (result.digest, result.instance) if result.digest else None,
    lambda result: result.digest,
    lambda result: (result.instance, result.source),
    lambda result: result.instance,
    lambda result: result.source or None,
)
#: Two checkouts name one policy file by different paths.
_POLICY_KEYS: tuple[Key, ...] = (
    lambda result: result.label,
    lambda result: _FOLDERS.sub("", result.label),
)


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


def match(old: list[Row], new: list[Row]) -> dict[int, int]:
    """From positions in `old` to positions in `new`, one to one."""
    matched: dict[int, int] = {}
    for policy_key, instance_key in product(_POLICY_KEYS, _INSTANCE_KEYS):
        taken = set(matched.values())
        free: dict[Hashable, list[int]] = defaultdict(list)
        for position, result in enumerate(new):
            if position not in taken and (instance := instance_key(result)) is not None:
                free[instance, policy_key(result), result.seed].append(position)
        by_source = instance_key is _INSTANCE_KEYS[-1]
        for position, result in enumerate(old):
            if position in matched:
                continue
            candidates = free[instance_key(result), policy_key(result), result.seed]
            for other in candidates:
                if _may_be_one_instance(result, new[other], by_source):
                    matched[position] = other
                    candidates.remove(other)
                    break
    return matched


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

"""The rows of a campaign, with what earlier releases left out of results.csv."""

import json
import math
import os
import sqlite3
from contextlib import closing
from dataclasses import replace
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
    """The first release names a result's machine only in the store. Its time identifies it."""
    query = "SELECT outcome, machine FROM records WHERE kind = 'Cost'"
    try:
        with closing(sqlite3.connect(f"{store.absolute().as_uri()}?mode=ro", uri=True)) as opened:
            rows = opened.execute(query).fetchall()
        return {json.loads(outcome)["plan_seconds"]: machine for outcome, machine in rows}
    except (sqlite3.Error, ValueError, KeyError, TypeError):
        return {}  # the times are then not judged

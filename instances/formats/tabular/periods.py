"""The column `stage`: the numbers of stages, or periods that are years, dates or labels."""

import datetime
import graphlib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.table import Table, cell_as_name
from kstage.instances.support.containers import as_members
from kstage.instances.support.limits import TREE_DEPTH
from kstage.instances.support.values import Name, brief, listed, suggestion

#: The formats of dates that are tried, beside ISO 8601.
_DATES = [
    *(
        f"{first}{mark}{second}{mark}{year}"
        for first, second in (("%d", "%m"), ("%m", "%d"))
        for mark in "/-"
        for year in ("%Y", "%y")
    ),
    *("%d.%m.%Y", "%d.%m.%y", "%Y/%m/%d", "%Y-%m", "%m/%Y", "%d %b %Y", "%d-%b-%y", "%b %d, %Y"),
    *("%b %Y", "%B %Y", "%b-%y", "%b", "%B"),
]
_DIGITS = re.compile(r"([0-9]{1,18})")
#: A whole number from here up is a year or a date, and no stage.
_LEAST_YEAR = 1000
_MEND = "list all periods in order, today's first, with --periods"


def as_periods(periods: object) -> list[Name]:
    names = [cell_as_name(each, "periods") for each in as_members(periods, "periods", "periods")]
    if len(set(names)) < max(len(names), 2):
        raise InputError("periods: expected today's and at least one more, each of them once")
    TREE_DEPTH.enforce(len(names), "periods")
    return names


def read_stages(
    table: Table, scenarios: Sequence[Name], periods: list[Name] | None, stages: int | None
) -> tuple[list[int | None], list[Name | None]]:
    """The stage of each row that has one, and the period of each stage, if it has one.

    `stages` may fix their number.
    """
    cells = table.optional_names("stage")
    found = [cell for cell in dict.fromkeys(cells) if cell is not None]
    numbers = [cell for cell in found if isinstance(cell, int) and cell < _LEAST_YEAR]
    if periods is None and (numbers or not found):
        return _numbered(table, cells, stages)
    order: list[Name | None] = (
        [*periods] if periods else [None, *_in_order(table, scenarios, cells)]
    )
    stage_of = {period: stage for stage, period in enumerate(order, 1)} | {None: 0}
    for period in found:
        if period not in stage_of:
            cause = f"{brief(period)} is not among the --periods{suggestion(period, order)}"
            raise table.error(cells.index(period), "stage", cause)
    if stages not in (None, len(order)):
        cause = f"these periods make {len(order)} stages, and the instance has {stages}; {_MEND}"
        raise table.error(None, "stage", cause)
    today = f"today is {brief(order[0])}" if periods else "all lie ahead (--periods names today)"
    table.notes.append(f"stages 2 to {len(order)} are {listed(order[1:])}; {today}")
    return [stage_of[cell] or None for cell in cells], order


def _numbered(
    table: Table, cells: list[Name | None], stages: int | None
) -> tuple[list[int | None], list[Name | None]]:
    arrivals: list[int | None] = []
    for row, cell in enumerate(cells):
        if isinstance(cell, str) or (cell is not None and cell < 1):
            cause = f"expected 1 for today, or a later stage 2, 3, …, not {brief(cell)}; or {_MEND}"
            raise table.error(row, "stage", cause)
        arrivals.append(cell)
    later = sorted({stage for stage in arrivals if stage and stage > 1})
    last = max(later, default=2)
    if later:
        place = table.at(arrivals.index(last), "stage")
        TREE_DEPTH.enforce(last, place)
        if stages is not None and last > stages:
            raise InputError(f"{place}: the stage {last} is past the last one, {stages}")
    if stages is None and last - 1 > 2 * max(len(later), 1):
        table.warn(
            table.at(None, "stage"),
            f"this makes {last} stages, most of them without a row, and prices grow at each; "
            f"if these are years or weeks, {_MEND}",
        )
    return arrivals, [None] * (stages or last)


def _in_order(table: Table, scenarios: Sequence[Name], cells: list[Name | None]) -> list[Name]:
    """The periods by their dates, or by the numbers in them, or else as the rows have them."""
    found = [cell for cell in dict.fromkeys(cells) if cell is not None]
    place = table.at(None, "stage")
    TREE_DEPTH.enforce(len(found) + 1, place, "each period is a stage: group the dates, as by year")
    orders = {tuple(order) for order in _orders_as_dates(found)} or _order_by_numbers(found)
    if len(orders) > 1:
        raise InputError(f"{place}: the days and months of {listed(found)} can be swapped; {_MEND}")
    if orders:
        return list(orders.pop())
    paths: dict[Name, dict[Name, None]] = {}
    for scenario, cell in zip(scenarios, cells, strict=True):
        if cell is not None:
            paths.setdefault(scenario, {})[cell] = None
    sorter: graphlib.TopologicalSorter[Name] = graphlib.TopologicalSorter(dict.fromkeys(found, ()))
    for path in paths.values():
        for earlier, later in pairwise(path):
            sorter.add(later, earlier)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError:
        raise InputError(f"{place}: the rows give {listed(found)} no order; {_MEND}") from None
    if len(order) > 1:
        table.warn(place, f"the order {listed(order)} is that of the rows; if it is wrong, {_MEND}")
    return order


def _orders_as_dates(periods: Sequence[Name]) -> Iterable[list[Name]]:
    """Their order under each format of dates that all `periods` have."""
    if all(isinstance(period, str) for period in periods):
        for form in None, *_DATES:
            with suppress(ValueError):
                dates = {period: _date(str(period), form) for period in periods}
                yield sorted(dates, key=dates.__getitem__)


def _date(text: str, form: str | None) -> datetime.datetime:
    moment = (
        datetime.datetime.strptime(text, form) if form else datetime.datetime.fromisoformat(text)
    )
    return moment.replace(tzinfo=None)


def _order_by_numbers(periods: Sequence[Name]) -> set[tuple[Name, ...]]:
    """The order of labels that differ only in numbers, as "Q4 2030" and "Q1 2031" do, if any."""
    pieces = {period: _DIGITS.split(str(period)) for period in periods}
    if len({tuple(each[::2]) for each in pieces.values()}) > 1:
        return set()
    keys = {period: [int(number) for number in each[1::2]] for period, each in pieces.items()}
    columns = list(zip(*keys.values(), strict=True))
    varying = [column for column in columns if len(set(column)) > 1]
    years = [at for at, column in enumerate(columns) if min(column) >= _LEAST_YEAR][:1]
    if len(varying) > 1 + len(years):  # several numbers vary, and no year shows which ranks first
        return set()
    return {tuple(sorted(periods, key=lambda p: [*(keys[p][at] for at in years), *keys[p]]))}

"""A table of scenarios, read as demand paths. Its stages are numbers, years, dates or labels."""

import graphlib
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.checks import SUM, check_names, is_sum_of
from kstage.instances.formats.tabular.table import Table, cell_as_name
from kstage.instances.problems.base import Problem
from kstage.instances.processes.base import as_stages
from kstage.instances.processes.paths import PathProcess
from kstage.instances.support.containers import as_members
from kstage.instances.support.limits import TABLE_SIZE, TREE_DEPTH
from kstage.instances.support.values import (
    Name,
    as_distribution,
    brief,
    counted,
    listed,
    suggestion,
)

#: A footer such as "Source: …" or "(2 rows)", which would pass for a scenario without clients.
_FOOTER = re.compile(
    r"(?i)(?:note|source)s?\b|#|.*: |(?:\S+ ){4}|\W*[0-9][0-9,.]* (?:rows?|records?|zeilen?)\b"
)
_PERCENT = 100
#: Of the warnings about odd rows, only this many are given.
_DOUBTS_SHOWN = 3
#: What may stand between the ends of an edge that is written in one cell.
_JOINTS = ("-", " - ", "–", " – ", " ", ",", ", ", "_")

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


class Demand:
    """The rows of a table of scenarios. A row without a client only declares its scenario."""

    def __init__(self, table: Table, periods: object) -> None:
        self.table = table
        self.scenarios, self.clients = table.names("scenario"), _clients(table)
        self._column = "client" if "client" in table else "from"
        check_names(table, {"scenario": self.scenarios}, "scenarios")
        _check_odd_rows(table, self.scenarios, self.clients)
        if periods is not None and "stage" not in table:
            raise InputError(f"periods: no column holds them; {table.advice('stage')}")
        self.periods = None if periods is None else _as_periods(periods)
        named = self.clients
        if "active" in table:
            self.retain(table.flags("active"), "not active")
        self.quantities = table.optional_numbers("quantity") if "quantity" in table else []
        for row, quantity in enumerate(self.quantities):
            if self.clients[row] is not None and quantity is None:
                raise table.error(row, "quantity", "the cell is empty; 0 is no demand")
            if named[row] is None and quantity:
                raise table.error(row, "quantity", "this is ordered, but by no client")
        if self.quantities:
            self.retain(self.quantities, "the quantity is 0")

    def retain(self, kept: Sequence[object], reason: str) -> None:
        """The rows that are not `kept` lose their clients, but still declare their scenarios."""
        rows = list(zip(self.clients, kept, strict=True))
        self.table.note_skipped([keep or client is None for client, keep in rows], reason)
        self.clients = [client if keep else None for client, keep in rows]

    def in_every_scenario(self, clients: Sequence[Hashable | None]) -> list[Hashable]:
        """Of `clients`, which has one or None for each row, those that every scenario has."""
        seen: dict[Hashable, set[Name]] = {}
        for scenario, client in zip(self.scenarios, clients, strict=True):
            seen.setdefault(client, set()).add(scenario)
        count = len(set(self.scenarios))
        return [client for client in seen if client is not None and len(seen[client]) == count]

    def as_process(
        self,
        problem: Problem,
        aliases: Mapping[Any, Hashable],
        inflation: float | Sequence[float],
        stages: int | None = None,
        neighbours: int | None = None,
    ) -> tuple[PathProcess, list[Name | None]]:
        """The paths, and the period of each stage. `aliases` are further names of clients."""
        if self.quantities and not problem.deferred:
            cause = "quantities by scenario need an instance with --connections final"
            raise self.table.error(None, "quantity", cause)
        clients = self._resolved(problem, aliases)
        arrivals, periods = _read_stages(self.table, self.scenarios, self.periods, stages)
        stages = len(periods)
        scenarios = dict.fromkeys(self.scenarios)
        TABLE_SIZE.enforce(len(scenarios) * stages, f"{self.table.place}: scenarios × stages")

        def by_path(values: Sequence[Any]) -> dict[Name, list[list[Any]]]:
            paths: dict[Name, list[list[Any]]] = {
                scenario: [[] for _ in range(stages - 1)] for scenario in scenarios
            }
            for row, client in enumerate(self.clients):
                if client is None:
                    continue
                if (stage := arrivals[row]) is None:
                    raise self.table.error(row, "stage", "the cell is empty")
                paths[self.scenarios[row]][max(stage - 2, 0)].append(values[row])
            return paths

        paths = by_path(clients)
        self._check_today(clients, arrivals)
        self._warn_of_repeats(clients)
        self._note(paths)
        process = PathProcess(
            problem,
            paths,
            inflation=inflation,
            probabilities=self._probabilities() if "probability" in self.table else None,
            neighbours=neighbours,
            quantities=by_path(self.quantities) if self.quantities else None,
        )
        return process, periods

    def _resolved(self, problem: Problem, aliases: Mapping[Any, Hashable]) -> list[Hashable | None]:
        """The problem's own name for the client of each row."""
        spellings = _spellings(problem) if self._column == "client" else {}
        known: dict[Hashable, Hashable] = {}
        for row, client in enumerate(self.clients):
            if client is None or client in known:
                continue
            place = self.table.at(row, self._column)
            name, *others = (
                [aliases[client]] if client in aliases else spellings.get(client, [client])
            )
            if others:
                raise InputError(
                    f"{place}: {brief(client)} may be {brief(name)} or {brief(others[0])}; "
                    "use the columns 'from' and 'to'"
                )
            index = problem.client_index(name, place)
            if not problem.servable[index]:
                raise InputError(
                    f"{place}: nothing can serve the client {brief(client)}, "
                    "even if everything is bought"
                )
            known[client] = problem.clients[index]
        return [known.get(client) for client in self.clients]

    def _check_today(self, clients: list[Hashable | None], arrivals: Sequence[int | None]) -> None:
        """What is known at stage 1 cannot depend on the scenario."""
        today = [client if arrivals[row] == 1 else None for row, client in enumerate(clients)]
        certain = {None, *self.in_every_scenario(today)}
        for row, client in enumerate(today):
            if client not in certain:
                cause = (
                    f"stage 1 is today, so {brief(self.clients[row])} must be known then in every "
                    "scenario or in none; the first stage ahead is 2, unless --periods lists others"
                )
                raise self.table.error(row, "stage", cause)

    def _warn_of_repeats(self, clients: list[Hashable | None]) -> None:
        table = self.table
        first: dict[tuple[Name, Hashable], int] = {}
        for row, (scenario, client) in enumerate(zip(self.scenarios, clients, strict=True)):
            if client is None or (earlier := first.setdefault((scenario, client), row)) == row:
                continue
            if self.quantities:
                table.notes.append("a client's orders add up, and are served at the last stage")
            else:
                mend = "; --quantity adds orders up" if "quantity" in table.layout.titles else ""
                table.warn(
                    table.at(row, self._column),
                    f"{brief(self.clients[row])} orders again, after {table.row(earlier)}; "
                    "in the model a client is known from its first order, and is served once, "
                    f"at the last stage{mend}",
                )
            return

    def _note(self, paths: Mapping[Name, list[list[Hashable]]]) -> None:
        table = self.table
        table.scenarios = list(paths)
        sizes = {name: len(set().union(*path)) for name, path in paths.items()}
        span = " to ".join(
            f"{size:,}" for size in sorted({min(sizes.values()), max(sizes.values())})
        )
        noun = "scenario" if "probability" in table else "equally likely scenario"
        span += " client" if span == "1" else " clients"
        table.notes.append(f"{counted(len(paths), noun)} of {span}: {listed(paths)}")
        if empty := [name for name, size in sizes.items() if not size]:
            table.notes.append(f"without clients: {listed(empty)}")

    def _probabilities(self) -> dict[Name, float]:
        """Each scenario's probability, which one of its rows or all of them give."""
        table = self.table
        values = table.optional_numbers("probability")
        chances: dict[Name, float] = {}
        rows: dict[Name, int] = {}
        for row, (scenario, value) in enumerate(zip(self.scenarios, values, strict=True)):
            if value is None:
                continue
            rows.setdefault(scenario, row)
            if chances.setdefault(scenario, value) != value:
                raise table.error(
                    row,
                    "probability",
                    f"the scenario {brief(scenario)} has {value:g} here, but {chances[scenario]:g} "
                    f"in {table.row(rows[scenario])}; give that of the whole scenario",
                )
        for row, scenario in enumerate(self.scenarios):
            if scenario not in chances:
                raise table.error(row, "probability", f"the scenario {brief(scenario)} has none")
        if math.isclose(math.fsum(chances.values()), _PERCENT, rel_tol=0.02):
            table.notes.append("the probabilities are percentages")
            chances = {name: float(Decimal(repr(p)) / _PERCENT) for name, p in chances.items()}
        place = table.at(None, "probability")
        subject = f"{place}: the probabilities of the {len(chances):,} scenarios"
        advice = "; a scenario without clients needs a row too"
        rescaled = as_distribution(list(chances.values()), subject, advice)
        return dict(zip(chances, rescaled, strict=True))


def _clients(table: Table) -> Sequence[Hashable | None]:
    """A name in each row, or the two ends of an edge."""
    if "client" in table:
        return table.optional_names("client")
    pairs = list(zip(table.optional_names("from"), table.optional_names("to"), strict=True))
    for row, (u, v) in enumerate(pairs):
        if (u is None) != (v is None):
            raise table.error(row, "from" if u is None else "to", "the cell is empty")
    return [None if u is None else (u, v) for u, v in pairs]


def _check_odd_rows(
    table: Table, scenarios: list[Name], clients: Sequence[Hashable | None]
) -> None:
    """Sums and footers would pass for scenarios. One that has a probability is surely meant."""
    with_clients = {
        name for name, client in zip(scenarios, clients, strict=True) if client is not None
    }
    most_words = max((len(str(name).split()) for name in with_clients), default=math.inf)
    chances = table.cells.get("probability", [""] * len(table))
    names_are_wordy = any(_FOOTER.match(str(name)) for name in with_clients)
    seen, doubts = set(), []
    for row, (name, client) in enumerate(zip(scenarios, clients, strict=True)):
        if client is None and name in with_clients:
            doubts.append((row, "this row has no client, although its scenario has others"))
        if name in seen:
            continue
        seen.add(name)
        is_bare = name not in with_clients and chances[row] == ""
        is_remark = SUM.search(str(name)) or (_FOOTER.match(str(name)) and not names_are_wordy)
        if row and (is_sum_of(name, with_clients) or (is_bare and is_remark)):
            raise table.error(
                row,
                "scenario",
                f"{brief(name)} may be a remark or a scenario without clients; "
                "delete the row, or rename the scenario",
            )
        if is_bare and len(str(name).split()) > most_words:
            cause = "counts as a scenario without clients; if it is a remark, delete the row"
            doubts.append((row, f"{brief(name)} {cause}"))
    for row, cause in doubts[:_DOUBTS_SHOWN]:
        table.warn(f"{table.place}: {table.row(row)}", cause)


def _spellings(problem: Problem) -> dict[Hashable, list[Hashable]]:
    """For clients that are pairs, the pairs that each text such as "a-b" may stand for."""
    spellings: dict[Hashable, list[Hashable]] = {}
    for client in problem.clients:
        if isinstance(client, tuple) and len(client) == 2:
            orders = client, client[::-1]
            texts = {f"{u}{joint}{v}" for u, v in orders for joint in _JOINTS}
            for text in texts | set(map(str, orders)):
                spellings.setdefault(text, []).append(client)
    return spellings


def _as_periods(periods: object) -> list[Name]:
    names = [cell_as_name(each, "periods") for each in as_members(periods, "periods", "periods")]
    if len(set(names)) < max(len(names), 2):
        raise InputError("periods: expected today's and at least one more, each of them once")
    TREE_DEPTH.enforce(len(names), "periods")
    return names


def _read_stages(
    table: Table, scenarios: Sequence[Name], periods: list[Name] | None, stages: int | None
) -> tuple[list[int | None], list[Name | None]]:
    """The stage of each row that has one, and the period of each stage, if it has one.

    `stages` may fix their number.
    """
    stages = None if stages is None else as_stages(stages)
    if "stage" not in table:
        return [stages or 2] * len(table), [None] * (stages or 2)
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
                yield sorted(periods, key=partial(_date, form=form))


def _date(period: Name, form: str | None) -> datetime:
    text = str(period)
    moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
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

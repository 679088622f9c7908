"""A table of scenarios, read as demand paths."""

import math
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.checks import SUM, check_names, is_sum_of
from kstage.instances.formats.tabular.periods import as_periods, read_stages
from kstage.instances.formats.tabular.table import Table
from kstage.instances.problems.base import Problem
from kstage.instances.processes.base import as_stages
from kstage.instances.processes.paths import PathProcess
from kstage.instances.support.limits import TABLE_SIZE
from kstage.instances.support.values import Name, as_distribution, brief, counted, listed

#: A footer such as "Source: …" or "(2 rows)", which would pass for a scenario without clients.
_FOOTER = re.compile(
    r"(?i)(?:note|source)s?\b|#|.*: |(?:\S+ ){4}|\W*[0-9][0-9,.]* (?:rows?|records?|zeilen?)\b"
)
_PERCENT = 100
#: Of the warnings about odd rows, only this many are given.
_DOUBTS_SHOWN = 3
#: What may stand between the ends of an edge that is written in one cell.
_JOINTS = ("-", " - ", "–", " – ", " ", ",", ", ", "_")


@dataclass(frozen=True)
class Demand:
    """The rows of a table of scenarios. A row without a client only declares its scenario."""

    table: Table
    scenarios: list[Name]
    clients: Sequence[Hashable | None]
    periods: list[Name] | None
    quantities: Sequence[float | None] | None = None

    @classmethod
    def read(cls, table: Table, periods: object = None) -> "Demand":
        scenarios, clients = table.names("scenario"), _clients(table)
        check_names(table, {"scenario": scenarios}, "scenarios")
        _check_odd_rows(table, scenarios, clients)
        if periods is not None and "stage" not in table:
            raise InputError(f"periods: no column holds them; {table.advice('stage')}")
        demand = cls(table, scenarios, clients, None if periods is None else as_periods(periods))
        if "active" in table:
            demand = demand._keeping(table.flags("active"), "not active")
        if "quantity" not in table:
            return demand
        quantities = table.optional_numbers("quantity")
        for row, (client, quantity) in enumerate(zip(demand.clients, quantities, strict=True)):
            if client is not None and quantity is None:
                raise table.error(row, "quantity", "the cell is empty; 0 is no demand")
            if clients[row] is None and quantity:
                raise table.error(row, "quantity", "this is ordered, but by no client")
        return replace(demand, quantities=quantities)._keeping(quantities, "the quantity is 0")

    def without(self, customers: Collection[Hashable]) -> "Demand":
        """The demand without the orders of `customers`, whose own quantity is 0."""
        kept = [client not in customers for client in self.clients]
        return self._keeping(kept, "the customer's quantity is 0")

    def _keeping(self, kept: Sequence[object], reason: str) -> "Demand":
        """The rows that are not `kept` lose their clients, but still declare their scenarios."""
        rows = list(zip(self.clients, kept, strict=True))
        self.table.note_skipped([keep or client is None for client, keep in rows], reason)
        return replace(self, clients=[client if keep else None for client, keep in rows])

    def in_every_scenario(self) -> list[Hashable]:
        seen: dict[Hashable, set[Name]] = {}
        for scenario, client in zip(self.scenarios, self.clients, strict=True):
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
        if self.quantities is not None and not problem.deferred:
            cause = "quantities by scenario need an instance with --connections final"
            raise self.table.error(None, "quantity", cause)
        known = self._resolved(problem, aliases)
        arrivals, periods = self._stages(stages)
        stages = len(periods)
        scenarios = dict.fromkeys(self.scenarios)
        TABLE_SIZE.enforce(len(scenarios) * stages, f"{self.table.place}: scenarios × stages")

        def by_path(values: Sequence[Any]) -> dict[Name, list[list[Any]]]:
            paths: dict[Name, list[list[Any]]] = {
                scenario: [[] for _ in range(stages - 1)] for scenario in scenarios
            }
            for row, client in enumerate(self.clients):
                if client is not None:
                    paths[self.scenarios[row]][max(arrivals[row] - 2, 0)].append(values[row])
            return paths

        paths = by_path([known.get(client) for client in self.clients])
        self._check_today(arrivals, known, len(paths))
        self._warn_of_repeats(known)
        self._note(paths)
        process = PathProcess(
            problem,
            paths,
            inflation=inflation,
            probabilities=self._probabilities() if "probability" in self.table else None,
            neighbours=neighbours,
            quantities=None if self.quantities is None else by_path(self.quantities),
        )
        return process, periods

    @property
    def _column(self) -> str:
        return "client" if "client" in self.table else "from"

    def _resolved(
        self, problem: Problem, aliases: Mapping[Any, Hashable]
    ) -> dict[Hashable, Hashable]:
        """The problem's own name for each client that the table names."""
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
        return known

    def _stages(self, stages: int | None) -> tuple[list[int], list[Name | None]]:
        """The stage of each row, and the period of each stage."""
        table = self.table
        stages = None if stages is None else as_stages(stages)
        if "stage" not in table:
            return [stages or 2] * len(table), [None] * (stages or 2)
        arrivals, periods = read_stages(table, self.scenarios, self.periods, stages)
        for row, (stage, client) in enumerate(zip(arrivals, self.clients, strict=True)):
            if stage is None and client is not None:
                raise table.error(row, "stage", "the cell is empty")
        return [stage or 2 for stage in arrivals], periods

    def _check_today(
        self, arrivals: list[int], known: Mapping[Hashable, Hashable], scenarios: int
    ) -> None:
        """What is known at stage 1 cannot depend on the scenario."""
        rows = [row for row, stage in enumerate(arrivals) if stage == 1]
        seen: dict[Hashable, set[Name]] = {}
        for row in rows:
            seen.setdefault(known.get(self.clients[row]), set()).add(self.scenarios[row])
        for row in rows:
            client = self.clients[row]
            if client is not None and len(seen[known[client]]) < scenarios:
                raise self.table.error(
                    row,
                    "stage",
                    f"stage 1 is today, so {brief(client)} must be known then in every scenario "
                    "or in none; the first stage ahead is 2, unless --periods lists others",
                )

    def _warn_of_repeats(self, known: Mapping[Hashable, Hashable]) -> None:
        table = self.table
        first: dict[tuple[Name, Hashable], int] = {}
        for row, (scenario, client) in enumerate(zip(self.scenarios, self.clients, strict=True)):
            if client is not None and first.setdefault((scenario, known[client]), row) != row:
                if self.quantities is not None:
                    table.notes.append("a client's orders add up, and are served at the last stage")
                    return
                earlier = table.row(first[scenario, known[client]])
                mend = "; --quantity adds orders up" if "quantity" in table.layout.titles else ""
                table.warn(
                    table.at(row, self._column),
                    f"{brief(client)} orders again, after {earlier}; "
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

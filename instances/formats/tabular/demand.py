"""A table of scenarios, read as demand paths."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.places import warn
from kstage.instances.formats.tabular.table import Table
from kstage.instances.limits import TABLE_SIZE, TREE_DEPTH
from kstage.instances.problems.base import Problem
from kstage.instances.processes.base import as_stages
from kstage.instances.processes.paths import PathProcess
from kstage.instances.values import Name, as_distribution, brief

#: What a line below the table says, as opposed to the name of a scenario without clients.
_FOOTER = re.compile(
    r"(?i)(?:grand )?(?:total|sum|summe|gesamt|note|source)s?\b|#|.*: |(?:\S+ ){4}"
)
#: What may stand between the ends of an edge that is written in one cell.
_JOINTS = ("-", " - ", "–", " – ", " ", ",", ", ", "_")


@dataclass(frozen=True)
class Demand:
    """The rows of a table of scenarios. A row without a client only declares its scenario."""

    table: Table
    scenarios: list[Name]
    clients: Sequence[Hashable | None]

    @classmethod
    def read(cls, table: Table) -> "Demand":
        scenarios = table.names("scenario")
        table.warn_of_twins({"scenario": scenarios}, "scenarios")
        demand = cls(table, scenarios, _clients(table))
        for row in reversed(range(len(table))):
            if demand.clients[row] is not None:
                break
            if _FOOTER.match(str(scenarios[row])) and not _FOOTER.match(str(scenarios[0])):
                raise table.error(
                    row,
                    "scenario",
                    f"{brief(scenarios[row])} may be a remark or a scenario without clients; "
                    "delete the row, or rename the scenario",
                )
        return demand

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
    ) -> PathProcess:
        """`aliases` are further names of clients."""
        known = self._resolved(problem, aliases)
        arrivals, stages = self._stages(stages)
        scenarios = dict.fromkeys(self.scenarios)
        TABLE_SIZE.enforce(len(scenarios) * stages, f"{self.table.place}: scenarios × stages")
        paths: dict[Name, list[list[Hashable]]] = {
            scenario: [[] for _ in range(stages - 1)] for scenario in scenarios
        }
        for scenario, client, stage in zip(self.scenarios, self.clients, arrivals, strict=True):
            if client is not None:
                paths[scenario][max(stage - 2, 0)].append(known[client])
        self._check_today(arrivals, known, len(paths))
        if "stage" not in self.table:
            self._warn_of_gaps(paths)
        return PathProcess(
            problem,
            paths,
            inflation=inflation,
            probabilities=self._probabilities() if "probability" in self.table else None,
            neighbours=neighbours,
        )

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

    def _stages(self, stages: int | None) -> tuple[list[int], int]:
        """The stage of each row, and the number of stages."""
        table = self.table
        stages = None if stages is None else as_stages(stages)
        if "stage" not in table:
            return [stages or 2] * len(table), stages or 2
        arrivals = []
        for row, stage in enumerate(table.optional_names("stage")):
            if stage is None and self.clients[row] is None:
                stage = 2
            if not isinstance(stage, int) or stage < 1:
                found = "an empty cell" if stage is None else brief(stage)
                raise table.error(
                    row, "stage", f"expected 1 for today, or a later stage 2, 3, …, not {found}"
                )
            arrivals.append(stage)
        last = max(arrivals)
        place = table.at(arrivals.index(last), "stage")
        TREE_DEPTH.enforce(last, place)
        if stages is not None and last > stages:
            raise InputError(f"{place}: the stage {last} is past the last one, {stages}")
        return arrivals, stages or max(last, 2)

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
                    "or in none; the first stage that lies ahead is 2",
                )

    def _warn_of_gaps(self, paths: Mapping[Name, list[list[Hashable]]]) -> None:
        """A workbook gives an empty cell for an error such as #N/A, too."""
        for row, client in enumerate(self.clients):
            if client is None and any(paths[self.scenarios[row]]):
                warn(
                    f"{self.table.at(row, self._column)}: the cell is empty or holds an error, "
                    "although its scenario has other clients; the row adds none"
                )
                return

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

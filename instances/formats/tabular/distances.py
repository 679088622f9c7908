"""The table of distances: a row for each pair, or a matrix with the sites along one side."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular import checks
from kstage.instances.formats.tabular.layouts import (
    CUSTOMERS,
    DISTANCES,
    SITES,
    Layout,
    letters_of,
    plain_title,
)
from kstage.instances.formats.tabular.numerals import is_numeral
from kstage.instances.formats.tabular.sheets import HeaderError, Row
from kstage.instances.formats.tabular.sources import Sources
from kstage.instances.formats.tabular.table import Table, cell_as_name
from kstage.instances.problems.graphs import Distances
from kstage.instances.support.values import Name, brief, counted, listed, suggestion

#: The margins of a textbook's tableau, as `plain_title` gives them.
_MARGIN = re.compile("demands?|supply|capacity|(fixed|opening)?costs?")


@dataclass(frozen=True)
class _Matrix(Layout):
    """Its header is the first of the widest rows, and preferably one with a `known` name."""

    known: Collection[Name] = ()

    def fit(self, header: Sequence[object]) -> float:
        titles = [cell for cell in header[1:] if cell != ""]
        is_known = any(isinstance(title, str) and title.strip() in self.known for title in titles)
        return len(titles) + is_known / 2


def read_distances(
    sources: Sources, sites: Collection[Name], customers: list[Name], clients: Iterable[object]
) -> Distances:
    """`customers` are those of their table, if there is one, and `clients` of the scenarios."""
    known = set(customers) or {client for client in clients if isinstance(client, Name)}
    try:
        table = sources.table(DISTANCES)
    except HeaderError as error:
        if sources.layout(DISTANCES).header_row == 0:
            raise
        no_matrix = InputError(f"{error}. It may also be a matrix, with the sites along one side")
        table, distances = _read_matrix(sources, sites, known, no_matrix)
        for name in distances.keys() - known if customers else ():
            cause = f"{brief(name)} is not in the table of customers{suggestion(name, customers)}"
            raise InputError(f"{table.place}: {cause}") from None
    else:
        if customers:
            checks.check_known(table, ("customer",), known, "in the table of customers")
        distances = _read_pairs(table, sites, known)
        if absent := len(customers or distances) * len(sites) - sum(map(len, distances.values())):
            table.notes.append(f"{counted(absent, 'pair')} without a row cannot be connected")
    checks.check_outlier(
        table, [distance for row in distances.values() for distance in row.values()]
    )
    return {customer: {} for customer in customers} | distances


def _read_pairs(table: Table, sites: Collection[Name], customers: Collection[Name]) -> Distances:
    names = table.names("customer")
    checks.check_sums(table, "customer", names, customers)
    checks.check_names(table, {"customer": names}, "customers")
    checks.check_known(table, ("site",), sites, "in the table of sites")
    distances: Distances = {}
    rows = zip(names, table.names("site"), table.numbers("cost"), strict=True)
    for row, (customer, site, distance) in enumerate(rows):
        if distances.setdefault(customer, {}).setdefault(site, distance) != distance:
            cause = f"an earlier row has another distance from {brief(customer)} to {brief(site)}"
            raise table.error(row, "cost", cause)
    return distances


def _read_matrix(
    sources: Sources, sites: Collection[Name], customers: Collection[Name], no_matrix: InputError
) -> tuple[Table, Distances]:
    """The column `key` names the rows, which have the `role` of customers or of sites."""
    layout = sources.layout(DISTANCES)
    known = {*sites, *customers}
    sheet = sources.sheet(
        _Matrix(layout.name, layout.titles, layout.needs, {}, layout.header_row, known)
    )
    roles = {role: at[0] for role, at in layout.match(sheet.header).items()}
    stated = [role for role in ("customer", "site") if role in roles]
    rows = list(sheet.rows)
    filled = (position for position in range(len(sheet.header)) if _column(rows, position))
    key = roles[stated[0]] if stated else next(filled, len(sheet.header) - 1)
    down = [cell_as_name(cell, sheet.place) for cell in _column(rows, key)]
    across = {
        position: cell_as_name(title, sheet.place)
        for position, title in enumerate(sheet.header)
        if position != key and title != ""
    }
    # The side that holds the sites, by the role of the rows. `_check_sites` reports a wrong case.
    folded = {str(site).casefold() for site in sites}
    sides = {
        role: side
        for role, side in (("customer", set(across.values())), ("site", set(down)))
        if any(str(name).casefold() in folded for name in side)
    }
    has_own_titles = sheet.header[key] != "" and known.isdisjoint(across.values())
    is_list = has_own_titles and (len(across) <= 2 or "cost" in roles)
    if not sides or len(stated) > 1 or "cost" in layout.chosen or is_list:
        raise no_matrix
    misfits = {role: len(side.symmetric_difference(sites)) for role, side in sides.items()}
    is_open = not stated and len(sides) > 1 and len(set(misfits.values())) == 1
    role = stated[0] if stated and stated[0] in sides else min(sides, key=misfits.__getitem__)
    if role == "customer":
        across = {at: name for at, name in across.items() if name in sites or is_open}
    # A list of pairs repeats its names, and has names where a matrix has numbers.
    columns = (_column(rows, position) for position in across)
    if 2 * len(set(down)) <= len(down) or any(c and not any(map(is_numeral, c)) for c in columns):
        raise no_matrix

    positions = {role: key} | {f"cost {position}": position for position in across}
    table = sources.table_of(replace(sheet, rows=iter(rows)), layout, positions)
    if not stated:
        _check_margins(table, role, down, across.values(), known)
    names = checks.unique_names(table, role, customers)
    if len(set(across.values())) < len(across):
        twice = Counter(across.values()).most_common(1)[0][0]
        raise InputError(f"{table.place}: the column {brief(twice)} stands twice")
    _check_sites(table, sides[role], sites, "column" if role == "customer" else "row")
    costs: dict[tuple[Name, Name], float | None] = {}
    for position, title in across.items():
        for name, cost in zip(names, table.optional_numbers(f"cost {position}"), strict=True):
            costs[(name, title) if role == "customer" else (title, name)] = cost
    if is_open and any(costs.get(pair[::-1], "") != cost for pair, cost in costs.items()):
        first = f"column {letters_of(key)}"
        raise InputError(
            f"{table.place}: the sites may be the rows or the columns, and the matrix is not "
            f"symmetric; give {layout.option('customer', first)} or {layout.option('site', first)}"
        )
    table.notes.append(f"a matrix, with a row for each {role}")
    return table, _by_customer(table, costs, sites, customers)


def _column(rows: list[Row], position: int) -> list[Any]:
    """The cells of a column that are not empty."""
    return [cells[position] for _, cells in rows if position < len(cells) and cells[position] != ""]


def _check_margins(
    table: Table, role: str, down: list[Name], across: Collection[Name], known: Collection[Name]
) -> None:
    """The first row or the first column of a matrix may hold distances, and no names."""
    key = table.positions[role]
    title = table.sheet.header[key]
    if title == "":
        return
    name = cell_as_name(title, table.place)
    is_misplaced = name in known and name not in across
    if not all(map(is_numeral, down)):
        if is_misplaced and all(map(is_numeral, across)):
            raise InputError(
                f"{table.place}: its first row may be the distances of {brief(name)}; "
                "a matrix needs a header that names its columns"
            )
        return
    option = table.layout.option(role, f"column {letters_of(key)}")
    mend = f"if they are names, give {option}; if not, add a column that names each {role}"
    if is_misplaced:
        raise table.error(
            None, role, f"these numbers may be the distances of {brief(name)}; {mend}"
        )
    if not (CUSTOMERS.match([title]) or SITES.match([title]) or all(n in known for n in down)):
        table.warn(table.at(None, role), f"these numbers are read as names; {mend}")


def _check_sites(table: Table, side: set[Name], sites: Collection[Name], line: str) -> None:
    """A name that is no site is left out, unless a site is missing: then it may be misspelt."""
    unknown = sorted(side.difference(sites), key=str)
    missing = [site for site in sites if site not in side]
    if unknown and missing:
        hint = suggestion(unknown[0], missing) or (
            f"; if the table is no matrix, but has a row for each pair, "
            f"{table.advice('customer', 'site', 'cost')}"
        )
        raise InputError(
            f"{table.place}: the {line} {brief(unknown[0])} is not in the table of sites{hint}"
        )
    if unknown:
        table.notes.append(f"each {line} that is no site is left out: {listed(unknown)}")


def _by_customer(
    table: Table,
    costs: Mapping[tuple[Name, Name], float | None],
    sites: Collection[Name],
    customers: Collection[Name],
) -> Distances:
    distances: Distances = {customer: {} for customer, _ in costs}
    for customer in distances.keys() - set(customers):
        if checks.is_sum_of(customer, ()) or _MARGIN.fullmatch(plain_title(customer)):
            raise InputError(
                f"{table.place}: {brief(customer)} may be no customer; delete or rename it"
            )
    empty = 0
    for (customer, site), cost in costs.items():
        if site in sites and cost is None:
            empty += 1
        elif site in sites and cost is not None:
            distances[customer][site] = cost
    if empty:
        table.warn(table.place, f"{counted(empty, 'empty cell')}: such a pair cannot be connected")
    return distances

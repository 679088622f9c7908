"""Distances as a matrix: the sites along one side, and the customers along the other."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.account import counted, listed
from kstage.instances.formats.tabular.doubts import is_sum_of, unique_names
from kstage.instances.formats.tabular.layouts import DISTANCES, Layout, letters_of, plain_title
from kstage.instances.formats.tabular.sheets import HeaderError
from kstage.instances.formats.tabular.sources import Sources
from kstage.instances.formats.tabular.table import Table, cell_as_name
from kstage.instances.problems.distances import Distances
from kstage.instances.support.values import Name, brief, suggestion

#: The margins of a textbook's tableau, as `plain_title` gives them.
_MARGIN = re.compile("demands?|supply|capacity|(fixed|opening)?costs?")


@dataclass(frozen=True)
class _Matrix(Layout):
    """Its header is the first of the widest rows. Known names choose between separators."""

    known: Collection[Name] = ()

    def fit(self, header: Sequence[object]) -> float:
        titles = [cell for cell in header[1:] if cell != ""]
        is_known = any(isinstance(title, str) and title.strip() in self.known for title in titles)
        return len(titles) + is_known / 2


def read_matrix(
    sources: Sources, sites: Collection[Name], customers: Collection[Name], error: HeaderError
) -> tuple[Table, Distances]:
    """`customers` are those known so far. `error` is raised if the table is no matrix either."""
    layout = sources.layout(DISTANCES)
    known = {*sites, *customers}
    sheet = sources.sheet(_Matrix(layout.name, layout.titles, layout.needs, known=known))
    roles = {role: at[0] for role, at in layout.match(sheet.header).items()}
    stated = [role for role in ("customer", "site") if role in roles]
    rows = list(sheet.rows)
    starts = (
        next((at for at, cell in enumerate(c) if cell != ""), len(sheet.header)) for _, c in rows
    )
    key = roles[stated[0]] if stated else min([*starts, len(sheet.header) - 1])
    down = [cell_as_name(c[key], sheet.place) for _, c in rows if key < len(c) and c[key] != ""]
    across = {
        position: cell_as_name(title, sheet.place)
        for position, title in enumerate(sheet.header)
        if position != key and title != ""
    }
    # The side that holds the sites, by the role of the other one's first column.
    sides = {"customer": set(across.values()), "site": set(down)}
    folded = {str(site).casefold() for site in sites}  # `_check_sites` names such a slip
    sides = {
        role: side
        for role, side in sides.items()
        if any(str(name).casefold() in folded for name in side)
    }
    is_long = len(across) <= 2 and sheet.header[key] != "" and known.isdisjoint(across.values())
    if not sides or len(stated) > 1 or "cost" in layout.chosen or is_long:
        raise error
    strangers = {role: len(side.symmetric_difference(sites)) for role, side in sides.items()}
    is_open = not stated and len(sides) > 1 and len(set(strangers.values())) == 1
    role = stated[0] if stated and stated[0] in sides else min(sides, key=strangers.__getitem__)

    if role == "customer":
        across = {at: name for at, name in across.items() if name in sites or is_open}
    positions = {role: key} | {f"cost {position}": position for position in across}
    table = sources.table_of(replace(sheet, rows=iter(rows)), layout, positions)
    names = unique_names(table, role)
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
    return table, _distances(table, costs, sites, customers)


def _check_sites(table: Table, side: set[Name], sites: Collection[Name], line: str) -> None:
    """A stranger among the sites is a slip if a site is missing."""
    strangers = sorted(side.difference(sites), key=str)
    missing = [site for site in sites if site not in side]
    if strangers and missing:
        raise InputError(
            f"{table.place}: the {line} {brief(strangers[0])} is not in the table of sites"
            f"{suggestion(strangers[0], missing)}"
        )
    if strangers:
        table.notes.append(f"each {line} that is no site is left out: {listed(strangers)}")


def _distances(
    table: Table,
    costs: dict[tuple[Name, Name], float | None],
    sites: Collection[Name],
    customers: Collection[Name],
) -> Distances:
    distances: Distances = {customer: {} for customer, _ in costs}
    for customer in distances.keys() - set(customers):
        if is_sum_of(customer, ()) or _MARGIN.fullmatch(plain_title(customer)):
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

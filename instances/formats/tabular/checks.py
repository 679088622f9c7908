"""The checks of a table for what would otherwise be misread without a word."""

import math
import re
import unicodedata
from collections.abc import Collection, Container, Iterable, Mapping, Sequence

from kstage.instances.errors import InputError
from kstage.instances.formats.lines import text_as_name
from kstage.instances.formats.tabular.layouts import ELEMENTS, plain_title, title_of
from kstage.instances.formats.tabular.numerals import is_numeral
from kstage.instances.formats.tabular.table import (
    NUMERIC,
    Table,
    cell_as_name,
    rows_text,
    yes_or_no,
)
from kstage.instances.support.values import Name, brief, listed, suggestion

#: What spreadsheets and people call a row of sums.
SUM = re.compile(
    r"(?i)\b(?:(?:grand |sub-?|sous-)?totals?|totale|totaal|sums?|(?:zwischen|gesamt)?summe|gesamt"
    r"|(?:gesamt|teil)?ergebnis|suma|somme|razem)\b|итого?|合計|合计|总计|小計"
)
_STATISTIC = re.compile(r"(?i)(?:average|avg|mean|median|minimum|maximum|count):?")
_LEADING_ZEROS = re.compile(r"(?<![0-9.])0+(?=[0-9])")
#: A number or a date: digits, and no letter.
_FIGURES = re.compile(r"\W*+[0-9][\W0-9]*+")
#: The optional roles that change the scenarios, which a warning of ignored columns recalls.
_SCENARIO_ROLES = ("probability", "stage", "quantity")
#: The titles, as `plain_title` gives them, of columns whose numbers are no amounts.
_IDENTIFIER = re.compile(r".*id|index|unnamed0|no|nr|key|zip(code)?|post(al)?code|plz")
#: The titles of columns whose yes and no tell how a street runs, and not whether it is meant.
_DIRECTION = re.compile("(is)?oneway|twoway|directed|bidirectional|reversed")
#: The usual stand-ins for "no route": all nines, and the largest integers of 16, 32 and 64 bits.
_STAND_INS = {
    *(10.0**digits - 1 for digits in range(3, 16)),
    *(2.0**bits - 1 for bits in (15, 16, 31, 32, 63, 64)),
}
#: The largest cost gets a warning at this multiple of the next.
_OUTLIER_FACTOR = 1000
#: One of `_STAND_INS` gets it at this multiple.
_STAND_IN_FACTOR = 10


def check_header(table: Table) -> None:
    """Doubt a header that was searched for, and may be the first row of data."""
    sheet, layout = table.sheet, table.layout
    if layout.header_row is not None or not sheet.header_row:
        return
    titles = {role: title_of(sheet.header[at]) for role, at in table.positions.items()}
    has_number = any(is_numeral(titles[role]) for role in titles if role in NUMERIC)
    names = [role for role in titles if role not in (*NUMERIC, "label", "active")]
    cells = {title_of(cell) for role in names for cell in set(table.cells[role])} - {""}
    has_name = any(titles[role] in cells for role in names)
    only_letters = all(layout.chosen.get(role, "").startswith("column ") for role in titles)
    is_numbering = all(title == str(table.positions[role]) for role, title in titles.items())
    place = f"{table.place}: row {sheet.header_row}"
    mend = (
        f"if it holds titles, give --header {layout.name}={sheet.header_row}; if the table has "
        f"none, give --header {layout.name}=0, and name the columns by letter"
    )
    if has_number and has_name and not is_numbering:  # pandas writes 0,1,2 for no titles
        raise InputError(f"{place}: this looks like a row of data; {mend}")
    if has_number or has_name or only_letters:
        table.warn(place, f"this row is taken for the titles; {mend}")


def unique_names(table: Table, role: str, known: Container[Name] = ()) -> list[Name]:
    """The names of a table that has one row for each thing. `known` is as in `check_sums`."""
    names = table.names(role)
    first: dict[Name, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            raise table.error(row, role, f"{brief(name)} is also in {table.row(first[name])}")
    check_sums(table, role, names, known)
    check_names(table, {role: names}, "vertices" if role == "vertex" else f"{role}s")
    return names


def check_sums(table: Table, role: str, names: list[Name], known: Container[Name] = ()) -> None:
    """Refuse a row of sums, and warn of one that may be. The `known` names are beyond doubt."""
    every = dict.fromkeys(names)
    for name in every:
        if name in known or name == names[0]:
            continue
        if SUM.search(str(name)) or _STATISTIC.fullmatch(str(name)):
            row = names.index(name)
            costs = table.optional_numbers("cost") if "cost" in table else [None] * len(names)
            total = costs[row]
            adds_up = total and math.isclose(math.fsum(filter(None, costs[:row])), total)
            # In a table of edges, a vertex may well be called Somme.
            if adds_up or (is_sum_of(name, every) and role not in ("from", "to")):
                raise table.error(
                    row, role, f"{brief(name)} may be a row of sums; delete or rename it"
                )
            table.warn(
                table.at(row, role),
                f"{brief(name)} is read as a name; if the row is a footer, delete it",
            )
            return


def is_sum_of(name: Name, names: Collection[Name]) -> bool:
    """Whether `name` is a word for a sum, alone or beside one of `names`, as in "dry Total"."""
    rest = SUM.sub("", str(name)).strip(" :-–()*")
    return rest != str(name).strip(" :-–()*") and (not rest or text_as_name(rest) in names)


def check_names(table: Table, columns: Mapping[str, list[Name]], what: str) -> None:
    """Warn of fractions as names, and of names that differ only as typing errors do."""
    spellings: dict[str, Name] = {}
    for role, names in columns.items():
        distinct = dict.fromkeys(names)
        if all(map(is_numeral, distinct)):
            for name in [name for name in distinct if not str(name).lstrip("+-").isdigit()][:1]:
                cause = f"numbers such as {name} are read as the names of {what}"
                mend = f"if another column is meant, {table.advice(role)}"
                table.warn(table.at(None, role), f"{cause}; {mend}")
        for name in distinct:
            plain = unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".")
            first = spellings.setdefault(_LEADING_ZEROS.sub("", " ".join(plain.split())), name)
            if first != name:
                place = table.at(names.index(name), role)
                table.warn(place, f"{brief(name)} and {brief(first)} are read as two {what}")
                return


def check_known(table: Table, columns: Iterable[str], known: Collection[Name], what: str) -> None:
    """Refuse a name that is not `known`. `what` completes "the name is not"."""
    for column in columns:
        for row, name in enumerate(table.names(column)):
            if name not in known:
                hint = suggestion(name, known)
                raise table.error(row, column, f"{brief(name)} is not {what}{hint}")


def check_outlier(table: Table, lengths: Sequence[float]) -> None:
    """Warn of a huge length, which is how routers and people write that there is no route."""
    largest = max(lengths, default=0.0)
    second = max((length for length in lengths if length < largest), default=0.0)
    is_stand_in = largest in _STAND_INS and largest >= _STAND_IN_FACTOR * second
    if is_stand_in or largest >= _OUTLIER_FACTOR * second > 0:
        table.warn(
            table.place,
            f"{largest:.15g} is far above all other costs, and counts as a cost; "
            "if it means that there is no route, leave those pairs out",
        )


def check_unseen(table: Table) -> None:
    """Warn of what was read although a spreadsheet does not show it so."""
    if rows := [number for number in table.row_numbers if number in table.sheet.hidden_rows]:
        cause = "hidden or filtered out, and read all the same; delete what should not count"
        table.warn(f"{table.place}: {rows_text(rows)}", cause)
    for role, position in table.positions.items():
        if role in table.used and position in table.sheet.doubts:
            table.warn(table.at(None, role), table.sheet.doubts[position])


def check_ignored(table: Table) -> None:
    """Warn of ignored columns of numbers, dates, or yes and no. Other text is taken for remarks.

    A table of elements is a selection, so any of its columns may say which rows are meant.
    """
    sheet, layout = table.sheet, table.layout
    is_selection = layout.name == ELEMENTS.name and "active" not in layout.chosen
    titles = []
    for position in table.ignored():
        title, values = plain_title(sheet.header[position]), table.samples[position]
        filled = values - {""}
        is_index = position == 0 and sheet.header[0] == "" and sheet.header_row != 0
        if not filled or is_index or _IDENTIFIER.fullmatch(title):
            continue
        if is_selection and _says_no(values) and not _DIRECTION.fullmatch(title):
            raise InputError(
                f"{table.place}: {sheet.column(position)} says no in some rows. To leave those "
                f"out, give {layout.option('active', sheet.title(position))}; "
                f"to count every row, give {layout.option('active', '')}"
            )
        are_data = [
            yes_or_no(text) is not None or bool(_FIGURES.fullmatch(text)) for text in filled
        ]
        if is_selection or 2 * sum(are_data) > len(filled):
            titles.append(sheet.title(position))
    if titles:
        cause = f"{'the column' if len(titles) == 1 else 'the columns'} {listed(titles)}"
        cause += " is ignored" if len(titles) == 1 else " are ignored"
        if free := [
            role for role in _SCENARIO_ROLES if role in layout.titles and role not in table
        ]:
            cause += f"; {layout.option('ROLE')} reads a column as {' or '.join(free)}"
        for title in titles if "active" in layout.titles and "active" not in table else ():
            if plain_title(title) == "active":
                cause += f"; {layout.option('active', title)} leaves out the rows that say no"
        table.warn(table.place, cause)


def _says_no(values: set[str]) -> bool:
    """Whether a column holds only yes and no, or only 1 and 0, and a no is among them."""
    answers = {yes_or_no(text) for text in values}
    numerals = {cell_as_name(text, "") for text in values if is_numeral(text)}
    return None not in answers and False in answers and numerals in (set(), {1}, {0, 1})

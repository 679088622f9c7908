"""The checks that every table goes through: odd rows, twin names, and columns that may matter."""

import math
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping

from kstage.instances.formats.lines import text_as_name
from kstage.instances.formats.tabular.account import listed, rows_text
from kstage.instances.formats.tabular.layouts import plain_title, title_of
from kstage.instances.formats.tabular.numerals import MARKS, parse
from kstage.instances.formats.tabular.periods import are_dates
from kstage.instances.formats.tabular.table import NO, YES, Table, as_flag
from kstage.instances.support.values import Name, brief

#: What spreadsheets and people call a row of sums.
SUM = re.compile(
    r"(?i)\b(?:(?:grand |sub-?|sous-)?totals?|totale|totaal|sums?|(?:zwischen|gesamt)?summe|gesamt"
    r"|(?:gesamt|teil)?ergebnis|suma|somme|razem)\b|итого?|合計|合计|总计|小計"
)
_STATISTIC = re.compile(r"(?i)(?:average|avg|mean|median|minimum|maximum|count):?")
_LEADING_ZEROS = re.compile(r"(?<![0-9.])0+(?=[0-9])")
#: A row whose cost is the sum of at least so many rows above is hardly a coincidence.
_SUMMANDS = 3

# Titles, as `plain_title` gives them.
_IDENTIFIER = re.compile(r"|.*id|index|unnamed0|no|nr|key|zip(code)?|post(al)?code|plz")
_CAPACITY = re.compile(r".*(capacit|kapazit|throughput).*|cap|supply")
_DIRECTION = re.compile(r"oneway|isoneway|directed|direction|dirflag|twoway|bidirectional")
_PENALTY = re.compile(r".*(penalty|prize|revenue|profit).*")
_PERIOD = re.compile(r".*(date|year|period|month|quarter|season|week).*|day|time|phase|when")
_CHANCE = re.compile(r".*(probab|chance|likel|frequen).*")
_STATUS = re.compile(r"inactive|cancell?ed|closed|deleted|excluded|disabled|rejected|void")


def unique_names(table: Table, role: str) -> list[Name]:
    """The names of a table that has one row for each thing."""
    names = table.names(role)
    first: dict[Name, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            raise table.error(row, role, f"{brief(name)} is also in {table.row(first[name])}")
    usual = Counter(table.cells.filled).most_common(1)[0][0]
    costs = table.optional_numbers("cost") if "cost" in table else [None] * len(names)
    section: list[float] = []  # the costs since the last row that may hold their sum
    for row, (name, cost) in enumerate(zip(names, costs, strict=True)):
        is_short = table.cells.filled[row] < usual
        if row and SUM.search(str(name)):
            if is_short or is_sum_of(name, first) or _adds_up(section, cost):
                raise table.error(
                    row, role, f"{brief(name)} may be a row of sums; delete or rename it"
                )
        elif row and _STATISTIC.fullmatch(str(name)):
            cause = f"{brief(name)} counts as a {role}; if it is a footer, delete it"
            table.warn(table.at(row, role), cause)
        elif row == len(names) - 1 and (
            (is_short and table.cells.filled[row] == 1)
            or (row >= _SUMMANDS and _adds_up(section, cost))
        ):
            cause = "has nothing else" if is_short and not cost else "costs as much as all others"
            table.warn(
                table.at(row, role),
                f"{brief(name)} {cause}, and counts as a {role}; if it is a footer, delete it",
            )
        section.append(cost or 0.0)
    warn_of_twins(table, {role: names}, f"{role}s".replace("vertexs", "vertices"))
    return names


def is_sum_of(name: Name, names: Collection[Name]) -> bool:
    """Whether `name` is a word for a sum, alone or beside one of `names`, as in "dry Total"."""
    rest = SUM.sub("", str(name)).strip(" :-–()*")
    return rest != str(name).strip(" :-–()*") and (not rest or text_as_name(rest) in names)


def _adds_up(costs: list[float], total: float | None) -> bool:
    return bool(total) and math.isclose(math.fsum(costs), total or 0.0)


def warn_of_twins(table: Table, columns: Mapping[str, list[Name]], what: str) -> None:
    """Names that differ only in case, spacing, width, leading zeros or a final stop."""
    spellings: dict[str, Name] = {}
    for role, names in columns.items():
        for name in dict.fromkeys(names):
            plain = unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".")
            first = spellings.setdefault(_LEADING_ZEROS.sub("", " ".join(plain.split())), name)
            if first != name:
                place = table.at(names.index(name), role)
                table.warn(place, f"{brief(name)} and {brief(first)} are read as two {what}")
                return


def warn_of_hidden(table: Table) -> None:
    sheet = table.sheet
    if rows := [number for number in table.cells.numbers if number in sheet.hidden_rows]:
        cause = "hidden or filtered out, and read all the same; delete what should not count"
        table.warn(f"{table.place}: {rows_text(rows)}", cause)
    for role, position in table.positions.items():
        if role in table.used and any(position in each for each in sheet.hidden_columns):
            table.warn(table.at(None, role), "the column is hidden, and is read all the same")


def warn_of_ignored(table: Table) -> None:
    """Warn of each ignored column that may be meant to count. Other text is taken for remarks."""
    plain_numbers = []
    for position in table.ignored():
        title = title_of(table.sheet.header[position])
        values = table.cells.sample(position)
        place = f"{table.place}: {table.sheet.column(position)} is ignored"
        if values and (advice := _advice(table, title, values)):
            table.warn(place, advice)
        elif _are_numbers(values) and not _IDENTIFIER.fullmatch(plain_title(title)):
            plain_numbers.append((place, title))
    if not plain_numbers:
        return
    (place, title), *others = plain_numbers
    if others:
        place += f", as {'is' if len(others) == 1 else 'are'} {listed(t for _, t in others)}"
    if "quantity" in table.layout.titles and "quantity" not in table:
        table.warn(
            place,
            "each client counts once, whatever it orders, and also if that is 0; "
            f"if this is the quantity, give --quantity {shlex.quote(title)}",
        )
    elif table.layout.name == "distances":
        table.warn(place, "only distances are read here; a --quantity belongs with the customers")
    else:
        free = [role for role in table.layout.titles if role not in table]
        option = (
            f"give {table.layout.option('ROLE', title)}, where ROLE is one of {', '.join(free)}"
        )
        table.warn(place, f"to use it, {option}" if free else "every role has its column")


def _advice(table: Table, title: str, values: Counter[str]) -> str | None:
    """What the model lacks, or the option that would use a column, judged by title and values."""
    plain, layout = plain_title(title), table.layout
    words = {text.casefold() for text in values}
    if _CAPACITY.fullmatch(plain):
        return "the model has no capacities, so a plan may exceed them"
    if _PENALTY.fullmatch(plain):
        return "the model has no penalties or revenues: every client is served"
    if _DIRECTION.fullmatch(plain):
        two_way = plain in ("twoway", "bidirectional")
        if all(as_flag(text) is two_way for text in values):
            return None
        return "the model has no one-way streets: each edge may be used both ways, at its cost"
    if "probability" in layout.titles and "probability" not in table and _CHANCE.fullmatch(plain):
        option = layout.option("probability", title)
        return f"the scenarios are equally likely; to use it, give {option}"
    lacks_stage = "stage" in layout.titles and "stage" not in table
    if lacks_stage and (_PERIOD.fullmatch(plain) or are_dates(values)):
        return (
            "all clients become known together, at stage 2; if it tells when, "
            f"give {layout.option('stage', title)}"
        )
    if "active" not in layout.titles or "active" in table or _IDENTIFIER.fullmatch(plain):
        return None
    noes = [text for text in values if as_flag(text) is False]
    is_flag = words <= {*YES, *NO, "0", "1", "0.0", "1.0"} and (noes or values.total() < len(table))
    is_amount = "scenario" in table and "quantity" not in layout.titles and _are_numbers(values)
    if is_flag or (is_amount and noes):
        said = f"say {brief(noes[0])}" if noes else "leave it empty"
        quantity = (
            f", or --quantity {shlex.quote(title)}" if _may_be_quantity(table, values) else ""
        )
        return (
            f"the rows that {said} count like the others; to leave them out, "
            f"give {layout.option('active', title)}{quantity}"
        )
    if statuses := [text for text in values if _STATUS.fullmatch(text.casefold())]:
        return f"the rows that say {brief(statuses[0])} count like the others; delete them if not"
    return None


def _may_be_quantity(table: Table, values: Counter[str]) -> bool:
    return "quantity" in table.layout.titles and "quantity" not in table and _are_numbers(values)


def _are_numbers(values: Counter[str]) -> bool:
    """Whether most values are numbers."""
    count = sum(n for text, n in values.items() if any(parse(text, m) is not None for m in MARKS))
    return 2 * count > values.total()

"""The roles that the columns of each kind of table play, and the titles that show them."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from kstage.instances.errors import InputError
from kstage.instances.support.values import brief, suggestion

#: The header is looked for among this many rows that are not empty.
HEADER_SEARCH = 50

_UNIT = re.compile(r"(?<=\w)\s*[(\[][^(\[]*[)\]]\s*$")
#: An axis whose unit shows that it is in degrees, as in "X (longitude)" or "y [°]".
_DEGREES = re.compile(r"\W*([xy])\s*[(\[]\s*(lon|lng|lat|deg|°|wgs)")
_BY_LETTER = re.compile(r"column ([A-Z]{1,3})")
_LETTERS = 26
_PLANE, _SPHERE = {"x", "y"}, {"longitude", "latitude"}


@dataclass(frozen=True)
class Layout:
    """A kind of table.

    `titles` lists the titles that each role may have. Those after a `|` count only if none before
    it is present. A header has all the roles of one of `needs`. `chosen` holds the user's own
    titles by role, where "" says that the table has no such column.
    """

    name: str
    titles: Mapping[str, str]
    needs: Sequence[str]
    chosen: Mapping[str, str] = field(default_factory=dict)

    def choosing(self, chosen: Mapping[str, str]) -> "Layout":
        for role in chosen:
            if role not in self.titles:
                raise InputError(
                    f"--column {self.name}.{role}: the roles in this table are "
                    f"{', '.join(self.titles)}{suggestion(role, self.titles)}"
                )
        return replace(self, chosen=chosen)

    def match(self, header: Sequence[object]) -> dict[str, list[int]]:
        """For each role that `header` has, the positions whose title fits it."""
        found = {role: at for role, title in self.chosen.items() if (at := locate(title, header))}
        taken = {position for positions in found.values() for position in positions}
        by_title: dict[str, list[int]] = {}
        for position, cell in enumerate(header):
            if position not in taken:
                by_title.setdefault(_role_title(cell), []).append(position)
        # Choosing one kind of coordinates rules the other out.
        settled = set(self.chosen)
        for kind, other in (_PLANE, _SPHERE), (_SPHERE, _PLANE):
            settled |= other if kind & found.keys() else set()
        for role, titles in self.titles.items():
            for choices in () if role in settled else titles.split("|"):
                fitting = [at for title in choices.split() for at in by_title.get(title, ())]
                if role == "label":  # any one of the columns that are left will do
                    fitting = [at for at in fitting if at not in taken][:1]
                if fitting and role not in found:
                    found[role] = sorted(fitting)
                    taken.update(fitting)
        return found

    def fit(self, header: Sequence[object]) -> float:
        """How many roles `header` has, or 0 if it lacks one that is needed or chosen."""
        found = self.match(header).keys()
        has_chosen = all(role in found for role, title in self.chosen.items() if title)
        return len(found) * has_chosen * any(found >= set(roles.split()) for roles in self.needs)

    def option(self, role: str, title: object = "TITLE") -> str:
        """The option that gives a role to a column, as it is typed."""
        return "--column " + shlex.quote(f"{self.name}.{role}={title}")

    def likely_option(self, role: str, header: Sequence[object]) -> str:
        """`option`, with a free title of `header` that holds one of the role's own, if any does."""
        taken = {at for positions in self.match(header).values() for at in positions}
        for word in self.titles[role].replace("|", " ").split():
            for position, title in enumerate(header):
                if position not in taken and len(word) > 1 and word in plain_title(title):
                    return self.option(role, title)
        return self.option(role)


def locate(title: str, header: Sequence[object]) -> list[int]:
    """The positions of a title that the user names: as typed, else nearly so, else `column B`."""
    for form in str.strip, lambda text: " ".join(text.casefold().split()), plain_title:
        if wanted := form(title):
            positions = [at for at, cell in enumerate(header) if form(title_of(cell)) == wanted]
            if positions:
                return positions
    match = _BY_LETTER.fullmatch(title.strip())
    return [position_of(match[1])] if match and position_of(match[1]) < len(header) else []


def title_of(cell: object) -> str:
    """A cell of a header as text. In a workbook, the year 2031 is a number."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def plain_title(cell: object) -> str:
    """A title in lower case, without spaces, punctuation or a unit in brackets."""
    if not isinstance(cell, str):
        return ""
    return re.sub(r"[\W_]", "", _UNIT.sub("", cell[:200].casefold()))


def _role_title(cell: object) -> str:
    if isinstance(cell, str) and (match := _DEGREES.match(cell[:200].casefold())):
        is_latitude = match[2] == "lat" or (match[1] == "y" and match[2] not in ("lon", "lng"))
        return "latitude" if is_latitude else "longitude"
    return plain_title(cell)


def letters_of(position: int) -> str:
    """A column's letters in a spreadsheet: A for 0, AA for 26."""
    more, letter = divmod(position, _LETTERS)
    return (letters_of(more - 1) if more else "") + chr(ord("A") + letter)


def position_of(letters: str) -> int:
    number = 0
    for letter in letters:
        number = number * _LETTERS + ord(letter) - ord("A") + 1
    return number - 1


def split_columns(columns: object) -> dict[str, dict[str, str]]:
    """The titles of `{"sites.cost": "Fixed Cost"}`, by table and role."""
    if not isinstance(columns, Mapping):
        raise InputError(f'columns: expected {{"TABLE.ROLE": "TITLE", …}}, not {brief(columns)}')
    chosen: dict[str, dict[str, str]] = {}
    for key, title in columns.items():
        table, dot, role = str(key).strip().lower().partition(".")
        if not dot:
            raise InputError(f"--column {key}: expected TABLE.ROLE=TITLE, as in sites.cost=Rent")
        chosen.setdefault(table, {})[role] = "" if title is None else title_of(title)
    return chosen


_ENDS = {
    "from": "from source fromnode fromid | u node1 origin | fromnodeid",
    "to": "to target tonode toid | v node2 destination | tonodeid",
}
_POINTS = {
    "x": "x",
    "y": "y",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
}
_SITE = "site facility siteid facilityid"
_CUSTOMER = "customer client customerid clientid"
_LENGTH = "cost weight length distance"
_LABEL = {"label": "label name sitename facilityname id"}
#: These roles have no titles of their own: they count only when asked for.
_ACTIVE, _QUANTITY = {"active": ""}, {"quantity": ""}

EDGES = Layout("edges", {**_ENDS, "cost": _LENGTH, **_ACTIVE}, ["from to"])
#: The edges of a Steiner tree are bought, so the user's ids are kept.
LABELLED_EDGES = replace(
    EDGES, titles={**EDGES.titles, "label": "label id edgeid linkid edge osmid fid name"}
)
#: The edges of vertex cover are clients: they have no costs, and may have names.
NAMED_EDGES = replace(EDGES, titles={**_ENDS, "edge": "edge client | name id", **_ACTIVE})
VERTICES = Layout(
    "vertices", {"vertex": "vertex node | name id | vertexid nodeid", **_POINTS}, ["vertex"]
)
PRICED_VERTICES = replace(VERTICES, titles={**VERTICES.titles, "cost": "cost weight", **_LABEL})
SITES = Layout(
    "sites",
    {
        "site": f"{_SITE} | name id | sitename facilityname",
        "cost": "cost openingcost fixedcost",
        **_POINTS,
        **_LABEL,
        **_ACTIVE,
    },
    ["site cost"],
)
CUSTOMERS = Layout(
    "customers",
    {
        "customer": f"{_CUSTOMER} | name id | customername clientname",
        **_POINTS,
        **_QUANTITY,
        **_ACTIVE,
    },
    ["customer"],
)
DISTANCES = Layout(
    "distances",
    {"customer": _CUSTOMER, "site": _SITE, "cost": _LENGTH, **_ACTIVE},
    ["customer site cost"],
)
SCENARIOS = Layout(
    "scenarios",
    {
        "scenario": "scenario scenarioid | path",
        "client": "client clientid | customer terminal vertex node edge",
        **_ENDS,
        "probability": "probability prob | p",
        "stage": "stage",
        **_ACTIVE,
    },
    ["scenario client", "scenario from to"],
)
#: The scenarios of facility location.
ORDERS = replace(SCENARIOS, titles={**SCENARIOS.titles, **_QUANTITY})
ELEMENTS = Layout(
    "elements",
    {"name": "site facility vertex node element | name id", **_ENDS},
    ["name", "from to"],
)

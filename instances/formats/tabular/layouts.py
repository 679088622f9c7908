"""The roles that the columns of each kind of table play, and the titles that show them."""

import difflib
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from kstage.instances.support.values import listed

#: A title is nearly another if difflib finds them this similar.
_NEARLY = 0.85
#: A message lists this many of a table's titles.
_TITLES_SHOWN = 20

#: A unit in brackets at the end of a title, as in "Length (km)".
_UNIT = re.compile(r"(?<=\w)\s*[(\[][^(\[]*[)\]]\s*$")
#: An axis whose unit shows that it is in degrees, as in "X (longitude)" or "y [°]".
_DEGREES = re.compile(r"\W*([xy])\s*[(\[]\s*(lon|lng|lat|deg|°|wgs)")
_LETTERS = 26
PLANE = ("x", "y")
SPHERE = ("longitude", "latitude")


@dataclass(frozen=True)
class Layout:
    """A kind of table, and what the user has said about the one at hand."""

    name: str
    #: The titles that each role may have. Those after a `|` count only if none before it is there.
    titles: Mapping[str, str]
    #: A header must have all the roles of one of these.
    needs: Sequence[str]
    #: The titles of --column, by role. "" says that the table has no such column.
    chosen: Mapping[str, str] = field(default_factory=dict)
    #: The row of --header, where 0 says that there are no titles. With None it is searched for.
    header_row: int | None = None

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
        for kind, other in (PLANE, SPHERE), (SPHERE, PLANE):
            if found.keys() & kind:
                settled.update(other)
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

    def advice(self, roles: Iterable[str], header: Sequence[object]) -> str:
        """How to give columns to `roles`. A title is proposed only if it is nearly the role's."""
        taken = {at for positions in self.match(header).values() for at in positions}
        free = {plain_title(cell): cell for at, cell in enumerate(header) if at not in taken}
        options = []
        for role in roles:
            own = [role, *self.titles[role].replace("|", " ").split()]
            near = (title for plain, title in free.items() if nearest(plain, own))
            placeholder = "column LETTER" if self.header_row == 0 else "TITLE"
            options.append(self.option(role, next(near, placeholder)))
        titles = [title_of(cell) for cell in header if cell != ""]
        listing = f"the titles are {listed(titles, _TITLES_SHOWN)}; " if titles else ""
        return f"{listing}give {' '.join(options)}"

    def header_advice(self) -> str:
        return (
            f"--header {self.name}=ROW says which row has the titles; if none has, give "
            f"--header {self.name}=0 and name the columns by letter, as in "
            f"{self.option(next(iter(self.titles)), 'column A')}"
        )


def nearest(title: str, known: Iterable[str]) -> str | None:
    """The one of `known` that `title` nearly is, if any."""
    return next(iter(difflib.get_close_matches(title, known, 1, _NEARLY)), None)


def locate(title: str, header: Sequence[object]) -> list[int]:
    """The positions of a title that the user names: as typed, else nearly so, else `column B`."""
    for form in str.strip, lambda text: " ".join(text.casefold().split()), plain_title:
        if wanted := form(title):
            positions = [at for at, cell in enumerate(header) if form(title_of(cell)) == wanted]
            if positions:
                return positions
    return [at for at in range(len(header)) if title.strip() == f"column {letters_of(at)}"]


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
#: With --site-cost, the sites need no column of costs.
UNPRICED_SITES = replace(SITES, titles={**SITES.titles, "cost": ""}, needs=["site"])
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
#: In facility location, the rows of scenarios are orders, and may have quantities.
SCENARIOS_BY_PROBLEM = {
    "facility-location": replace(SCENARIOS, titles={**SCENARIOS.titles, **_QUANTITY})
}
#: What is built already, or is bought today.
ELEMENTS = Layout(
    "elements",
    {"name": "site facility vertex node element | name id", **_ENDS, **_ACTIVE},
    ["name", "from to"],
)

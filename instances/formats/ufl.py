"""The facility location files of the OR-Library, of Holmberg, of Avella and Boccia, and of UflLib.

The first three hold equally many numbers in different orders. Only their lines tell them apart.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, groupby, islice

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.lines import Line, first_line, is_integer, is_number, read_lines
from kstage.instances.instance import Instance
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import brief


class _Stream:
    """The words of a file, wherever its lines are wrapped. It starts with the two counts."""

    def __init__(self, header: Line, rest: Iterator[Line]) -> None:
        self._words = ((line, word) for line in chain([header], rest) for word in line.words)
        self._expected = "its header"
        self._capacities: list[tuple[float, str]] = []
        self.line = header
        self.facilities = header.declared(self.word(), "facilities")
        self.clients = header.declared(self.word(), "clients")
        ITEMS.enforce(self.facilities * self.clients, f"{header.place}: the number of distances")
        if not self.facilities:
            raise header.error("there must be at least one facility")
        self._expected = (
            f"the {self.facilities:,} facilities and {self.clients:,} clients "
            f"that {header.place} declares"
        )

    @classmethod
    def of(cls, text: str) -> "_Stream":
        lines = read_lines(text, in_pieces=True)
        return cls(first_line(lines), lines)

    def word(self) -> str:
        self.line, word = next(self._words, (self.line, ""))
        if not word:
            raise self.line.error(
                f"the file ends before the end of {self._expected}; it may be cut short"
            )
        return word

    def amount(self, what: str) -> float:
        word = self.word()
        return self.line.amount(word, what)

    def amounts(self, count: int, what: str) -> list[float]:
        return [self.amount(what) for _ in range(count)]

    def capacity(self) -> None:
        """Some files of the OR-Library have the word `capacity` in place of a number."""
        word = self.word()
        if word.lower() != "capacity":
            self._capacities.append((self.line.amount(word, "capacity"), self.line.place))

    def opening_costs(self) -> list[float]:
        """From a capacity and a cost for each facility."""
        costs = []
        for _ in range(self.facilities):
            self.capacity()
            costs.append(self.amount("opening cost"))
        return costs

    def finish(self, demand: float = 0.0) -> None:
        """Refuse further words, except a stated optimum, and warn of capacities below `demand`."""
        rest = list(islice(((line, w) for line, w in self._words if w.lower() != "eof"), 2))
        for line, word in rest[:1]:
            if len(rest) > 1 or line.number == self.line.number or not is_number(word):
                raise line.error(f"{brief(word)} is left over after {self._expected}")
            warn_of_input(
                f"{line.place}: {brief(word)} is taken for a stated optimum, and is ignored"
            )
        for capacity, place in self._capacities:
            if 0 < capacity < demand:
                warn_of_input(
                    f"{place}: capacities are ignored, although this one is below the total demand"
                )
                break


def read_orlib(text: str, name: str) -> Instance:
    """Each facility's capacity and cost, then each client's demand and its costs of service."""
    stream = _Stream.of(text)
    opening, distances, demand = stream.opening_costs(), [], 0.0
    for _ in range(stream.clients):
        demand += stream.amount("demand")  # the costs of service already cover it
        distances.append(stream.amounts(stream.facilities, "cost"))
    stream.finish(demand)
    return _instance(opening, distances, name)


def read_holmberg(text: str, name: str) -> Instance:
    """Each facility's capacity and cost, all demands, then each facility's costs of service."""
    stream = _Stream.of(text)
    opening = stream.opening_costs()
    demands = stream.amounts(stream.clients, "demand")  # the costs of service already cover them
    columns = [stream.amounts(stream.clients, "cost") for _ in opening]
    stream.finish(sum(demands))
    return _instance(opening, zip(*columns, strict=True), name)


def read_avella(text: str, name: str) -> Instance:
    """All demands, all capacities, all opening costs, then each facility's costs for one unit."""
    stream = _Stream.of(text)
    demands = stream.amounts(stream.clients, "demand")
    for _ in range(stream.facilities):
        stream.capacity()
    opening = stream.amounts(stream.facilities, "opening cost")
    columns = [[demand * stream.amount("cost") for demand in demands] for _ in opening]
    stream.finish(sum(demands))
    return _instance(opening, zip(*columns, strict=True), name)


def layouts_by_lines(text: str) -> list[str]:
    """Which of orlib, holmberg and avella the lines fit, in a text with their count of numbers.

    A layout fits if its lists, all wrapped at one width, give the lines of the file. Failing that,
    it is enough that each list starts a line. In the OR-Library a demand has a line of its own;
    a file with a line for each client is read so only if no other layout fits.
    """
    stream = _Stream.of(text)
    facilities, clients = stream.facilities, stream.clients
    lines = list(read_lines(text, in_pieces=True))
    if any(word.lower() == "capacity" for line in lines for word in line.words):
        return ["orlib"]
    by_number = groupby(lines, key=lambda line: line.number)
    widths = [sum(len(piece.words) for piece in pieces) for _, pieces in by_number]
    head, rows = [2] * (1 + facilities), [clients] * facilities
    lists = {
        "orlib": [*head, *[1, facilities] * clients],
        "holmberg": [*head, clients, *rows],
        "avella": [2, clients, facilities, facilities, *rows],
    }
    has_client_rows = _wraps_to([*head, *[1 + facilities] * clients], widths)
    layouts = [layout for layout in lists if _wraps_to(lists[layout], widths)]
    is_transposed = _wraps_to([*head, clients, *[facilities] * clients], widths)
    if not (layouts or has_client_rows or is_transposed):
        breaks = set(accumulate(widths))
        lists["orlib"][: len(head)] = [sum(head)]  # demands on lines of their own identify it
        layouts = [layout for layout in lists if breaks.issuperset(accumulate(lists[layout]))]
    if not layouts and not has_client_rows:
        raise InputError(
            "the lines do not show in which order the numbers come; give --format orlib (each "
            "client's demand, then its costs), holmberg (all demands, then each facility's costs) "
            "or avella (demands, capacities, opening costs, then each facility's costs a unit)"
        )
    if has_client_rows and len(layouts) == 1 and layouts != ["orlib"]:
        warn_of_input(
            f"this is read as {layouts[0]}, with a row of costs for each facility; if each row "
            "holds a client's demand and costs, give --format orlib"
        )
    return layouts or ["orlib"]


def _wraps_to(lengths: list[int], widths: list[int]) -> bool:
    """Whether lists of these `lengths`, wrapped at one width, give lines of these `widths`."""
    most = max(widths)
    wrapped = [min(most, length - done) for length in lengths for done in range(0, length, most)]
    return wrapped == widths[: len(wrapped)]


def has_orlib_layout(text: str) -> bool:
    """Whether the counts, and then each facility, stand on a line of their own."""
    lines = read_lines(text, in_pieces=True)
    header = first_line(lines)
    if len(header.words) != 2 or not is_integer(header.keyword):
        return False
    rows = zip(range(int(header.keyword)), lines, strict=False)
    return all(len(line.words) == 2 for _, line in rows)


def read_ufllib(text: str, name: str) -> Instance:
    """An optional `FILE:` line, then each facility's number, cost and distances."""
    lines = read_lines(text, in_pieces=True)
    header = first_line(lines)
    if header.keyword.startswith("file:"):
        name = header.text.partition(":")[2].strip().removesuffix(".txt") or name
        header = next(lines, header._replace(words=[]))
    stream = _Stream(header, lines)
    if stream.amount("capacity"):
        warn_of_input(f"{stream.line.place}: the capacity is ignored")
    opening, columns = [], []
    for facility in range(1, stream.facilities + 1):
        word = stream.word()
        if word.lstrip("0") != str(facility):
            raise stream.line.error(
                f"expected the row of facility {facility}, not {brief(word)}; "
                f"each row has a number, an opening cost and {stream.clients:,} distances"
            )
        opening.append(stream.amount("opening cost"))
        columns.append(stream.amounts(stream.clients, "distance"))
    stream.finish()
    return _instance(opening, zip(*columns, strict=True), name)


def _instance(opening: list[float], distances: Iterable[Sequence[float]], name: str) -> Instance:
    facilities = {f"f{number}": cost for number, cost in enumerate(opening, 1)}
    rows = {f"c{j}": dict(zip(facilities, row, strict=True)) for j, row in enumerate(distances, 1)}
    return Instance(FacilityLocation(facilities, rows), Node(clients=list(rows)), name)

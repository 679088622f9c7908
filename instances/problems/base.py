"""What every problem has: elements to buy, and clients to serve.

The rest of kstage reaches a particular problem only through the methods of `Problem`. The public
ones are for users' problems. The built-in problems also override private ones. Of those,
`_from_file`, `_to_file` and `_on_sketch` are not used for a subclass, whose data they would drop.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from kstage.instances.errors import InputError, NotApplicableError, warn_of_input
from kstage.instances.problems.digest import problem_digest
from kstage.instances.problems.graphs import Weight
from kstage.instances.problems.names import NameIndex
from kstage.instances.problems.views import Degrees, Diagram, SearchSpace
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.containers import as_items, as_members, in_order
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.plugins import user_code
from kstage.instances.support.values import (
    Name,
    Namer,
    as_name,
    as_number,
    as_type,
    brief,
    suggestion,
)

if TYPE_CHECKING:
    import networkx as nx

Costs = Mapping[Any, float]
#: The name of a family, one of its problems, and clients on whom the algorithm does badly.
HardCase = tuple[str, Any, Sequence[Hashable]]
#: In a hard case the bad choice wins by this much, so that no ratio rests on a tie.
MARGIN = 1e-4

#: The classes that have a `kind` of their own, by that kind. The latest definition counts.
DEFINED: dict[str, type[Problem]] = {}


class Problem(Described, ABC):
    """A covering problem (the paper's Π): elements X with costs, and a universe U of clients.

    Elements and clients are known by their positions in `elements` and `clients`. A new problem
    calls this constructor, sets `kind` and implements `served`. With `to_record` it has files,
    with `on_graph` a generator and the hunt, and with `diagram` maps.

    Parameters
    ----------
    elements : sequence
        The names of what can be bought.
    costs : iterable of float, dict or Series
        The cost of each element, in the same order or by name.
    clients : sequence
        The names of all who may need service.

    Attributes
    ----------
    kind : str
        The problem's name in files and reports.

    Raises
    ------
    InputError
        If a cost is missing, negative or not finite.

    Examples
    --------
    >>> class OneEach(Problem):
    ...     kind = "one-each"
    ...     def served(self, owned, clients):
    ...         return owned[:, clients]
    >>> OneEach(["hat", "coat"], [3, 8], ["head", "body"])
    <one-each: 2 elements, 2 clients>
    """

    kind: ClassVar[str] = "custom"
    #: The moves that the hunt makes.
    search_space: ClassVar[SearchSpace] = SearchSpace()
    #: The share of the clients that can appear in an instance of `generate`.
    _generated_share: ClassVar[float] = 1.0
    #: The user's own id or name for each listed element, from its table. Only output uses it.
    _labels: Sequence[Name | None] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            DEFINED[cls.kind] = cls

    def __init__(
        self, elements: Sequence[Hashable], costs: Iterable[float], clients: Sequence[Hashable]
    ) -> None:
        self.elements = _as_names(elements, "elements")
        self.clients = _as_names(clients, "clients")
        listed = in_order(costs, self.elements, lambda key: self._element_names.find(key), "costs")
        try:
            self.costs: Floats = np.fromiter(listed, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"costs: expected numbers, not {brief(listed)}") from None
        self.costs.flags.writeable = False
        if len(self.costs) != len(self.elements):
            counts = f"{len(self.costs)} are given for {len(self.elements)} elements"
            raise InputError(f"costs: {counts}")
        for bad in np.flatnonzero(~(np.isfinite(self.costs) & (self.costs >= 0))):
            as_number(float(self.costs[bad]), f"costs[{bad}]", "cost")
        #: A tree node's own `costs` replace those of the first `listed` elements.
        self.listed = len(self.elements)
        #: Whether the elements after those are bought at leaves only, and never inflated.
        self.deferred = False

    @abstractmethod
    def served(self, owned: Mask, clients: Indices) -> Mask:
        """Test which clients each of several purchases serves. Buying more never serves fewer.

        `owned` has a row for each purchase, and a column for each element. The result has the same
        rows, and a column for each of `clients`, which are given by position.
        """

    def client_index(self, name: object, place: str = "client") -> int:
        """The position of the client `name`. An `InputError` for none starts with `place`."""
        index = self._client_names.find(name)
        if index is None:
            raise _unknown(name, self.clients, place, "is not a client of this problem")
        return index

    def element_index(self, name: object, place: str = "element") -> int:
        """The position of the element `name`. An `InputError` for none starts with `place`."""
        index = self._element_names.find(name)
        if index is None:
            raise _unknown(name, self.elements, place, "is not something to buy here")
        return index

    def describe(self, element: int) -> str:
        """The `element` at a position, in words such as "edge a – b"."""
        noun, names = self._element_words(element)
        return f"{noun} {' – '.join(map(str, names))}" if noun else str(names[0])

    @cached_property
    def servable(self) -> Mask:
        """Which clients are served once everything is bought."""
        everything = np.ones((1, len(self.costs)), np.bool_)
        return self.served(everything, np.arange(len(self.clients)))[0]

    def to_record(self) -> dict[str, Any]:
        """The problem's own keys in an instance file. Override this to have a file format.

        They are the arguments of the constructor, by name, as values that JSON can hold. `load`
        passes them back to the constructor.
        """
        raise NotApplicableError(
            f"problem: {type(self).__name__} cannot be saved; "
            "give the class a `kind` and a method `to_record`"
        )

    @classmethod
    def on_graph(cls, graph: nx.Graph, weight: Weight, rng: np.random.Generator) -> Self:
        """Build a problem on a bare graph. Override this for `generate`, `lift` and `hunt`.

        `graph` is undirected, and has an edge. Its attribute `weight` holds the costs: `generate`
        and `hunt` set it on every vertex and edge, and `lift` passes on what it was given. Draw
        from `rng` whatever the graph does not say.
        """
        raise NotApplicableError(
            f"problem: {cls.__name__} has no generator; give it a class method `on_graph`"
        )

    def diagram(self) -> Diagram | None:
        """Describe the problem as a graph. Override this for maps, and for regions in `lift`.

        With None, plots show bars, and the regions of demand are arbitrary.
        """
        return None

    @classmethod
    def _from_file(cls, record: dict[str, Any], leaves: list[list[Any]]) -> Any:
        """The problem in a file. It may change 7 to "7", or back, in the clients of `leaves`."""
        raise NotImplementedError

    def _to_file(self, clients: Iterable[Hashable]) -> dict[str, Any]:
        """`to_record`, for a file whose tree names `clients`."""
        return self.to_record()

    def _coordinate_tables(self) -> dict[str, Mapping[Any, tuple[float, float]]]:
        """The problem's coordinates, by their keys in a file."""
        return {}

    def _client_quantities(self) -> Floats | float:
        """How much each client orders whenever it comes."""
        return 1.0

    def _label(self, element: int) -> Name | None:
        return self._labels[element] if element < len(self._labels) else None

    def _in_degrees(self) -> bool:
        """Whether it has coordinates, and they are longitudes and latitudes."""
        tables = [table for table in self._coordinate_tables().values() if table]
        return bool(tables) and all(isinstance(table, Degrees) for table in tables)

    @classmethod
    def _check_size(cls, vertices: int) -> None:
        """Refuse, before the graph is made, a size at which the problem would pass a limit."""

    @classmethod
    def _on_sketch(
        cls, prices: Mapping[int, float], lengths: Mapping[Any, float], clients: Sequence[Any]
    ) -> Self:
        """A quicker `on_graph` for a candidate of the hunt, in whose tree `clients` appear."""
        raise NotImplementedError

    @classmethod
    def _hard_case(cls, size: int) -> HardCase:
        """About `size` clients for whom the algorithm pays nearly α times the optimum."""
        raise NotApplicableError(f"problem: no hard family is known for {cls.__name__}")

    def _element_words(self, element: int) -> tuple[str, tuple[Hashable, ...]]:
        """The noun for an element, if there is one, and its name or the names of its two ends."""
        return "", (self.elements[element],)

    def _element_in_plan(self, name: object, place: str) -> int:
        """`element_index`, for a name as a plan file writes it."""
        return self.element_index(name, place)

    def _weigh(self, prices: NDArray[Any], clients: Indices, quantities: NDArray[Any]) -> None:
        """Multiply the `prices` of each client's deferred elements by its quantity, in place."""
        raise NotImplementedError

    def _structure(self) -> tuple[Indices, ...]:
        """The arrays that `served` reads, for the digest. A user's problem needs none."""
        raise NotImplementedError

    @cached_property
    def _client_names(self) -> NameIndex:
        return _indexed(self.clients, "clients")

    @cached_property
    def _element_names(self) -> NameIndex:
        return _indexed(self.elements, "elements")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem) or type(other) is not type(self):
            return NotImplemented
        return self is other or (
            list(self.elements) == list(other.elements)
            and list(self.clients) == list(other.clients)
            and problem_digest(self) == problem_digest(other)
        )

    def __hash__(self) -> int:
        return hash((self.kind, self.costs.tobytes()))

    def _summary(self) -> Fields:
        return [("kind", self.kind), ("elements", len(self.costs)), ("clients", len(self.clients))]

    def __repr__(self) -> str:
        return f"<{self.kind}: {len(self.costs)} elements, {len(self.clients)} clients>"


def _as_names(names: Any, place: str) -> Sequence[Hashable]:
    """Something that is indexed by position, as a Series, a dict or an iterator is not."""
    if isinstance(names, Sequence):
        return names
    return list(names) if isinstance(names, Mapping) else as_members(names, place, "names")


def _indexed(names: Sequence[Hashable], place: str) -> NameIndex:
    positions = {name: index for index, name in enumerate(names)}
    if len(positions) < len(names):
        twice = next(name for index, name in enumerate(names) if positions[name] != index)
        warn_of_input(f"{place}: {brief(twice)} stands twice, and that name finds the last one")
    return NameIndex(positions)


def _unknown(name: object, known: Sequence[Hashable], place: str, cause: str) -> InputError:
    """The error for a name that is not found. Raises a better one if it is no name at all."""
    if isinstance(name, np.ndarray):
        name = name.tolist()
    if isinstance(name, list):
        key: object = tuple(as_name(part, place) for part in name)
    else:
        key = as_name(name, place)
    return InputError(f"{place}: {brief(name)} {cause}{suggestion(key, known)}")


def as_problem(value: object) -> Problem:
    if not isinstance(value, Problem):
        hint = "; see SteinerTree.from_graph and lift" if hasattr(value, "adj") else ""
        raise InputError(f"problem: expected a Problem, not {brief(value)}{hint}")
    return value


def diagram_of(problem: Problem) -> Diagram | None:
    """The problem's diagram, tested against the problem."""
    place = f"{type(problem).__name__}.diagram"
    with user_code(place):
        diagram = problem.diagram()
    if diagram is not None:
        as_type(diagram, place, Diagram)
        counts = len(problem.elements), len(problem.clients)
        if (len(diagram.elements), len(diagram.clients)) != counts:
            raise InputError(f"{place}: it must place {counts[0]} elements and {counts[1]} clients")
    return diagram


def named_costs(costs: Costs, place: str, name_of: Namer) -> dict[Name, float]:
    """A checked copy of a table of costs by name."""
    table = name_of.table(as_items(costs, place, "names to costs"), place)
    return {name: as_number(table[name], f"{place}[{brief(name)}]", "cost") for name in table}

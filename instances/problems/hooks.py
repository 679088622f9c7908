"""The optional parts of a problem: its files, its generator, its drawing and its hunt.

The rest of kstage reaches a particular problem only through these methods. The public ones are
for users' problems. The built-in problems refine them with the private ones, of which
`_from_file`, `_to_file` and `_on_sketch` are not used for a subclass, whose data they
would drop.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kstage.instances.errors import NotApplicableError
from kstage.instances.problems.coordinates import Degrees
from kstage.instances.problems.graphs import Weight
from kstage.instances.problems.views import Diagram, SearchSpace
from kstage.instances.support.arrays import Floats
from kstage.instances.support.values import Name

if TYPE_CHECKING:
    import networkx as nx

#: The name of a family, one of its problems, and clients on whom the algorithm does badly.
HardCase = tuple[str, Any, Sequence[Hashable]]
#: In a hard case the bad choice wins by this much, so that no ratio rests on a tie.
MARGIN = 1e-4


class ProblemHooks:
    """What a subclass of `Problem` may override."""

    #: The moves that the hunt makes.
    search_space: ClassVar[SearchSpace] = SearchSpace()
    #: The share of the clients that can appear in an instance of `generate`.
    _generated_share: ClassVar[float] = 1.0
    #: The user's own id or name for each listed element, from its table. Only output uses it.
    _labels: Sequence[Name | None] = ()

    def to_record(self) -> dict[str, Any]:
        """Give the problem's own keys in an instance file. Override this to have a file format.

        Returns
        -------
        dict
            The arguments of the constructor, by name, as values that JSON can hold. `load`
            passes them back to the constructor.

        Raises
        ------
        NotApplicableError
            If the class has no file format.
        """
        raise NotApplicableError(
            f"problem: {type(self).__name__} cannot be saved; "
            "give the class a `kind` and a method `to_record`"
        )

    @classmethod
    def on_graph(cls, graph: nx.Graph, weight: Weight, rng: np.random.Generator) -> Self:
        """Build a problem on a bare graph. Override this for `generate`, `lift` and `hunt`.

        Parameters
        ----------
        graph : networkx.Graph
            An undirected graph with at least one edge.
        weight : str
            The attribute that holds costs. `generate` and `hunt` set it on every vertex and
            edge; `lift` passes on what it was given.
        rng : numpy.random.Generator
            For all that the graph does not say.

        Returns
        -------
        Problem

        Raises
        ------
        NotApplicableError
            If the class has no generator.
        """
        raise NotApplicableError(
            f"problem: {cls.__name__} has no generator; give it a class method `on_graph`"
        )

    def diagram(self) -> Diagram | None:
        """Describe the problem as a graph. Override this for maps, and for regions in `lift`.

        Returns
        -------
        Diagram or None
            With None, plots show bars, and the regions of demand are arbitrary.
        """
        return None

    @classmethod
    def _from_file(cls, record: dict[str, Any], leaves: list[list[Any]]) -> Any:
        """The problem in a file. It may respell the lists of clients in `leaves` in place."""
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

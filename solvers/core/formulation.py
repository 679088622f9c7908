"""What a problem sees of the extensive form, to state the constraints of one leaf."""

from collections.abc import Iterable
from typing import Any, Protocol

from kstage.instances.support.arrays import Indices


class Leaf(Protocol):
    """One leaf of the extensive form, as the `formulation` given to `register` receives it.

    Expressions, variables and constraints are PuLP's.

    Examples
    --------
    Vertex cover: one end of each client edge is owned.

    >>> def constrain_leaf(problem, leaf: Leaf):
    ...     for edge in leaf.clients:
    ...         u, v = problem.ends[edge]
    ...         leaf.require(leaf.owned(u) + leaf.owned(v) >= 1)
    """

    @property
    def clients(self) -> Indices:
        """The positions, in `problem.clients`, of the clients to serve."""

    def owned(self, element: int) -> Any:
        """How much of an element this leaf owns.

        Parameters
        ----------
        element : int
            Its position in `problem.elements`.

        Returns
        -------
        expression
            The sum of its purchases along the path to this leaf.
        """

    def variable(self) -> Any:
        """Make a continuous variable that costs nothing.

        Returns
        -------
        variable
            It lies between 0 and 1.
        """

    def total(self, terms: Iterable[Any]) -> Any:
        """Add up terms, in less time than `sum` takes.

        Parameters
        ----------
        terms : iterable of expressions

        Returns
        -------
        expression
        """

    def require(self, constraint: Any) -> None:
        """Add a constraint to the model.

        Parameters
        ----------
        constraint : constraint
            A comparison of two expressions by <=, >= or ==.
        """

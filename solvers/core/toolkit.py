"""All that a class of problems can supply to the solver and the policies, and its registry."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from kstage.instances.errors import InputError, KstageError, NotApplicableError, PolicyError
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import brief
from kstage.solvers.core.bounding import Bounding
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.cost_sharing import CostSharing
from kstage.solvers.core.duality import PrimalDual
from kstage.solvers.core.mappings import InstanceSearch, Purchases, TableSearch
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation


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
        """The sum of the purchases of `problem.elements[element]` on the path to this leaf."""

    def variable(self) -> Any:
        """A new continuous variable between 0 and 1, which costs nothing."""

    def total(self, terms: Iterable[Any]) -> Any:
        """The sum of `terms`, in less time than `sum` takes."""

    def require(self, constraint: Any) -> None:
        """Add `constraint`, a comparison of two expressions by <=, >= or ==, to the model."""


class Rounding(Protocol):
    """An LP rounding whose plan costs at most `factor` times the scenario-tree LP."""

    factor: float

    def __call__(self, priced: PricedTree) -> Mask: ...


class Region(NamedTuple):
    """A part of a table and of a plan. Any plan for it can take the place of `start`."""

    priced: PricedTree
    start: Mask
    #: The whole table's elements, in the order of the region's first columns. Any further column
    #: stands for fixed purchases outside the region, and is free where it is on sale.
    elements: Indices


Formulation = Callable[[Any, Leaf], None]
#: Solves a tree of one node. The search that it returns has the best `plan`, and a `lower` bound.
LeafSolver = Callable[[PricedTree], TableSearch]
RelaxationFactory = Callable[[PricedTree, float, Clock, LeafSolver | None], Relaxation]
LeafHeuristic = Callable[[Any, Floats, Indices, Mask, np.random.Generator], Iterable[int]]
#: Returns a smaller instance with the same Z*, the `position` of its `Core`, and the steps for a
#: certificate; or None if nothing can be removed.
Reduction = Callable[[Instance], tuple[Instance, Indices, list[Any]] | None]
#: Given a table, a plan and a number of elements, yields regions of that size which cover it.
Regions = Callable[[PricedTree, Mask, int, np.random.Generator], Iterator[Region]]
#: A step of a proof, on scaled prices. If it suits the search, it offers plans, raises the bound,
#: or rules out purchases in `search.presolved`.
Phase = Callable[[TableSearch], None]


@dataclass(frozen=True)
class Toolkit:
    """A problem's parts. `register` explains those that a user can supply."""

    algorithm: type[CostSharing]
    formulation: Formulation
    leaf_variables: Callable[[PricedTree], int] | None = None
    suits_extensive: Callable[[PricedTree], bool] | None = None
    leaf_heuristic: LeafHeuristic | None = None
    regions: Regions | None = None
    #: The algorithms of the policies `lp-threshold` and `primal-dual`.
    rounding: Rounding | None = None
    primal_dual: PrimalDual | None = None

    # The phases of a solve, in their order.

    reduction: Reduction | None = None
    #: Builds a good plan quickly, with no table of all elements.
    construction: Callable[[Instance], Purchases] | None = None
    #: For a search that has a plan, yields more of rising effort, if the instance is large.
    planner: Callable[[InstanceSearch], Iterator[Purchases]] | None = None
    bounding: type[Bounding] | None = None
    exact_phases: tuple[Phase, ...] = ()
    #: The LP of branch and cut, which gets what the exact phases leave.
    relaxation: RelaxationFactory | None = None


TOOLKITS: dict[type, Toolkit] = {}


def register(
    problem: type[Problem],
    *,
    algorithm: type[CostSharing],
    formulation: Formulation,
    relaxation: RelaxationFactory | None = None,
    presolve: Callable[[TableSearch], PricedTree] | None = None,
    leaf_heuristic: LeafHeuristic | None = None,
    leaf_variables: Callable[[PricedTree], int] | None = None,
    suits_extensive: Callable[[PricedTree], bool] | None = None,
    rounding: Rounding | None = None,
) -> None:
    """Tell the solvers and the policies about a class of problems.

    A subclass of `problem` inherits `algorithm`, `formulation` and `leaf_variables`. It may serve
    its clients in another way, so it gets the other parts only if it is registered itself.

    Parameters
    ----------
    problem : subclass of Problem
        The class, not an instance of it.
    algorithm : subclass of CostSharing
        Its cost-sharing algorithm, for boosted sampling and for first plans.
    formulation : callable
        ``formulation(problem, leaf)`` states the constraints of one `Leaf` of the extensive form.
    relaxation : callable, optional
        ``relaxation(priced, ceiling, clock, exactly)`` returns a `Relaxation`, and so enables
        the decomposition. `priced` goes to its constructor, and the rest may be ignored: no plan
        worth finding costs `ceiling`; ``clock.check()`` ends a long separation when the time is
        up; `exactly` solves a tree of one node. Where `exactly` is None, the caller reports the
        LP bound, so the relaxation should be no stronger than `formulation`.
    presolve : callable, optional
        ``presolve(search)`` runs before the decomposition. It may call
        ``search.raise_bound(bound)`` and ``search.offer(mask)``, in the prices of
        ``search.priced``. It returns ``search.priced``, or ``search.priced.repriced(price)``
        with an infinite price on purchases that no plan below ``search.cutoff`` needs.
    leaf_heuristic : callable, optional
        ``leaf_heuristic(problem, prices, clients, current, rng)`` returns the positions of
        elements that serve `clients` cheaply at `prices`. The local search calls it many times.
        `current` marks the elements of an earlier solution, which may have served other clients.
        By default the search runs `algorithm` at perturbed prices and drops what is not needed.
    leaf_variables : callable, optional
        ``leaf_variables(priced)`` estimates how many variables `formulation` adds over all leaves,
        so that a model past the limit is refused before it is built.
    suits_extensive : callable, optional
        If ``suits_extensive(priced)`` is true, the method "auto" passes over the decomposition.
    rounding : callable, optional
        ``rounding(priced)`` returns a plan as a mask, nodes × elements, that costs at most
        ``rounding.factor`` times the LP bound. It enables the policy `lp-threshold`.

    Raises
    ------
    InputError
        If an argument is of the wrong kind.

    Examples
    --------
    >>> from kstage.instances import VertexCover
    >>> from kstage.solvers import RisingDuals
    >>> class Guards(VertexCover):
    ...     pass
    >>> def watch_each_edge(problem, leaf):
    ...     for edge in leaf.clients:
    ...         leaf.require(leaf.total(leaf.owned(end) for end in problem.ends[edge]) >= 1)
    >>> register(Guards, algorithm=RisingDuals, formulation=watch_each_edge)
    """
    for name, given, base in ("problem", problem, Problem), ("algorithm", algorithm, CostSharing):
        if not (isinstance(given, type) and issubclass(given, base)):
            raise InputError(f"{name}: expected a subclass of {base.__name__}, not {brief(given)}")
    parts: dict[str, Any] = {
        "formulation": formulation,
        "relaxation": relaxation,
        "leaf_heuristic": leaf_heuristic,
        "leaf_variables": leaf_variables,
        "suits_extensive": suits_extensive,
        "rounding": rounding,
    }
    for name, part in (parts | {"presolve": presolve}).items():
        if not callable(part) and (part is not None or name == "formulation"):
            raise InputError(f"{name}: expected a function, not {brief(part)}")
    phases = (partial(_run_presolve, presolve),) if presolve else ()
    TOOLKITS[problem] = Toolkit(algorithm, exact_phases=phases, **parts)


def _run_presolve(presolve: Callable[[TableSearch], PricedTree], search: TableSearch) -> None:
    search.presolved = presolve(search)


def toolkit_for(problem: Problem) -> Toolkit:
    """A subclass may serve its clients in another way, so it inherits no optional part."""
    if type(problem) in TOOLKITS:
        return TOOLKITS[type(problem)]
    for ancestor in type(problem).__mro__:
        if inherited := TOOLKITS.get(ancestor):
            size = inherited.leaf_variables
            return Toolkit(inherited.algorithm, inherited.formulation, leaf_variables=size)
    raise NotApplicableError(
        f"{type(problem).__name__}: it has no algorithm yet; call kstage.solvers.register"
    )


def algorithm_for(problem: Problem, algorithm: type[CostSharing] | None = None) -> CostSharing:
    """`algorithm`, or else the registered one, set up for `problem`."""
    chosen = algorithm or toolkit_for(problem).algorithm
    try:
        return chosen(problem)
    except KstageError:
        raise
    except (Exception, SystemExit) as error:
        raise PolicyError(f"{chosen.__name__}: {fault_in(error)}") from error

"""What a class of problems supplies to the engines, and `register`, which records it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from kstage.instances.errors import InputError, KstageError, NotApplicableError, PolicyError
from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import brief
from kstage.solvers.core.cost_sharing import CostSharing
from kstage.solvers.core.duality import PrimalDual
from kstage.solvers.core.formulation import Leaf
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation
from kstage.solvers.core.search import Clock, Search

Formulation = Callable[[Any, Leaf], None]
#: Solves a tree of one node. The search that it returns has the best `plan`, and a `lower` bound.
LeafSolver = Callable[[PricedTree], Search]
#: Takes the tree, a cost that no plan worth finding reaches, the clock, and a way to solve a leaf
#: exactly. Without the last, the result must have the value of the textbook LP.
RelaxationFactory = Callable[[PricedTree, float, Clock, LeafSolver | None], Relaxation]
#: Takes the problem, a price for each element, a leaf's clients, the leaf's current solution and a
#: random generator. Returns the positions of elements that serve those clients.
LeafHeuristic = Callable[[Any, Floats, Indices, Mask, np.random.Generator], Iterable[int]]


class Rounding(Protocol):
    """An LP rounding whose plan costs at most `factor` times the scenario-tree LP."""

    factor: float

    def __call__(self, priced: PricedTree) -> Mask: ...


@dataclass(frozen=True)
class Toolkit:
    """The arguments of `register`."""

    algorithm: type[CostSharing]
    formulation: Formulation
    relaxation: RelaxationFactory | None = None
    presolve: Callable[[Search], PricedTree] | None = None
    leaf_heuristic: LeafHeuristic | None = None
    leaf_variables: Callable[[PricedTree], int] | None = None
    suits_extensive: Callable[[PricedTree], bool] | None = None
    rounding: Rounding | None = None
    #: Only built-in problems have one; see `register_primal_dual`.
    primal_dual: PrimalDual | None = None


_TOOLKITS: dict[type, Toolkit] = {}


def register(
    problem: type[Problem],
    *,
    algorithm: type[CostSharing],
    formulation: Formulation,
    relaxation: RelaxationFactory | None = None,
    presolve: Callable[[Search], PricedTree] | None = None,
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
    toolkit = Toolkit(
        algorithm,
        formulation,
        relaxation,
        presolve,
        leaf_heuristic,
        leaf_variables,
        suits_extensive,
        rounding,
    )
    for name, part in vars(toolkit).items():
        if not callable(part) and (part is not None or name == "formulation"):
            raise InputError(f"{name}: expected a function, not {brief(part)}")
    _TOOLKITS[problem] = toolkit


def register_primal_dual(problem: type[Problem], algorithm: PrimalDual) -> None:
    """Enable the policy `primal-dual` for a registered problem."""
    _TOOLKITS[problem] = replace(_TOOLKITS[problem], primal_dual=algorithm)


def toolkit_for(problem: Problem) -> Toolkit:
    """A subclass may serve its clients in another way, so it inherits no optional part."""
    if type(problem) in _TOOLKITS:
        return _TOOLKITS[type(problem)]
    for ancestor in type(problem).__mro__:
        if inherited := _TOOLKITS.get(ancestor):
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

"""Which algorithm and which exact model belong to a problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from kstage.instances.errors import KstageError, NotApplicableError, PolicyError
from kstage.instances.faults import fault_in
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.exact import formulations
from kstage.solvers.sharing.base import CostSharing
from kstage.solvers.sharing.cover import RisingDuals
from kstage.solvers.sharing.facility import OpeningTimes
from kstage.solvers.sharing.steiner import SpanningTree

Formulation = Callable[[Any, formulations.Leaf], None]

_REGISTERED: dict[type, tuple[type[CostSharing], Formulation]] = {}


def register(
    problem: type[Problem], *, algorithm: type[CostSharing], formulation: Formulation
) -> None:
    """Give a class of problems its cost-sharing algorithm and the constraints of one leaf."""
    _REGISTERED[problem] = algorithm, formulation


def algorithm_for(problem: Problem, algorithm: type[CostSharing] | None = None) -> CostSharing:
    """`algorithm`, or else the registered one, set up for `problem`."""
    chosen = algorithm or _entry(problem)[0]
    try:
        return chosen(problem)
    except KstageError:
        raise
    except (Exception, SystemExit) as error:
        raise PolicyError(f"{chosen.__name__}: {fault_in(error)}") from error


def formulation_for(problem: Problem) -> Formulation:
    return _entry(problem)[1]


def _entry(problem: Problem) -> tuple[type[CostSharing], Formulation]:
    for ancestor in type(problem).__mro__:
        if ancestor in _REGISTERED:
            return _REGISTERED[ancestor]
    raise NotApplicableError(
        f"{type(problem).__name__}: it has no algorithm yet; call kstage.solvers.register"
    )


register(SteinerTree, algorithm=SpanningTree, formulation=formulations.steiner_tree)
register(FacilityLocation, algorithm=OpeningTimes, formulation=formulations.facility_location)
register(VertexCover, algorithm=RisingDuals, formulation=formulations.vertex_cover)

"""The exact methods by name."""

import contextlib
from collections.abc import Callable
from functools import partial

from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.support.limits import MODEL_SIZE
from kstage.instances.support.values import brief
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.scaling import prove_scaled
from kstage.solvers.core.search import Clock, Search, Stopped, net_time
from kstage.solvers.core.thresholds import MANY_NODES, VARIABLES_PER_NODE
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact import decomposition

METHODS = ("auto", "extensive", "decomposition")

#: A turn lasts as long as the search so far, and at least this many seconds.
_SHORTEST_TURN = 1.0


def choose(
    priced: PricedTree, method: str, solver: str | None, certify: bool = False
) -> tuple[str, Callable[[Search], None]]:
    """The name of the method that will run, and a function that runs it on a search with a plan."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method: expected one of {', '.join(METHODS)}, not {brief(method)}")
    if solver is not None:
        if not isinstance(solver, str):
            raise InputError(f"solver: expected the name of a solver, not {brief(solver)}")
        from kstage.solvers.exact.extensive import find_solver

        solver = find_solver(solver)
    toolkit = toolkit_for(priced.problem)
    if certify:
        if method == "extensive" or solver is not None:
            raise InputError(
                "certificate: only the decomposition records its proof; drop --method and --solver"
            )
        if toolkit.relaxation is None:
            name = type(priced.problem).__name__
            raise NotApplicableError(f"certificate: the verifier has no rules for {name}")
        method = "decomposition"
    if method == "decomposition":
        if solver is not None:
            raise InputError(f"solver: {solver} runs the extensive form only; drop --method")
        if toolkit.relaxation is None:
            raise NotApplicableError(
                f"method: there is no decomposition for {type(priced.problem).__name__}; use auto"
            )
        return method, partial(prove_scaled, method=decomposition.prove)
    suits_extensive = toolkit.suits_extensive and toolkit.suits_extensive(priced)
    if method == "auto" and not solver and toolkit.relaxation and not suits_extensive:
        return "decomposition", _auto
    return "extensive", partial(_extensive, solver=solver)


def _extensive(search: Search, solver: str | None = None) -> None:
    from kstage.solvers.exact import extensive

    prove_scaled(search, partial(extensive.prove, solver=solver))


def _auto(search: Search) -> None:
    """Branch and cut, with the extensive form to fall back on."""
    prove_scaled(search, partial(decomposition.prove, interlude=_MipFallback()))
    if not search.closed:
        search.clock.check()
        from kstage.solvers.exact.extensive import variables

        if variables(search.priced) <= MODEL_SIZE.value:
            search.method = "extensive"
            _extensive(search)


class _MipFallback:
    """Gives HiGHS's own branch and cut a turn now and then, once nodes are many and cheap.

    Where several subtrees have a gap each, their nodes multiply, and its general cuts do better.
    """

    def __init__(self) -> None:
        self._began = net_time()
        self._next = 0.0

    def __call__(self, search: Search, visited: int) -> None:
        spent = net_time() - self._began
        if visited < MANY_NODES or spent < self._next:
            return
        from kstage.solvers.exact import extensive

        affordable = min(VARIABLES_PER_NODE * visited, MODEL_SIZE.value)
        if extensive.variables(search.priced) <= affordable:
            seconds = max(_SHORTEST_TURN, spent)
            self._next = 2 * (spent + seconds)
            with contextlib.suppress(Stopped):
                extensive.prove(search, clock=Clock(seconds, search.clock))

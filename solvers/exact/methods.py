"""The exact methods by name."""

from collections.abc import Callable
from functools import partial

from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.problems.cover import VertexCover
from kstage.solvers.exact import decomposition
from kstage.solvers.exact.scaling import prove_scaled
from kstage.solvers.exact.search import Search
from kstage.solvers.priced_tree import PricedTree
from kstage.solvers.relaxations.choice import has_relaxation

METHODS = ("auto", "extensive", "decomposition")


def choose(
    priced: PricedTree, method: str, solver: str | None
) -> tuple[str, Callable[[Search], None]]:
    """The name of the method that will run, and a function that runs it on a search with a plan."""
    if method not in METHODS:
        raise InputError(f"method: expected one of {', '.join(METHODS)}, not {method!r}")
    if solver is not None:
        from kstage.solvers.exact.extensive import find_solver

        solver = find_solver(solver)
    if method == "decomposition":
        if solver is not None:
            raise InputError(f"solver: {solver} runs the extensive form only; drop --method")
        if not has_relaxation(priced):
            raise NotApplicableError(
                f"method: there is no decomposition for {type(priced.problem).__name__}; use auto"
            )
        return method, partial(prove_scaled, method=decomposition.prove)
    # HiGHS's presolve and clique cuts suit a deterministic cover, whose model is small anyway.
    plain_cover = isinstance(priced.problem, VertexCover) and len(priced.tree) == 1
    small = priced.price.size <= 30
    if method == "auto" and not solver and has_relaxation(priced) and (small or not plain_cover):
        return "decomposition", _decomposition_then_extensive
    return "extensive", partial(_extensive, solver=solver)


def _extensive(search: Search, solver: str | None = None) -> None:
    from kstage.solvers.exact import extensive

    prove_scaled(search, partial(extensive.prove, solver=solver))


def _decomposition_then_extensive(search: Search) -> None:
    prove_scaled(search, decomposition.prove)
    if not search.closed:
        from kstage.solvers.exact.extensive import fits

        if fits(search.priced):
            _extensive(search)

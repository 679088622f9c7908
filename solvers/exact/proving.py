"""The proof: scale the prices, and run the exact phases until one of them closes the gap."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from kstage.instances import NotApplicableError
from kstage.instances.support.limits import MODEL_SIZE
from kstage.solvers.core.clock import Clock, Stopped, net_time
from kstage.solvers.core.mappings import LEAST_SCALED_COST, TableSearch, scaled
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation
from kstage.solvers.core.search import Search
from kstage.solvers.core.toolkit import Phase, toolkit_for
from kstage.solvers.exact.branch_and_cut import branch_and_cut

#: A turn of HiGHS's own branch and cut lasts as long as the search so far, and at least this many
#: seconds.
_SHORTEST_TURN = 1.0
_TOO_WIDE = "the range of costs is too wide for the solver's tolerances"


def prove(search: TableSearch) -> None:
    """Close the gap of `search`, or else note the obstacle.

    If a plan turns up that is far cheaper than the one that set the scale, all starts again.
    """
    if search.best is None:
        # A user's algorithm has failed to serve someone, so the leaves buy everything.
        priced = search.priced
        search.offer(np.ones(priced.price.shape, np.bool_) & priced.tree.is_leaf[:, None])
    while not search.closed:
        search.clock.check()
        inner = search.mapped(scaled(search), Clock(parent=search.clock))
        if inner.proof is not None:
            withdrawn = np.isinf(inner.priced.price) & np.isfinite(search.priced.price)
            inner.proof.root.bound([], withdrawn)
        with contextlib.suppress(Stopped):
            for phase in _phases(search.priced, search.parameters):
                if not inner.closed:
                    phase(inner)
        if inner.closed and not search.closed:
            search.remarks.obstacle = _TOO_WIDE
        if inner.upper >= LEAST_SCALED_COST:
            return


def first_method(priced: PricedTree, parameters: Parameters) -> str:
    """What the method of `parameters` begins with: "decomposition" or "extensive"."""
    if parameters.method != "auto":
        return parameters.method
    toolkit = toolkit_for(priced.problem)
    suits_extensive = toolkit.suits_extensive and toolkit.suits_extensive(priced)
    return "extensive" if suits_extensive or not toolkit.relaxation else "decomposition"


def _phases(priced: PricedTree, parameters: Parameters) -> list[Phase]:
    if first_method(priced, parameters) == "extensive":
        return [_extensive_form]
    fallback = [_extensive_fallback] if parameters.method == "auto" else []
    return [*toolkit_for(priced.problem).exact_phases, cut_and_branch, *fallback]


def cut_and_branch(search: TableSearch) -> None:
    """Branch and cut on the problem's relaxation, without what earlier phases have ruled out."""
    interlude = _MipTurns(search) if search.parameters.method == "auto" else None
    branch_and_cut(search, partial(_relaxation, search), interlude)


def for_subproblem(parameters: Parameters, threads: int = 1) -> Parameters:
    """The parameters of a proof inside a proof."""
    return replace(parameters, method="decomposition", threads=threads)


def _relaxation(search: TableSearch) -> Relaxation:
    factory = toolkit_for(search.priced.problem).relaxation
    assert factory is not None
    relaxation = factory(search.presolved, 2 * search.upper, search.clock, partial(_leaf, search))
    if search.proof is None:
        return relaxation
    certifying = relaxation._certifying()
    if certifying is None:
        name = type(relaxation).__name__
        raise NotApplicableError(f"certificate: the verifier has no rules for the cuts of {name}")
    return certifying


def _leaf(outer: TableSearch, priced: PricedTree) -> TableSearch:
    """The `LeafSolver` that a user's relaxation may call."""
    leaf: TableSearch = Search(priced, outer.clock, for_subproblem(outer.parameters))
    leaf.offer(served_at(priced, 0))
    prove(leaf)
    outer.clock.check()
    return leaf


def _extensive_form(search: TableSearch) -> None:
    from kstage.solvers.exact import extensive  # PuLP is slow to import

    search.remarks.method = "extensive"
    extensive.prove(search, search.clock)


def _extensive_fallback(search: TableSearch) -> None:
    """Branch and cut has ended with a gap, as when an LP defeats HiGHS."""
    from kstage.solvers.exact.extensive import variables

    search.clock.check()
    if variables(search.priced) <= MODEL_SIZE.value:
        _extensive_form(search)


class _MipTurns:
    """Gives HiGHS's own branch and cut a turn now and then, once our nodes are many and cheap.

    Where several subtrees have a gap each, their nodes multiply, and its general cuts do better.
    """

    def __init__(self, search: TableSearch) -> None:
        self._search, self._began = search, net_time()
        #: The next turn is due once the search has taken this many seconds.
        self._next_turn = 0.0

    def __call__(self, visited: int) -> None:
        search, spent = self._search, net_time() - self._began
        if visited < search.parameters.mip_nodes or spent < self._next_turn:
            return
        from kstage.solvers.exact import extensive

        affordable = min(search.parameters.mip_variables_per_node * visited, MODEL_SIZE.value)
        if extensive.variables(search.priced) <= affordable:
            seconds = max(_SHORTEST_TURN, spent)
            self._next_turn = 2 * (spent + seconds)
            with contextlib.suppress(Stopped):
                extensive.prove(search, Clock(seconds, search.clock))

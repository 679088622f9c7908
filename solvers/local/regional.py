"""The local search on one region of a large table at a time.

On the whole table, each move costs every leaf a pass over all elements, and a restart wins in some
places what it loses in others. In a region, moves are cheap, and each gain is kept. This is
POPMUSIC (Taillard and Voß 2002).
"""

import numpy as np

from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.local.search import REPORT_STEPS, LocalSearch

#: In the first pass of a cycle, a region has about this many elements.
_FIRST_SIZE = 75
#: With each pass, regions grow by this factor.
_GROWTH = 1.3
#: A cycle ends once a region would have this fraction of all elements.
_GREATEST_FRACTION = 0.4
#: It also ends once a region would have this many elements.
_GREATEST_SIZE = 700
#: The effort of a region's search in the first cycle. Each cycle adds as much.
_EFFORT = 0.1


class RegionalSearch:
    """Passes over all regions, in cycles from small regions to large ones."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._size: float = _FIRST_SIZE
        self._effort = _EFFORT

    @staticmethod
    def applies(search: TableSearch) -> bool:
        is_large = search.priced.price.shape[1] >= search.parameters.regional_elements
        return is_large and toolkit_for(search.priced.problem).regions is not None

    def improve(self, search: TableSearch) -> int:
        """Make the next pass, and return its steps."""
        priced, elements = search.priced, search.priced.price.shape[1]
        regions = toolkit_for(priced.problem).regions
        assert regions is not None
        plan, steps, last_offer = search.plan.copy(), 0, 0
        for region in regions(priced, plan, int(self._size), self._rng):
            if not region.priced.cost(region.start):
                continue
            seed = int(self._rng.integers(2**32))
            local = LocalSearch(region.priced, region.start, lambda _: search.clock.check(), seed)
            local.polish(self._effort)
            plan[:, region.elements] = local.best[:, : len(region.elements)]
            steps += local.steps
            if steps > last_offer + REPORT_STEPS:
                search.offer(plan.copy())
                last_offer = steps
        search.offer(plan)
        self._size *= _GROWTH
        if self._size > min(_GREATEST_FRACTION * elements, _GREATEST_SIZE):
            self._size, self._effort = _FIRST_SIZE, self._effort + _EFFORT
        return steps

"""The cutting-plane loop on a `Relaxation`.

Cuts at the LP's own solutions zigzag. Where the relaxation allows it, they are sought at a *centre*
that trails those solutions, and converge sooner (in-out separation).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kstage.instances.support.arrays import Floats
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import GAP
from kstage.solvers.core.relaxation import Relaxation
from kstage.solvers.exact.highs import LinearProgram, LpSolution


class Stall(NamedTuple):
    """The last `rounds` of cuts have closed at most `fraction` of the gap that is left."""

    rounds: int
    fraction: float


class CutLoop:
    """The LP of `relaxation`. `upper` gives the cost of the best plan."""

    def __init__(self, relaxation: Relaxation, clock: Clock, upper: Callable[[], float]) -> None:
        self.relaxation = relaxation
        self.lp = LinearProgram(relaxation.cost, relaxation.upper, clock)
        self.centre = np.zeros(len(relaxation.cost))
        #: The bound after each round of the latest loop.
        self.bounds: list[float] = []
        self._upper = upper

    def rounds(
        self, centre_step: float, centre_stall: Stall, sheds: bool, tolerance: float = 0.0
    ) -> Iterator[LpSolution]:
        """Yield the LP's solution, add the cuts that it violates, and repeat until there are none.

        The centre moves by `centre_step` towards each solution, and is used unless the bound shows
        `centre_stall`. If `sheds`, cuts that have long been slack go whenever the bound rises. The
        loop also ends once the total violation is at most `tolerance` times the bound.
        """
        relaxation, lp = self.relaxation, self.lp
        self.bounds = bounds = []
        previous: Floats | None = None
        while True:
            solution = lp.solve()
            values = solution.values
            bounds.append(solution.bound)
            yield solution
            if sheds and len(bounds) > 1 and bounds[-1] > bounds[-2] * (1 + GAP):
                lp.shed()
            if relaxation.smooth and not self.stalled(centre_stall):
                self.centre += centre_step * (values - self.centre)
                if lp.add_violated(relaxation.rough_cuts(self.centre), values):
                    continue
            cuts = relaxation.cuts(values)
            # A violation within HiGHS's tolerance would bring the same cut back for ever.
            if previous is not None and np.array_equal(previous, values):
                return
            if lp.add_violated(cuts, values) <= max(0.0, tolerance * solution.bound):
                return
            previous = values

    def stalled(self, stall: Stall) -> bool:
        bounds = self.bounds
        if len(bounds) <= stall.rounds:
            return False
        progress = bounds[-1] - bounds[-1 - stall.rounds]
        return progress <= stall.fraction * (self._upper() - bounds[-1])

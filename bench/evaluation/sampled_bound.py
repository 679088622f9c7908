"""A statistical lower bound on Z* from sampled trees.

W.-K. Mak, D. P. Morton and R. K. Wood, "Monte Carlo bounding techniques for determining solution
quality in stochastic programs". An optimal policy is one plan for a sampled tree, and costs Z* on
it in expectation. So the expectation of the tree's optimum, or of a bound on it, is at most Z*.
"""

import math
from collections.abc import Iterator

import numpy as np

from kstage.bench.evaluation.held_out import Sample
from kstage.bench.evaluation.intervals import low_end, student_quantile, unseen_chance
from kstage.frameworks.baselines.solver import Solver
from kstage.frameworks.replanning import DEFAULT_LEAVES
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import Node, ScenarioTree
from kstage.instances.support.arrays import Floats

#: Student's margin needs this many trees: a few may all have one optimum, above Z*, by chance.
_LEAST_TREES = 10


class SampledBound:
    """Collects the solver's proved lower bounds on independent sampled trees."""

    def __init__(self, problem: Problem, time_limit: float | None) -> None:
        self._problem = problem
        self._solver = Solver().limited(time_limit)
        #: For each tree, its bound and the draws at its root.
        self._trees: list[tuple[float, int]] = []

    def add_tree(self, tree: Node | ScenarioTree, draws: int) -> Plan | None:
        """Solve a tree with `draws` samples at its root, and return the best plan found."""
        optimum = self._solver.optimum(Instance(self._problem, tree))
        self._trees.append((optimum.lower_bound, draws))
        return optimum.plan

    def value(self) -> float | None:
        if not self._trees:
            return None
        bounds, draws = zip(*self._trees, strict=True)
        return confidence_limit(np.array(bounds), sum(draws))


def confidence_limit(bounds: Floats, draws: int) -> float:
    """The lower 97.5% confidence limit. A future that all `draws` have missed may cost 0.

    Among too few trees, so may a whole tree that they have missed.
    """
    if len(bounds) < _LEAST_TREES:
        return low_end(bounds)
    error = float(bounds.std(ddof=1)) / math.sqrt(len(bounds))
    margin = student_quantile(len(bounds) - 1) * error
    return max(0.0, float(bounds.mean()) * (1 - unseen_chance(draws)) - margin)


def fans(sample: Sample) -> Iterator[tuple[Node, int]]:
    """Trees of given paths, each with their number. Paths of unequal weight are no plain sample.

    A tree has two stages, of which the second reveals a whole path. That relaxes any further ones.
    """
    paths = sample.paths
    if sample.source is not None or not math.isclose(sample.weights.min(), sample.weights.max()):
        return
    trees = min(len(paths), max(_LEAST_TREES, len(paths) // DEFAULT_LEAVES))
    for group in (paths[first::trees] for first in range(trees)):
        leaves = [
            Node(
                probability=1 / len(group),
                inflation=path[0].inflation,
                clients=path[-1].clients,
                quantities=path[-1].quantities,
            )
            for path in group
        ]
        yield Node(children=leaves), len(group)

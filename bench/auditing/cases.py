"""The search for the worst case of a definition: every case where they are few, else a sample."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, cycle, islice, product

import numpy as np

from kstage.bench.auditing.definitions import Definition
from kstage.bench.auditing.inequalities import Case, Comparison, Evidence, Sides
from kstage.bench.auditing.subject import NOISE, Clients, Subject

#: Every case is tried if there are at most so many.
_ALL_CASES = 5000
#: Of those, at most so many may need the exact solver.
_ALL_SOLVED = 1100
#: A sample takes about so many steps of the algorithm.
_WORK = 1_000_000
#: The fewest and the most cases in a sample.
_SAMPLE_SIZES = 40, 1000
#: With the exact solver, a sample is this many times smaller.
_SOLVER_DELAY = 5
#: This last part of a sample is a hill climb from the worst case so far.
_CLIMBING = 0.4
#: The most clients of one set that are tried for removal from a counterexample.
_SHRINKING_STEPS = 200
#: The most client sets that are served before a sampled case.
_MOST_EARLIER = 3
#: The probability that a set is drawn from the clients of one scenario.
_FROM_SCENARIO = 0.3
#: The probability that a set's size is log-uniform rather than uniform.
_LOG_UNIFORM = 0.6
#: The probability that a step of the climb drops a client.
_DROP = 0.4


def scenario_case(subject: Subject, definition: Definition) -> Case:
    """The clients of the first scenarios as S, as T, and as the set that is served before.

    Every audit tries this case, so a hunt can write a counterexample into an instance's tree.
    """
    tree = subject.instance.tree
    scenarios = (tree.clients[leaf].tolist() for leaf in cycle(tree.leaves))
    most = subject.most_solved if definition.solved else None
    sets = [frozenset(next(scenarios)[:most]) for _ in definition.sets]
    return Case(((None, frozenset(next(scenarios))),) if definition.residual else (), *sets)


class WorstCase:
    """Searches the cases of `definition`. `evidence` has the worst that it found."""

    def __init__(
        self,
        subject: Subject,
        definition: Definition,
        samples: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._subject = subject
        self._definition = definition
        self._rng = rng
        servable = frozenset(np.flatnonzero(subject.problem.servable).tolist())
        nothing = np.zeros(len(subject.problem.costs), np.bool_)
        self._clients = sorted(subject.unserved(nothing, servable))
        self.case = Case()
        self._sides = Sides(0, 0)
        self.ratio = 0.0
        exhaustive, tried = self._few(samples or 0), 0
        for case in self._every_case() if exhaustive else self._sample(samples):
            tried += 1
            self._try(case, self.ratio)
        if self.ratio > definition.limit:
            self._shrink()
        worst = Comparison(self._sides, case=self.case)
        self.evidence = Evidence([worst], partial=not exhaustive, cases=tried)

    def _few(self, samples: int) -> bool:
        """Whether there are few enough cases to try them all."""
        sets = len(self._definition.sets)
        solved = len(self._definition.solved)
        subsets = 2 ** min(len(self._clients), 64)
        solves = subsets ** (solved + self._definition.residual) if solved else 0
        count = subsets ** (sets + self._definition.residual)
        return count <= samples or (count <= _ALL_CASES and solves <= _ALL_SOLVED)

    def _try(self, case: Case, least: float) -> None:
        """Keep `case` if its ratio is above `least`."""
        sides = self._definition.measure(self._subject, case, least)
        if (ratio := sides.ratio(self._definition.limit)) > least:
            self.case = case
            self._sides = sides
            self.ratio = ratio

    def _every_case(self) -> Iterator[Case]:
        """Small sets come first, so that of equally bad cases the smallest is the witness."""
        sizes = range(len(self._clients) + 1)
        subsets = [frozenset(each) for n in sizes for each in combinations(self._clients, n)]
        histories = [((None, each),) for each in subsets] if self._definition.residual else [()]
        for history in histories:
            for sets in product(subsets, repeat=len(self._definition.sets)):
                yield Case(history, *sets)

    def _sample(self, samples: int | None) -> Iterator[Case]:
        if samples is None:
            samples = int(np.clip(_WORK / self._subject.work, *_SAMPLE_SIZES))
            if self._definition.solved:
                samples = max(samples // _SOLVER_DELAY, _SAMPLE_SIZES[0])
        yield scenario_case(self._subject, self._definition)
        for done in range(1, samples):
            if done >= samples * (1 - _CLIMBING) and self.ratio:
                yield self._neighbour()
                continue
            earlier = self._rng.integers(1, _MOST_EARLIER + 1) if self._definition.residual else 0
            half = len(self._clients) // 2 + 1
            history = tuple((None, self._subset(half)) for _ in range(earlier))
            yield Case(history, *(self._subset(self._most(name)) for name in self._definition.sets))

    def _most(self, name: str) -> int:
        return self._subject.most_solved if name in self._definition.solved else len(self._clients)

    def _subset(self, most: int) -> Clients:
        """Sets of every scale, from all the clients or from one scenario's."""
        tree = self._subject.instance.tree
        rng = self._rng
        scenario = tree.clients[rng.choice(tree.leaves)]
        pool = scenario if len(scenario) and rng.random() < _FROM_SCENARIO else self._clients
        top = min(most, len(pool)) + 1
        size = int(top ** rng.random() if rng.random() < _LOG_UNIFORM else rng.uniform(1, top))
        return frozenset(rng.choice(pool, min(size, top - 1), replace=False).tolist())

    def _neighbour(self) -> Case:
        """The worst case, with one client more or less in one of its sets."""
        name = str(self._rng.choice(self._definition.sets))
        clients = getattr(self.case, name)
        fewer = len(clients) >= self._most(name) or (clients and self._rng.random() < _DROP)
        flipped = int(self._rng.choice(sorted(clients) if fewer else self._clients))
        return replace(self.case, **{name: clients ^ {flipped}})

    def _shrink(self) -> None:
        """Drop from a counterexample what it does not need."""
        least = max(self._definition.limit, min(self.ratio * (1 - NOISE), sys.float_info.max))
        for position in reversed(range(len(self.case.history))):
            history = self.case.history
            if len(history) > 1:
                fewer = history[:position] + history[position + 1 :]
                self._try(replace(self.case, history=fewer), least)
        for name in self._definition.sets:
            for client in islice(sorted(getattr(self.case, name)), _SHRINKING_STEPS):
                smaller = getattr(self.case, name) - {client}
                self._try(replace(self.case, **{name: smaller}), least)

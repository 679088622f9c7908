"""Lemmas 1 to 3: the expected shares of the sampled sets, against Z* and from stage to stage."""

from collections.abc import Iterator
from functools import cache, cached_property, partial

import numpy as np

from kstage.bench.auditing.inequalities import (
    Case,
    Comparison,
    Evidence,
    Inequality,
    Sides,
    against_optimum,
    proved_ratio,
)
from kstage.bench.auditing.subject import ROUNDING, Clients, Served, Subject
from kstage.frameworks.bitsets import unpack
from kstage.frameworks.paper.bounds import outside_model
from kstage.frameworks.paper.distributions import StepBudget, sample_distributions
from kstage.frameworks.paper.sampling import Sampler
from kstage.instances import Instance, LimitError
from kstage.instances.support.arrays import Bits

#: Each set that a node may sample, with its probability.
Outcomes = list[tuple[Clients, float]]

#: The steps that the exact distribution of one node's sample may take.
_DISTRIBUTION_WORK = 300_000
#: The steps of the algorithm that a lemma may take.
_WORK = 20_000_000
#: The fewest and the most calls of the algorithm that a lemma is allowed.
_CALLS = 2000, 30_000
#: The part of those calls that one state may take, if it is to be exact.
_ONE_STATE = 0.25
#: The samples behind Lemma 1.
_FIRST_STAGE_SAMPLES = 1000
#: The samples behind Lemmas 2 and 3 in one state.
_SAMPLES = 200
#: The children that each of those samples looks at.
_CHILDREN = 3
#: The most inner nodes that are drawn, where not every state can be tried.
_RANDOM_NODES = 100


class Lemmas:
    """Measures the lemmas: exactly where the samples take few values, and else by sampling."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._tree = subject.instance.tree
        self._calls = int(np.clip(_WORK / subject.work, *_CALLS))
        self._outcomes = cache(self._exact_outcomes)

    def claims(self) -> dict[str, Inequality]:
        declared = self._subject.algorithm.claims
        outside = outside_model(self._subject.instance)
        monotone = None if declared.cross_monotone else "it needs cross-monotone shares"
        quantity = "Σ probability × inflation × E[ξ at a child] / E[ξ at the node]"
        growth = cache(self._every_growth)

        def first_stage(seed: int) -> Evidence:
            return against_optimum(self._subject.best, partial(self._first_stage, seed))

        return {
            "lemma-1": Inequality("E[ξ(D₁)] / Z*", 1, first_stage, outside),
            "lemma-2": Inequality(quantity, declared.c_strictness, growth, outside or monotone),
            "lemma-3": Inequality(
                quantity, declared.c_strictness * declared.strictness, growth, outside
            ),
        }

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._subject.instance)

    def _first_stage(self, seed: int, optimum: float) -> Comparison:
        outcomes = self._outcomes(0)
        if outcomes is not None:
            mean, noise = self._mean_share((), outcomes, 0)
            return Comparison(Sides(mean, optimum, noise), 0)
        sets = self._draw(0, _FIRST_STAGE_SAMPLES, np.random.default_rng(seed))
        shares = np.array([self._share((), clients, 0) for clients in sets])
        ceiling = max(optimum, ROUNDING * shares.max())
        proved = proved_ratio(shares, np.full(len(shares), optimum), ceiling)
        return Comparison(Sides(float(shares.mean()), optimum), 0, seed=seed, proved=proved)

    def growth(self, node: int, history: Served, seed: int) -> Comparison:
        """Lemmas 2 and 3: the weighted shares at the children of `node`, against those at it."""
        if self._exact_calls(node) > self._calls * _ONE_STATE:
            return self._sampled_growth(node, history, seed)
        here, noise = self._mean_share(history, self._outcomes(node) or [], node)
        below = 0.0
        for clients, chance in self._outcomes(node) or []:
            for child, weight in self._children(node).items():
                later = (*history, (node, clients))
                mean, error = self._mean_share(later, self._outcomes(child) or [], child)
                below += chance * weight * mean
                noise += chance * weight * error
        return Comparison(Sides(below, here, noise), node, Case(history))

    def _every_growth(self, seed: int) -> Evidence:
        """`growth` in every state that the policy can reach, or in a sample of the states."""
        rng = np.random.default_rng(seed)
        states = []
        calls = 0.0
        for node, history in self._reachable(0, ()):
            states.append((node, history))
            calls += self._exact_calls(node)
            if calls > self._calls:
                states = list(self._random_states(rng))
                break
        found = [self.growth(*state, int(rng.integers(2**31))) for state in states]
        return Evidence(found, partial=calls > self._calls)

    def _reachable(self, node: int, history: Served) -> Iterator[tuple[int, Served]]:
        if self._tree.is_leaf[node]:
            return
        yield node, history
        inner = [child for child in self._children(node) if not self._tree.is_leaf[child]]
        seen = set()
        for clients, _ in (self._outcomes(node) or []) if inner else []:
            later = (*history, (node, clients))
            if (state := self._subject.paid(later).tobytes()) not in seen:
                seen.add(state)
                for child in inner:
                    yield from self._reachable(child, later)

    def _random_states(self, rng: np.random.Generator) -> Iterator[tuple[int, Served]]:
        """The root, and then inner nodes with the samples of one run, until the calls are spent."""
        inner = np.flatnonzero(~self._tree.is_leaf)
        calls = 0.0
        seen = set()
        for node in [0, *rng.choice(inner, _RANDOM_NODES).tolist()]:
            above = self._tree.path(node)[:-1]
            state = node, tuple((each, self._draw(each, 1, rng)[0]) for each in above)
            if state not in seen and calls < self._calls:
                seen.add(state)
                exact = self._exact_calls(node)
                calls += exact if exact <= self._calls * _ONE_STATE else _SAMPLES * (2 + _CHILDREN)
                yield state

    def _sampled_growth(self, node: int, history: Served, seed: int) -> Comparison:
        rng = np.random.default_rng(seed)
        weights = self._children(node)
        total = sum(weights.values())
        chances = np.array(list(weights.values())) / total
        picks = rng.choice(list(weights), (_SAMPLES, _CHILDREN), p=chances)
        counts = zip(*np.unique(picks, return_counts=True), strict=True)
        draws = {int(child): iter(self._draw(int(child), int(n), rng)) for child, n in counts}
        here, below = np.zeros(_SAMPLES), np.zeros(_SAMPLES)
        for run, clients in enumerate(self._draw(node, _SAMPLES, rng)):
            here[run] = self._share(history, clients, node)
            later = (*history, (node, clients))
            shares = [self._share(later, next(draws[each]), each) for each in picks[run].tolist()]
            below[run] = total * np.mean(shares)
        # Competitive shares never add up to more than it costs to serve all who may come.
        everyone = frozenset(self._tree.possible_clients(node).tolist())
        answer = self._subject.answer(history, everyone, node)
        ceiling = max(answer.cost, here.max(), ROUNDING * below.max())
        sides = Sides(float(below.mean()), float(here.mean()), answer.noise)
        return Comparison(sides, node, Case(history), seed, proved_ratio(below, here, ceiling))

    def _children(self, node: int) -> dict[int, float]:
        """The children that can be reached, each with its weight relative to that of `node`."""
        tree = self._tree
        deferred = self._subject.problem.deferred
        return {
            child: float(tree.probability[child] * (1 if deferred else tree.inflation[child]))
            for child in tree.children(node).tolist()
            if tree.probability[child] > 0
        }

    def _exact_calls(self, node: int) -> float:
        if (here := self._outcomes(node)) is None:
            return np.inf
        below = [self._outcomes(child) for child in self._children(node)]
        return len(here) * (2 + sum(np.inf if each is None else len(each) for each in below))

    def _exact_outcomes(self, node: int) -> Outcomes | None:
        if self._tree.is_leaf[node]:
            return [(frozenset(self._tree.clients[node].tolist()), 1.0)]
        below = Sampler(Instance(self._subject.problem, self._tree.subtree(node)))
        try:
            found = sample_distributions(below, StepBudget(_DISTRIBUTION_WORK))[0]
        except LimitError:
            return None
        if len(found.sets) > self._calls:
            return None
        return list(zip(self._sets(found.sets), found.chances.tolist(), strict=True))

    def _draw(self, node: int, count: int, rng: np.random.Generator) -> list[Clients]:
        return self._sets(self._sampler.draw(node, count, rng))

    def _sets(self, bits: Bits) -> list[Clients]:
        rows = unpack(bits, self._sampler.clients)
        return [frozenset(np.flatnonzero(row).tolist()) for row in rows]

    def _share(self, history: Served, clients: Clients, node: int) -> float:
        return self._subject.answer(history, clients, node).share(clients)

    def _mean_share(self, history: Served, outcomes: Outcomes, node: int) -> tuple[float, float]:
        """The expected sum of the shares, and of their rounding errors."""
        mean = noise = 0.0
        for clients, chance in outcomes:
            answer = self._subject.answer(history, clients, node)
            mean += chance * answer.share(clients)
            noise += chance * answer.noise
        return mean, noise

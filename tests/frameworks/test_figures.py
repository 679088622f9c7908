"""The batched and exact forms against the paper's figures, whose every outcome is enumerated."""

import re
from collections import Counter
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest
from tiny import PROBLEMS, brute_force, tiny_instance

from kstage.frameworks import OnlinePlanner, get_policy
from kstage.frameworks.bitsets import unpack
from kstage.frameworks.paper import figures
from kstage.frameworks.paper.distributions import StepBudget, sample_distributions
from kstage.frameworks.paper.sampling import Sampler
from kstage.instances import Instance, Node, Signal, SteinerTree, TreeProcess, generate
from kstage.solvers.core.toolkit import algorithm_for

ROOT = Path(__file__).parents[2]


class Oracle:
    """Stands in for a tree's process and for the generator, and answers in every way in turn."""

    def __init__(self, instance):
        self.tree = instance.tree

    def history(self, node):
        return tuple(Signal(each) for each in self.tree.path(node)[1:])

    def inflation_bound(self, history):
        return self.tree.inflation[self._children(history)].max()

    def step(self, history, rng):
        children = self._children(history)
        node = children[self._choose(self.tree.probability[children])]
        clients = self.tree.clients[node] if self.tree.is_leaf[node] else None
        return Signal(node, self.tree.inflation[node]), clients

    def random(self):
        """Inflations are multiples of 1/2 up to 2, so only the quarter of [0, 1) matters."""
        return (0.25, 0.625, 0.875)[self._choose([0.5, 0.25, 0.25])]

    def outcomes(self, function):
        """The distribution of what `function` returns."""
        found, self._pending = Counter(), [[]]
        while self._pending:
            self._script, self._made, self._chance = self._pending.pop(), [], 1.0
            result = function()
            found[result] += self._chance
        return found

    def _children(self, history):
        return self.tree.children(history[-1].value if history else 0)

    def _choose(self, chances):
        if len(self._made) < len(self._script):
            choice = self._script[len(self._made)]
        else:
            self._pending += [[*self._made, other] for other in range(1, len(chances))]
            choice = 0
        self._made.append(choice)
        self._chance *= chances[choice]
        return choice


def two_stages(problem, inflations):
    a, b, c, d = problem.clients[1:5]
    scenarios = zip((0.2, 0.3, 0.5), inflations, ([a, b], [b, c, d], []), strict=True)
    leaves = [Node(probability=p, inflation=sigma, clients=c) for p, sigma, c in scenarios]
    return Instance(problem, Node(children=leaves))


def three_stages(problem):
    """A ragged tree whose fractional inflation differs among siblings."""
    a, b, c, d = problem.clients[1:5]
    leaves = [
        Node(probability=0.3, inflation=1.5, clients=[a, b]),
        Node(probability=0.7, clients=[c]),
    ]
    children = [
        Node(probability=0.6, inflation=1.5, children=leaves),
        Node(probability=0.4, inflation=2, clients=[b, d]),
    ]
    return Instance(problem, Node(children=children))


def problem_of(kind):
    return generate(kind, size=7).problem


def enumerated(instance, figure):
    """Each stage's expected cost, and each node's probability of paying, when `figure` decides."""
    tree, oracle, algorithm = instance.tree, Oracle(instance), algorithm_for(instance.problem)
    costs, pays = np.zeros(tree.stages), np.zeros(len(tree))

    @cache
    def augmented(paid, clients):
        after = np.array([paid], algorithm.nothing_paid().dtype)
        demand = np.isin(np.arange(len(instance.problem.clients)), list(clients))
        algorithm.augment(instance.prices(0), after, demand[None])
        return tuple(after[0].tolist())

    def visit(node, paid, chance):
        arrived = set(tree.clients[node].tolist()) if tree.is_leaf[node] else None
        stage = partial(
            figure, oracle, oracle.history(node), arrived, lambda d: augmented(paid, frozenset(d))
        )
        for after, part in oracle.outcomes(stage).items():
            # A leaf buys only what is paid in full.
            kept = np.maximum(paid, np.floor(after)) if tree.is_leaf[node] else after
            spent = (np.array(kept, float) - paid) @ instance.prices(node)
            costs[tree.depth[node]] += chance * part * instance.weights[node] * spent
            pays[node] += chance * part * (spent > 0)
            for child in tree.children(node):
                visit(child, after, chance * part)

    visit(0, (0.0,) * len(instance.problem.costs), 1.0)
    return costs, pays


def figure_4(oracle, history, arrived, augment):
    return figures.multi_boost_and_sample(oracle, history, arrived, augment, oracle)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_figure_1_costs_what_the_exact_form_says(kind):
    def figure(oracle, history, arrived, augment):
        return figures.boost_and_sample(lambda: set(oracle.step((), None)[1]), 3, arrived, augment)

    instance = two_stages(problem_of(kind), (3, 3, 3))
    for policy in "boosted", "boosted-floor", "boosted-mean":
        exact = get_policy(policy).expectation(instance, 1e9)
        assert exact == pytest.approx(enumerated(instance, figure)[0], rel=1e-9)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_figure_5_costs_what_the_exact_form_says(kind):
    def figure(oracle, history, arrived, augment):
        return figures.general_boost_and_sample(oracle, arrived, augment, oracle)

    instance = two_stages(problem_of(kind), (1, 1.5, 2))
    exact = get_policy("boosted").expectation(instance, 1e9)
    assert exact == pytest.approx(enumerated(instance, figure)[0], rel=1e-9)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_figure_4_costs_what_the_exact_and_batched_forms_say(kind):
    instance, policy, runs = three_stages(problem_of(kind)), get_policy("boosted"), 20_000
    costs, pays = enumerated(instance, figure_4)
    assert policy.expectation(instance, 1e9) == pytest.approx(costs, rel=1e-9)
    batched = policy.costs(instance, runs, np.random.default_rng(0))
    assert (abs(batched.mean(axis=0) - costs) < 4 * batched.std(axis=0) / runs**0.5).all()
    assert (pays <= policy.chance_to_buy(instance) + 1e-12).all()


def samples_of_figure_3(instance, node):
    oracle = Oracle(instance)
    history = oracle.history(node)
    return oracle.outcomes(lambda: frozenset(figures.recur_sample(oracle, history, oracle)))


@pytest.mark.parametrize("node", [0, 1])
def test_figure_3_samples_what_the_exact_and_batched_forms_do(node):
    instance, runs = three_stages(problem_of("steiner-tree")), 5000
    sampler, plain = Sampler(instance), samples_of_figure_3(instance, node)

    def sets(bits):
        return [frozenset(np.flatnonzero(row).tolist()) for row in unpack(bits, sampler.clients)]

    exact = sample_distributions(sampler, StepBudget(1e9))[node]
    assert dict(zip(sets(exact.sets), exact.chances, strict=True)) == pytest.approx(dict(plain))
    seen = Counter(sets(sampler.draw(node, runs, np.random.default_rng(0))))
    assert seen.keys() == plain.keys()
    assert all(binomtest(seen[each], runs, plain[each]).pvalue > 1e-4 for each in plain)


def test_the_chance_of_a_new_scenario_is_the_mean_count_of_new_ones():
    """Each leaf has a client of its own, or none, so that Figure 3's sample names its leaves."""
    leaves = [
        Node(probability=0.3, inflation=1.5, clients=["a"]),
        Node(probability=0.7, clients=[]),
    ]
    children = [
        Node(probability=0.8, inflation=1.5, children=leaves),
        Node(probability=0.2, inflation=2, clients=["b"]),
    ]
    instance = Instance(SteinerTree("r", [("r", c, 1) for c in "ab"]), Node(children=children))
    tree, expected = instance.tree, []
    samples = [
        {frozenset(clients.tolist()): 1} if leaf else samples_of_figure_3(instance, node)
        for node, (leaf, clients) in enumerate(zip(tree.is_leaf, tree.clients, strict=True))
    ]
    for node in range(len(tree)):
        earlier = {frozenset(): 1.0}
        for ancestor in tree.path(node)[:-1]:
            before, earlier = earlier, Counter()
            for old, p in before.items():
                for new, q in samples[ancestor].items():
                    earlier[old | new] += p * q
        pairs = (
            (p * q, new - old) for old, p in earlier.items() for new, q in samples[node].items()
        )
        expected.append(sum(chance * len(news) for chance, news in pairs))
    assert 0 < max(expected) < 1
    assert Sampler(instance).chance_of_new_scenario() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("instance_of", "called"),
    [
        (lambda problem: two_stages(problem, (2, 2, 2)), "boost_and_sample"),
        (three_stages, "recur_sample"),
    ],
)
def test_the_online_planner_runs_the_figures(monkeypatch, instance_of, called):
    planner = OnlinePlanner(TreeProcess(instance_of(problem_of("steiner-tree"))))
    monkeypatch.setattr(figures, called, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        planner.start()


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("seed", range(3))
def test_theorem_8_holds_with_an_exact_recourse(kind, seed):
    instance, policy = tiny_instance(kind, 2, seed, paper=True), get_policy("boosted-exact")
    optimum, cost = brute_force(instance), policy.expectation(instance, 1e9).sum()
    assert optimum * (1 - 1e-9) <= cost <= policy.guarantee(instance).bound * optimum * (1 + 1e-9)


def test_the_manual_leads_from_each_result_of_the_paper_to_a_function_and_a_test():
    page = (ROOT / "docs" / "concepts" / "paper.md").read_text(encoding="utf-8")
    rows = re.findall(
        r"^\| (.*?) \| `(\S+\.py):(\w+)` \| `(\S+\.py):(\w+)` \|$", page, re.MULTILINE
    )
    for _, source, function, tests, test in rows:
        for file, name in (ROOT / source, function), (ROOT / "tests" / tests, test):
            assert re.search(rf"\b(def|class) {name}\b", file.read_text(encoding="utf-8")), name
    listed = set(re.findall(r"(?:Figure|Lemma|Theorem) \d", " ".join(row[0] for row in rows)))
    counts = {"Figure": 5, "Lemma": 3, "Theorem": 8}
    assert listed == {f"{kind} {n + 1}" for kind, count in counts.items() for n in range(count)}

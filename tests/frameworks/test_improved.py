"""Results 1, 2, 6 and 7 against brute force, closed forms and plain twins."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force, tiny_instance, tiny_instances

from kstage.bench import evaluate, hard_instance
from kstage.frameworks import get_policy
from kstage.instances import (
    FacilityLocation,
    InputError,
    Instance,
    LimitError,
    Node,
    NotApplicableError,
    SteinerTree,
    VertexCover,
    generate,
    load,
)
from kstage.solvers import RisingDuals

ROUNDING = 1 + 1e-9


def stage_costs(instance, policy, **options):
    """None for the few tiny instances with too many orders of their edges to list."""
    try:
        return get_policy(policy).expectation(instance, 2e7, **options)
    except LimitError:
        return None


def rare_client(inflations, chance):
    """One edge of cost 1, and a client who is revealed last: Z* = min(1, chance × inflation)."""
    *early, last = inflations
    outcomes = (chance, ["a"]), (1 - chance, [])
    nodes = [Node(probability=p, inflation=last, clients=clients) for p, clients in outcomes]
    for inflation in reversed(early):
        nodes = [Node(inflation=inflation, children=nodes)]
    return Instance(SteinerTree("r", [("r", "a", 1)]), Node(children=nodes))


@given(tiny_instances("vertex-cover", paper=True))
def test_result_1_payments_never_grow_and_cover_the_cost(instance):
    payments = stage_costs(instance, "boosted-ordered", payments=True)
    if payments is not None:
        chain = [2 * brute_force(instance), *payments]
        assert all(later <= earlier * ROUNDING for earlier, later in itertools.pairwise(chain))
        assert (stage_costs(instance, "boosted-ordered") <= payments * ROUNDING).all()
    assert get_policy("boosted-ordered").guarantee(instance).bound == 2 * instance.stages


def plain_list(tree, node, rng):
    """The ordered sample, one draw at a time."""
    if tree.is_leaf[node]:
        return tree.clients[node].tolist()
    children, edges = tree.children(node), []
    draws = math.ceil(tree.inflation[children].max())
    for child in rng.choice(children, draws, p=tree.probability[children]):
        if rng.random() * draws < tree.inflation[child]:
            edges += plain_list(tree, child, rng)
    return edges


def test_ordered_samples_have_the_law_of_single_draws():
    """A leaf stands beside an inner node, so that neither may always come first."""
    problem = VertexCover(dict.fromkeys("abcd", 1), [("a", "b"), ("b", "c"), ("c", "d")])
    first, second, third = ([edge] for edge in problem.clients)
    below = [
        Node(probability=0.2, inflation=2.5, clients=second),
        Node(probability=0.8, clients=third),
    ]
    top = [Node(probability=0.3, clients=first), Node(probability=0.7, inflation=2, children=below)]
    instance, rng, runs = Instance(problem, Node(children=top)), np.random.default_rng(0), 4000
    plain = Counter(tuple(dict.fromkeys(plain_list(instance.tree, 0, rng))) for _ in range(runs))
    ranks = get_policy("boosted-ordered").sampler(instance).draw(0, runs, rng)
    ours = Counter(tuple(row.argsort()[(row == 0).sum() :].tolist()) for row in ranks)
    assert len(plain) > 8
    for order in plain | ours:
        assert abs(plain[order] - ours[order]) <= 4 * math.sqrt(plain[order] + ours[order])


def test_ordered_samples_take_no_longer_at_an_inflation_of_a_trillion():
    problem = VertexCover({"a": 1, "b": 3}, [("a", "b")])
    outcomes = (1e-12, [("a", "b")]), (1 - 1e-12, [])
    leaves = [Node(probability=p, inflation=1e12, clients=clients) for p, clients in outcomes]
    result = evaluate(Instance(problem, Node(children=leaves)), "boosted-ordered", runs=2000)
    assert result.mean == pytest.approx(2 - 1 / math.e, abs=0.04)


@pytest.mark.parametrize(
    "policy", ["boosted-ordered", "boosted-ordered[merge=2]", "boosted[draws=4,merge=1.5]"]
)
def test_each_stages_exact_cost_agrees_with_long_runs(policy):
    for seed in range(5):
        instance = tiny_instance("vertex-cover", 3 + seed % 2, seed)
        exact = get_policy(policy).expectation(instance, 1e9)
        costs = get_policy(policy).costs(instance, 500, np.random.default_rng(seed))
        leeway = 4.5 * costs.std(axis=0) / 500**0.5 + 0.01 * exact.sum()
        assert (abs(costs.mean(axis=0) - exact) <= leeway).all(), seed


@given(tiny_instances("facility-location", paper=True))
def test_result_2_bounds_each_stage(instance):
    optimum = brute_force(instance)
    for stage, cost in enumerate(get_policy().expectation(instance, 1e9), 1):
        beta = (stage + 1 + math.sqrt((stage + 1) ** 2 - 3)) / 3
        assert cost <= 3 * beta * optimum * ROUNDING


@pytest.mark.parametrize(
    ("stages", "facility", "cover"),
    [(1, None, None), (2, 8.45, 6), (4, 25.75, 30), (10, 126.63, 2046)],
)
def test_the_improved_bounds(stages, facility, cover):
    bounds = {"steiner-tree": None, "facility-location": facility, "vertex-cover": cover}
    for problem, bound in bounds.items():
        found = get_policy().guarantee(hard_instance(problem, stages, 2)).improved_bound
        assert found == pytest.approx(bound, abs=0.005)


def test_a_cost_between_the_two_bounds_is_a_violation(monkeypatch):
    instance = hard_instance("vertex-cover", 2)
    assert evaluate(instance).verdict == "holds"
    monkeypatch.setattr(RisingDuals, "_improved_bound", lambda stages: 3.0)
    result = evaluate(instance)
    assert 3 < result.ratio < result.bound and result.verdict == "violated"


def test_only_the_algorithm_and_the_rule_of_the_proof_get_an_improved_bound():
    class Altered(RisingDuals):
        pass

    instance = hard_instance("vertex-cover", 3)
    for policy in get_policy("boosted", Altered), get_policy("boosted-floor"):
        guarantee = policy.guarantee(instance)
        assert (guarantee.bound, guarantee.improved_bound) == (42, None)


@settings(max_examples=150)
@given(
    tiny_instances(paper=True),
    st.sampled_from(["", "merge=1.1", "merge=2", "merge=5"]),
    st.sampled_from([None, 3, 4.5, 7, 20]),
    st.booleans(),
)
def test_every_bound_holds_and_the_draws_keep_their_limit(instance, merge, draws, ordered):
    name = "boosted-ordered" if ordered and instance.problem.kind == "vertex-cover" else "boosted"
    policy = f"{name}[{','.join(filter(None, [merge, draws and f'draws={draws}']))}]"
    guarantee, costs = get_policy(policy).guarantee(instance), stage_costs(instance, policy)
    assert get_policy(policy).mean_draws(instance) <= (draws or math.inf) * ROUNDING
    if costs is not None:
        optimum = brute_force(instance)
        assert optimum <= costs.sum() * ROUNDING
        assert costs.sum() <= guarantee.tightest * optimum * ROUNDING


def test_merging_buys_only_where_prices_have_grown_by_the_factor():
    """From stage 4 they grow 2.25-fold, and as much from stage 2; M = 3 draws keep 2.25."""
    result = evaluate(rare_client([1.5] * 5, 0.1), "boosted[merge=2]")
    assert [cost > 0 for cost in result.stage_costs] == [False, True, False, True, False, True]
    assert result.bound == 2 * 2 * 3
    assert result.draws == pytest.approx(3 * 2 + 2.25 * 3 * 2)
    below = 1 - (1 - 0.1 * 2.25 / 3) ** 3
    assert result.stage_costs[1] == pytest.approx(1.5 * (1 - (1 - below * 2.25 / 3) ** 3))


@pytest.mark.parametrize("draws", [1, 9, 99])
def test_few_draws_cost_at_least_the_lower_bound_of_result_7(draws):
    chance = 1 / (draws + 1)
    result = evaluate(rare_client([1000], chance), f"boosted[draws={draws}]")
    missed = (1 - chance) ** draws
    assert result.mean == pytest.approx(1 - missed + missed * chance * 1000)
    assert 1000 / (math.e * (draws + 1)) <= result.ratio <= result.bound
    assert (result.draws, result.bound) == pytest.approx((draws, 4 * 1000 / draws))


def test_a_limit_that_suffices_changes_nothing():
    instance = generate("facility-location", size=8, stages=3, inflation=2.5)
    full, limited = evaluate(instance), evaluate(instance, "boosted[draws=10.5]")
    assert full.draws == limited.draws == pytest.approx(3 + 2.5 * 3)
    assert (full.mean, full.improved_bound) == (limited.mean, limited.improved_bound)
    assert evaluate(instance, "boosted[draws=10]").bound > full.bound
    assert evaluate(instance, "defer").draws is None


def test_outside_their_conditions_there_is_a_reason_and_no_bound(cases):
    distances = {"i": {"p": 1, "q": 1}, "j": {"p": 1, "q": 4}}
    tree = Node(children=[Node(inflation=3, clients=["i"])])
    own_costs = Node(children=[Node(costs=[1, 5], clients=[("a", "b")])])
    for instance, policy, word in [
        (Instance(FacilityLocation({"p": 1, "q": 1}, distances), tree), "boosted", "triangle"),
        (load(cases / "both-directions.json"), "boosted[merge=2]", "own costs"),
        (load(cases / "both-directions.json"), "boosted[draws=2]", "own costs"),
        (
            Instance(VertexCover({"a": 1, "b": 1}, [("a", "b")]), own_costs),
            "boosted-ordered",
            "own",
        ),
    ]:
        result = evaluate(instance, policy)
        assert result.bound is result.improved_bound is None and word in result.reason


@pytest.mark.parametrize(
    ("policy", "error", "message"),
    [
        ("boosted-ordered", NotApplicableError, "for vertex cover, not for steiner-tree"),
        ("boosted[draws=1]", NotApplicableError, "one future alone takes 2 draws"),
        ("boosted[draws=many]", InputError, "draws: the limit must be a number"),
        ("boosted[merge=1]", InputError, "must be above 1"),
        ("boosted-floor[merge=2]", InputError, "no parameter merge"),
    ],
)
def test_a_policy_that_cannot_run_says_why(policy, error, message):
    with pytest.raises(error, match=message):
        evaluate(rare_client([2, 2], 0.1), policy)

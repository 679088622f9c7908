"""Quantities in facility location, by customer and by scenario."""

import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kstage.bench import verify
from kstage.instances import FacilityLocation, InputError, Instance, Node, VertexCover, with_owned
from kstage.solvers import solve

SITES = {"n": 5, "s": 4}
DISTANCES = {"ada": {"n": 1, "s": 3}, "bo": {"n": 3, "s": 1}}


def one_leaf(connections="final", by_customer=None, **leaf):
    problem = FacilityLocation(SITES, DISTANCES, connections, quantities=by_customer)
    return Instance(problem, Node(children=[Node(inflation=2, **leaf)]))


def subsets(items):
    return [set(c) for size in range(len(items) + 1) for c in itertools.combinations(items, size)]


def brute_force(node, sites, distances, by_customer, owned=frozenset(), level=1.0):
    """The least cost from `node` on, by trying each set of sites there. It reads no `Instance`."""
    level *= node.inflation

    def after(opened):
        if node.children:
            rest = sites, distances, by_customer, opened, level
            return sum(child.probability * brute_force(child, *rest) for child in node.children)
        orders = zip(node.clients, node.quantities, strict=True)
        return sum(
            amount * by_customer[j] * min((distances[j][p] for p in opened), default=1e99)
            for j, amount in orders
        )

    return min(level * sum(sites[p] for p in new) + after(owned | new) for new in subsets(sites))


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_the_optimum_is_that_of_brute_force_and_verifies(tmp_path_factory, seed, stages):
    rng = random.Random(seed)
    sites = {p: rng.uniform(1, 30) for p in "pqr"}
    distances = {j: {p: rng.uniform(0, 9) for p in sites} for j in range(4)}
    by_customer = {j: rng.choice([1, 0.1, 7]) for j in distances}

    def node(left, **fields):
        if left == 1:
            clients = rng.choices(range(4), k=rng.randrange(6))
            amounts = [rng.choice([0, 0.3, 1, 12]) for _ in clients]
            return Node(clients=clients, quantities=amounts, **fields)
        step = {"probability": 0.5, "inflation": rng.uniform(1, 3)}
        return Node(children=[node(rng.randint(1, left - 1), **step) for _ in range(2)], **fields)

    root = node(stages)
    instance = Instance(FacilityLocation(sites, distances, "final", quantities=by_customer), root)
    file = tmp_path_factory.mktemp("quantities") / "proof.json"
    optimum = pytest.approx(brute_force(root, sites, distances, by_customer), rel=1e-9)
    assert solve(instance, certificate=file).objective == optimum
    assert solve(instance, "extensive").objective == optimum
    checked = verify(instance, file)
    assert checked.optimal and checked.lower_bound == optimum


def test_a_customers_quantity_weighs_inflated_connections_and_leaves_the_distances():
    instance = one_leaf("inflated", {"ada": 10}, clients=["ada", "bo"])
    assert solve(instance).objective == 5 + 10 * 1 + 3
    assert instance.problem.distances.tolist() == [1, 3, 3, 1]


def test_quantities_change_the_digest_and_survive_what_is_built_already():
    plain, weighed = one_leaf(clients=["ada"]), one_leaf(clients=["ada"], quantities={"ada": 3})
    assert plain.digest != weighed.digest and plain != weighed
    assert solve(with_owned(weighed, ["n"])).objective == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantities": [1, 2]}, r"children\[0\].quantities: 2 are given for 1 clients"),
        ({"quantities": [-1]}, r"quantities\[0\]"),
        ({"quantities": {"bo": 1}}, "'bo' is nothing that has a quantity here"),
        ({"quantities": [2], "connections": "inflated"}, "only in facility location with final"),
        ({"by_customer": {"ada": 0}}, "0 is no demand"),
        ({"by_customer": {"adda": 2}}, "is not a client"),
    ],
)
def test_bad_quantities_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        one_leaf(clients=["ada"], **arguments)


def test_other_problems_have_no_quantities():
    with pytest.raises(InputError, match="only in facility location"):
        Instance(VertexCover({1: 1}, [(1, 1)]), Node(clients=[(1, 1)], quantities=[2]))

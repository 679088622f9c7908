"""Quantities along paths, and in the trees that are made of them."""

import numpy as np
import pytest

from kstage.instances import (
    FacilityLocation,
    InputError,
    PathProcess,
    Process,
    Signal,
    TreeProcess,
    sample_tree,
)

DISTANCES = {"ada": {"n": 1}, "bo": {"n": 3}}
PROBLEM = FacilityLocation({"n": 5}, DISTANCES, "final")
PATHS = [[["bo"], ["bo", "ada"]], [["bo"], ["ada", "ada"]], [["ada", "bo"], []]]
ORDERS = [[[2], [5, 1]], [[2], [3, 4]], [[0, 9], []]]
TOTALS = [{"ada": 1, "bo": 7}, {"ada": 7, "bo": 2}, {"bo": 9}]

pytestmark = pytest.mark.filterwarnings("ignore:the tree knows too much")


def leaves(instance):
    tree, names = instance.tree, instance.problem.clients
    return [
        {names[c]: q for c, q in zip(tree.clients[leaf], tree.quantities[leaf], strict=True)}
        for leaf in tree.leaves
    ]


def process(**options):
    return PathProcess(PROBLEM, PATHS, inflation=2, quantities=ORDERS, **options)


def test_orders_add_up_along_a_path_and_tell_histories_apart():
    instance = process().tree()
    assert leaves(instance) == TOTALS
    assert instance.tree.probability[instance.tree.children(0)] == pytest.approx([2 / 3, 1 / 3])
    for position, totals in enumerate(TOTALS):
        last = process().path(position)[-1]
        assert dict(zip(last.clients, last.quantities, strict=True)) == totals


def test_sampled_trees_keep_the_quantities():
    for source in process(), TreeProcess(process().tree()):
        found = leaves(sample_tree(source, 30))
        assert len(found) == 3 and all(each in TOTALS for each in found)


def test_a_history_keeps_its_own_orders_in_the_future_of_a_neighbour():
    found = leaves(process(neighbours=3).tree())
    assert found[-3:] == [{"ada": 1, "bo": 14}, {"ada": 7, "bo": 9}, {"bo": 9}]


@pytest.mark.parametrize("quantities", [[8.5], {"bo": 8.5}])
def test_a_new_history_follows_the_paths_with_the_nearest_quantities(quantities):
    paths = process(neighbours=1)
    seen = paths.checked((), Signal(["bo"], 2, quantities=quantities), "signal")[0]
    last = paths.step((seen,), np.random.default_rng(0))[0]
    assert (last.clients, last.quantities) == (("bo",), (8.5,))


def test_paths_of_the_same_clients_are_grouped_by_their_quantities():
    orders = [[[amount]] for amount in (1, 2, 3, 101, 102, 103)]
    paths = PathProcess(PROBLEM, [[["ada"]]] * 6, inflation=2, quantities=orders)
    assert sorted(leaf["ada"] > 100 for leaf in leaves(paths.tree(2))) == [False, True]


def test_a_black_box_may_draw_quantities():
    def draw(history, rng):
        return Signal(None, 2, ["bo", "ada"], {"ada": 0, "bo": int(rng.integers(1, 3))})

    declared = Process(PROBLEM, draw, stages=2, max_inflation=2, max_quantity=2)
    assert sorted(leaves(sample_tree(declared, 20)), key=str) == [{"bo": 1}, {"bo": 2}]
    with pytest.raises(InputError, match="a higher max_quantity"):
        sample_tree(Process(PROBLEM, draw, stages=2, max_inflation=2), 20)


def test_quantities_that_are_missing_or_out_of_place_are_refused():
    with pytest.raises(InputError, match="needs them too"):
        process().checked((), Signal(["bo"], 2), "signal")
    with pytest.raises(InputError, match="for each path"):
        PathProcess(PROBLEM, PATHS, inflation=2, quantities=ORDERS[:2])
    with pytest.raises(InputError, match="final connections"):
        PathProcess(FacilityLocation({"n": 5}, DISTANCES), PATHS, inflation=2, quantities=ORDERS)

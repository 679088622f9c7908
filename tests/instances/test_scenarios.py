import re

import pytest
from hypothesis import given
from tiny import tiny_instances

from kstage.instances import InputError, InputWarning, Instance, LimitError, Node, SteinerTree

PATH = SteinerTree("r", [("r", "a", 1), ("a", "b", 2)])


def ragged():
    late = [
        Node(probability=0.2, inflation=3, clients=["b", "a", "b"]),
        Node(probability=0.8, inflation=1.5, clients=[], costs=[4, 8]),
    ]
    early = Node(probability=0.75, clients=["a"])
    return Instance(
        PATH, Node(children=[Node(probability=0.25, inflation=2, children=late), early])
    )


def leaves(*probabilities):
    return Node(children=[Node(probability=each, clients=[]) for each in probabilities])


def test_nodes_are_in_preorder_and_k_is_the_greatest_depth():
    tree = ragged().tree
    assert tree.stages == 3
    assert tree.parent.tolist() == [-1, 0, 1, 1, 0]
    assert (tree.leaves.tolist(), tree.leaves_below(1).tolist()) == ([2, 3, 4], [2, 3])
    assert (tree.children(0).tolist(), tree.path(3)) == ([1, 4], [0, 1, 3])
    assert tree.place(3) == "tree.children[0].children[1]"
    assert tree.clients[2].tolist() == tree.possible_clients(0).tolist() == [1, 2]


def test_a_weight_is_the_product_of_probability_and_inflation_along_the_path():
    assert ragged().weights == pytest.approx([1, 0.5, 0.5 * 0.6, 0.5 * 1.2, 0.75])


def test_a_nodes_own_costs_hold_there_alone_and_count_as_inflation_for_sampling():
    instance = ragged()
    assert [instance.prices(node).tolist() for node in (2, 3, 4)] == [[1, 2], [4, 8], [1, 2]]
    assert instance.price_growth() == pytest.approx([1, 2, 3, 1.5 * 12 / 3, 1])


def test_a_subtree_starts_anew_at_its_root():
    below = Instance(PATH, ragged().tree.subtree(1))
    assert below.weights == pytest.approx([1, 0.6, 1.2])
    assert below.prices(2).tolist() == [4, 8]


@given(tiny_instances())
def test_the_arrays_turn_back_into_the_same_tree(instance):
    again = Instance(instance.problem, instance.tree.nested(instance.problem), instance.name)
    assert again == instance and again.weights.tolist() == instance.weights.tolist()
    assert instance.tree.reach[instance.tree.leaves].sum() == pytest.approx(1)


@pytest.mark.parametrize("typed", [[0.333] * 3, [0.33] * 3, [0.167] * 6, [0.14] * 7])
def test_rounded_probabilities_are_rescaled(typed):
    with pytest.warns(InputWarning, match="rescaled"):
        tree = Instance(PATH, leaves(*typed)).tree
    assert tree.probability[1:] == pytest.approx(1 / len(typed))


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (leaves(0.5, 0.49), "tree: the probabilities of its children sum to 0.99"),
        (leaves(0.3, 0.3, 0.3), "sum to 0.9,"),
        (leaves(0, 0), "sum to 0,"),
        (leaves(1.5, -0.5), "tree.children[1].probability: the probability must not be negative"),
        (leaves(), "tree.children: the list is empty"),
        (Node(), "tree: a node has children or clients, and this one has neither"),
        (Node(children=[Node(clients=[])], clients=[]), "this one has both"),
        (Node(children=[{"clients": []}]), "tree.children[0]: expected a Node"),
        (Node(inflation=2, clients=[]), "tree.inflation: the root is stage 1"),
        (Node(clients="ab"), "tree.clients: expected a list of clients"),
        (Node(clients=[], costs=[1]), "tree.costs: expected 2 costs, but found 1"),
        (Node(children=[Node(inflation=1e200, clients=[])]), "use a larger unit of cost"),
    ],
)
def test_a_bad_tree_is_refused_with_its_place(tree, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Instance(PATH, tree)


def test_a_tree_that_holds_itself_is_stopped_by_the_limit_on_depth():
    children = []
    children.append(Node(children=children))
    with pytest.raises(LimitError, match="KSTAGE_MAX_STAGES"):
        Instance(PATH, children[0])

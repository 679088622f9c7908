from itertools import combinations

import numpy as np
import pytest
from matplotlib.collections import LineCollection

from kstage.bench.report.graph_layout import Layout
from kstage.bench.report.plan_plot import plot_instance, plot_plan
from kstage.instances import (
    InputError,
    Instance,
    Node,
    Plan,
    Problem,
    SteinerTree,
    generate,
    import_tables,
)
from kstage.solvers import solve

POINTS = {"r": (0, 0), "m": (6, 0), "a": (6, 2), "b": (9, 0)}


def texts(axes):
    return [text.get_text() for text in axes.texts]


def bought_lines(axes):
    """The segments of each collection of lines but the first, which is the whole graph."""
    _, *collections = (each for each in axes.collections if isinstance(each, LineCollection))
    return [[segment.tolist() for segment in each.get_segments()] for each in collections]


def test_maps_use_the_coordinates_and_later_ones_show_earlier_purchases(fork):
    problem = SteinerTree(**fork.problem.to_record(), coordinates=POINTS)
    figure = plot_plan(Instance(problem, fork.tree, "fork"), Plan([[0], [1], [], [2], []]))
    first, second, third, _ = figure.axes
    trunk, to_a, to_b = [[0, 0], [6, 0]], [[6, 0], [6, 2]], [[6, 0], [9, 0]]
    assert bought_lines(first) == [[trunk]]
    assert bought_lines(second) == [[trunk], [to_a]]
    assert bought_lines(third) == [[trunk, to_a], [to_b]]
    assert figure.get_suptitle() == "fork: a plan of expected cost 13.8"
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::kstage.instances.InputWarning")
def test_stages_are_named_by_the_users_periods_and_amounts_have_separators():
    instance = import_tables(
        "steiner-tree",
        edges={"from": ["r", "a"], "to": ["a", "b"], "cost": [4_292_400, 1500]},
        root="r",
        scenarios={"scenario": [1, 1], "client": ["a", "b"], "stage": [2030, 2035]},
        periods=[2025, 2030, 2035],
        inflation=1,
    )
    figure = plot_plan(instance, Plan([[0], [], [1]]))
    today, later, tree = figure.axes
    assert today.get_title() == "Today (2025): 1 edge, for 4,292,400"
    assert later.get_title() == "2035: expected cost 1,500"
    assert [text.get_text() for text in tree.get_xticklabels()] == ["2025", "2030", "2035"]
    assert "pays 4,292,400" in texts(tree) and figure.get_suptitle().endswith("4,293,900")


def test_labels_do_not_collide():
    names = [f"a rather long name {number}" for number in range(12)]
    points = {name: (number % 3 * 0.01, number // 3) for number, name in enumerate(names)}
    problem = SteinerTree(names[0], [(names[0], n, 1) for n in names[1:]], coordinates=points)
    tree = Node(clients=names)
    for _ in range(5):
        tree = Node(children=[tree], name=names[0])
    figure = plot_plan(Instance(problem, tree), Plan([range(5), range(5, 11), [], [], [], []]))
    figure.draw_without_rendering()
    boxes = [
        text.get_window_extent() for axes in figure.axes for text in axes.texts if text.get_text()
    ]
    assert len(boxes) > 20
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_a_tree_of_500_scenarios_is_summarised():
    leaves = [Node(probability=0.001, inflation=3, clients=["a"])] * 499
    tree = Node(children=[*leaves, Node(probability=0.501, clients=[], name="calm")])
    instance = Instance(SteinerTree("r", [("r", "a", 2)]), tree)
    figure = plot_plan(instance, Plan([[], *[[0]] * 499, []]))
    *_, shown, histogram = figure.axes
    fold = "493 more scenarios\npay 6 on average from here"
    assert {"calm", fold, "0.49 ×3"} <= set(texts(shown))
    assert histogram.get_title().endswith("mean 2.994")
    assert sum(bar.get_height() for bar in histogram.patches) == pytest.approx(1)


def test_a_problem_without_a_diagram_gets_bars_and_an_infeasible_plan_is_called_so():
    class OneEach(Problem):
        def served(self, owned, clients):
            return owned[:, clients]

    figure = plot_plan(Instance(OneEach("xy", [1, 2], "ab"), Node(clients=["a"])), Plan([[1]]))
    assert figure.get_suptitle() == "custom: an infeasible plan of expected cost 2"
    assert [bar.tolist() for bar in figure.axes[0].collections[0].get_segments()] == [
        [[1, 0], [1, 1]]
    ]


def test_an_instance_shows_the_clients_of_its_leaves(fork):
    demand, tree = plot_instance(fork).axes
    assert {"a", "a, b", "0.6 ×2"} <= set(texts(tree))
    assert sorted(texts(demand)) == ["a", "b", "m", "r"]


def test_the_optimum_of_another_instance_is_refused(fork):
    other = Instance(SteinerTree("r", [("r", "m", 7), ("m", "a", 2), ("m", "b", 3)]), fork.tree)
    with pytest.raises(InputError, match="instance"):
        plot_plan(fork, solve(other, "extensive"))


@pytest.mark.parametrize("size", [30, 500])
def test_a_layout_recovers_the_geometry_of_a_grid(size):
    diagram = generate("vertex-cover", family="grid", size=size, stages=1).problem.diagram()
    true = diagram.points.copy()
    diagram.points[:] = np.nan
    layout = Layout(diagram)
    apart = [np.linalg.norm(each[:, None] - each, axis=2).ravel() for each in (true, layout.places)]
    assert np.corrcoef(apart)[0, 1] > 0.9 and "layout" in layout.remark


def test_a_vertex_without_coordinates_is_drawn_beside_its_neighbour(fork):
    points = {name: point for name, point in POINTS.items() if name != "b"}
    layout = Layout(SteinerTree(**fork.problem.to_record(), coordinates=points).diagram())
    places, remark = layout.places, layout.remark
    assert places[:3].tolist() == [[0, 0], [6, 0], [6, 2]] and "1 point" in remark
    assert 0 < np.linalg.norm(places[3] - (6, 0)) < 1


def test_odd_instances_are_drawn():
    never = Node(probability=0, clients=["r"])
    deep = Node(clients=[])
    for _ in range(40):
        deep = Node(children=[never, deep])
    for problem, tree in (
        (SteinerTree("r", []), Node(clients=[])),
        (SteinerTree("r", [("r", "r", 0), ("x", "y", 0)]), deep),
    ):
        instance = Instance(problem, tree, "$x^$")
        figure = plot_plan(instance, Plan([[]] * len(instance.tree)))
        assert figure.get_suptitle() == "$x^$: a plan of expected cost 0"
        assert "r" in texts(figure.axes[0])


@pytest.mark.parametrize("west", [10, 179.9])
def test_a_square_on_the_earth_is_drawn_square(west):
    east = (west + 0.18 + 180) % 360 - 180
    corners = {"vertex": [*"abcd"], "lat": [60, 60, 60.09, 60.09], "lon": [west, east, east, west]}
    edges = {"from": [*"abcd"], "to": [*"bcda"]}
    instance = import_tables("steiner-tree", edges=edges, vertices=corners, root="a")
    for figure in plot_instance(instance), plot_plan(instance, Plan([[0, 1, 2]])):
        figure.draw_without_rendering()
        axes = figure.axes[0]
        drawn = axes.transData.transform(np.vstack(axes.collections[0].get_segments()))
        width, height = np.ptp(drawn, axis=0)
        assert width == pytest.approx(height, rel=0.01)
        bar = axes.artists[0]
        assert bar.txt_label.get_text() == "2 km"
        assert bar.size_bar.get_window_extent().width == pytest.approx(width / 5, rel=0.03)


def test_todays_map_is_the_largest_and_names_every_chosen_site_in_a_crowd():
    rng = np.random.default_rng(0)
    x, y = np.hstack((rng.normal(0, 6, (2, 25)), rng.uniform(-50, 50, (2, 75))))
    sites = {"site": range(100), "name": [f"Town{n}" for n in range(100)], "cost": [1] * 100}
    instance = import_tables(
        "facility-location",
        sites=sites | {"x": x, "y": y},
        customers={"customer": ["a"], "x": [0], "y": [0]},
        scenarios={"scenario": [1], "client": ["a"]},
    )
    today, *others = plot_plan(instance, Plan([range(25), [100]])).axes
    assert today.get_title() == "Today: 25 facilities, for 25"
    assert {text.partition(" ")[0] for text in texts(today)} >= set(map(str, range(25)))
    assert "1 Town1" in texts(today)
    assert all(today.bbox.height > 2 * axes.bbox.height for axes in others)

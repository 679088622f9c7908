"""A scenario tree from left to right, with what a plan buys at each node."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from kstage.bench.report.text import figure, one_line
from kstage.instances import Instance, Plan, SteinerTree
from kstage.instances.arrays import Floats

#: Larger trees have no room for words, and still larger ones are drawn as an image.
_LABELLED_LEAVES, _LABELLED_STAGES, _VECTOR_NODES = 32, 5, 3000


def tree_height(instance: Instance) -> float:
    """In inches."""
    height = 1.2 + 0.33 * len(instance.tree.leaves)
    return height if _is_labelled(instance) else min(height, 4.5)


def draw_tree(axes: Axes, instance: Instance, plan: Plan, colours: list[Any]) -> None:
    tree, labelled = instance.tree, _is_labelled(instance)
    x, y = tree.depth.astype(np.float64) + 1, _rows(instance)
    paid = np.array([_paid(instance, plan, node) for node in range(len(tree))])
    buys = np.array([bool(purchases) for purchases in plan.purchases])
    bend = 0.5 if labelled else 0.3
    elbows = [
        [(x[up], y[up]), (x[up] + bend, y[up]), (x[up] + bend, y[node]), (x[node], y[node])]
        for node, up in enumerate(tree.parent[1:], start=1)
    ]
    image = len(tree) > _VECTOR_NODES
    thin = 0.8 if len(tree.leaves) < 200 else 0.25
    axes.add_collection(LineCollection(elbows, colors="#b5b5b5", linewidths=thin, rasterized=image))
    largest = np.clip(9000 / np.bincount(tree.depth), 12, 170)[tree.depth]
    area = largest * (0.15 + 0.85 * paid / (paid.max() or 1))
    tints = np.array(colours)[tree.depth]
    dots: dict[str, Any] = {"rasterized": image}
    axes.scatter(x[buys], y[buys], area[buys], tints[buys], linewidths=0, zorder=4, **dots)
    axes.scatter(
        x[~buys],
        y[~buys],
        area[~buys],
        "white",
        edgecolors="#999999",
        linewidths=thin,
        zorder=3,
        **dots,
    )
    if labelled:
        _label(axes, instance, plan, x, y, paid)
    left, right = (0.45, 0.75) if labelled else (0.2, 0.2)
    rim = 0.9 if labelled else 0.03 * len(tree.leaves) + 0.5
    axes.set(
        xlim=(1 - left, tree.stages + right), ylim=(len(tree.leaves) - 1 + rim, -rim), yticks=[]
    )
    ticks = MaxNLocator(12, integer=True).tick_values(0.9, tree.stages + 0.1)
    stages = [int(tick) for tick in ticks if 1 <= tick <= tree.stages and tick % 1 == 0]
    axes.set_xticks(stages, [f"stage {stage}" for stage in stages])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    key = "A larger node pays more; a hollow one buys nothing."
    key += " Branches show probability and ×inflation." * (labelled and len(tree) > 1)
    axes.set_xlabel(key, fontsize=8, color="#555555")


def _is_labelled(instance: Instance) -> bool:
    return len(instance.tree.leaves) <= _LABELLED_LEAVES and instance.stages <= _LABELLED_STAGES


def _rows(instance: Instance) -> Floats:
    """Each leaf has a row, and an inner node stands amid its leaves."""
    tree = instance.tree
    first = np.searchsorted(tree.leaves, np.arange(len(tree)))
    return (first + np.searchsorted(tree.leaves, tree.end) - 1) / 2


def _paid(instance: Instance, plan: Plan, node: int) -> float:
    """What is paid at `node` if it is reached, inflation included."""
    if not plan.purchases[node]:
        return 0.0
    return float(
        instance.price_level[node] * instance.prices(node)[list(plan.purchases[node])].sum()
    )


def _label(axes: Axes, instance: Instance, plan: Plan, x: Floats, y: Floats, paid: Floats) -> None:
    tree = instance.tree
    room = int(150 / (tree.stages + 0.2) * 0.72)

    def write(text: str, node: int, offset: tuple[float, float], **options: Any) -> None:
        place = x[node], y[node]
        axes.annotate(text, place, offset, textcoords="offset points", fontsize=7, **options)

    for node in range(len(tree)):
        if node:
            growth = f"×{figure(tree.inflation[node], 3)}" if tree.inflation[node] > 1 else ""
            branch = f"{figure(tree.probability[node], 2)} {growth}".strip()
            write(branch, node, (-9, -2), ha="right", va="top", color="#666666")
        name = f"{one_line(tree.names[node], 12)}: " if node in tree.names else ""
        goods = _goods(instance, plan.purchases[node], room - len(name))
        if tree.is_leaf[node]:
            price = f"\npays {figure(paid[node], 4)}" * bool(goods)
            write(name + goods + price, node, (9, 0), va="center")
        else:
            write(name + goods, node, (0, 7), ha="center", va="bottom")
            write(f"pays {figure(paid[node], 4)}" * bool(goods), node, (8, -2), va="top")


def _goods(instance: Instance, purchases: tuple[int, ...], room: int) -> str:
    """The names of as many purchases as fit in `room` characters, and a count of the rest."""
    problem = instance.problem
    link = "–" if isinstance(problem, SteinerTree) else "→"
    names: list[str] = []
    for element in purchases:
        name = problem.elements[element]
        text = one_line(link.join(map(str, name[:2])) if isinstance(name, tuple) else name, 16)
        if names and len(", ".join([*names, text])) > room - 8:
            return f"{', '.join(names)} +{len(purchases) - len(names)} more"
        names.append(text)
    return ", ".join(names)

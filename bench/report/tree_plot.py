"""A scenario tree from left to right, with what a plan buys at each node.

A large tree shows its likeliest nodes. The other children of a node are folded into one row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from kstage.bench.report.labels import Labels, Side
from kstage.bench.report.style import INK, stage_colours
from kstage.bench.text import amount, counted, figure, one_line
from kstage.instances import Instance, Plan
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices, Mask

#: A tree is drawn whole if it has at most this many leaves.
_WHOLE_LEAVES = 16
#: A larger tree is summarised in this many rows.
_SUMMARY_ROWS = 8
# These two are in inches.
_ROW_HEIGHT = 0.33
_MARGIN_HEIGHT = 1.0
#: The least and the greatest area of a node, in square points.
_AREAS = 25, 150
#: A label starts so many points from the centre of its node.
_GAP = 8.0
#: A label lists at most this many purchases or clients.
_NAMES = 4
_NAME_LENGTH = 20
_HISTOGRAM_BINS = 25
#: The relative widths of a summarised tree and of the histogram beside it.
_SUMMARY_WIDTHS = 5, 2
_RIGHT: Sequence[Side] = [(1, 0)]


@dataclass(frozen=True)
class _Item:
    """What is drawn: one node, or the `folded` children of `parent`."""

    node: int
    parent: int
    row: float
    folded: Indices | None = None


class TreePlot:
    """The tree of `instance`. Without a `plan`, leaves show their clients."""

    def __init__(self, instance: Instance, plan: Plan | None) -> None:
        self._instance = instance
        self._tree = tree = instance.tree
        self._plan = plan
        self._paid = np.zeros(len(tree)) if plan is None else _payments(instance, plan)
        self._is_summary = len(tree.leaves) > _WHOLE_LEAVES
        shown = _likeliest(tree) if self._is_summary else np.ones(len(tree), np.bool_)
        self._items: list[_Item] = []
        self._rows = 0
        self._arrange(0, shown)
        #: In inches.
        self.height = _MARGIN_HEIGHT + _ROW_HEIGHT * self._rows

    def _arrange(self, node: int, shown: Mask) -> None:
        """Each leaf and each fold gets a row, and an inner node stands amid its rows."""
        first, children = self._rows, self._tree.children(node)
        for child in children[shown[children]].tolist():
            self._arrange(child, shown)
        if len(hidden := children[~shown[children]]):
            self._items.append(_Item(int(hidden[0]), node, self._rows, hidden))
        self._rows += bool(len(hidden)) or not len(children)
        self._items.append(_Item(node, int(self._tree.parent[node]), (first + self._rows - 1) / 2))

    def draw(self, part: SubFigure, labels: Labels) -> None:
        if self._is_summary:
            axes, beside = part.subplots(1, 2, width_ratios=_SUMMARY_WIDTHS)
            self._draw_distribution(beside)
        else:
            axes = part.subplots()
        tree = self._tree
        items = sorted(self._items, key=lambda item: tree.depth[item.node])
        places = np.array([(tree.depth[item.node] + 1, item.row) for item in items])
        rows = {item.node: item.row for item in items if item.folded is None}
        elbows = [
            [(x - 1, rows[item.parent]), (x - 0.5, rows[item.parent]), (x - 0.5, y), (x, y)]
            for item, (x, y) in zip(items[1:], places[1:], strict=True)
        ]
        axes.add_collection(LineCollection(elbows, colors="#b5b5b5", linewidths=0.8))
        self._draw_nodes(axes, items, places)
        labels.avoid(axes, places, np.sqrt(_AREAS[1]) / 2)
        for item, place in zip(items, places, strict=True):
            self._label(axes, labels, item, place)
        last = int(places[:, 0].max())
        # The labels of the leaves need about a quarter of the width.
        axes.set(xlim=(1 - 0.13 * last - 0.1, 1.33 * last + 0.1), ylim=(self._rows - 0.2, -1))
        ticks = MaxNLocator(8, integer=True).tick_values(0.9, last + 0.1)
        stages = [int(tick) for tick in ticks if 1 <= tick <= last and tick % 1 == 0]
        axes.set_xticks(stages, [stage_name(self._instance, stage) for stage in stages])
        axes.set_yticks([])
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
        key = "A larger node pays more; a hollow one buys nothing. " * (self._plan is not None)
        key += "Branches show probability and ×inflation." * (len(tree) > 1)
        if self._is_summary:
            key += f"\nA triangle stands for the less likely of the {len(tree.leaves):,} scenarios."
        axes.set_xlabel(key, fontsize=8, color="#555555")

    def _draw_distribution(self, axes: Axes) -> None:
        """A histogram over all scenarios: of the plan's cost, or else of the number of clients."""
        tree = self._tree
        if self._plan is None:
            totals = np.array([len(clients) for clients in tree.clients], np.float64)
        else:
            totals = self._paid.copy()
            for node in range(1, len(tree)):
                totals[node] += totals[tree.parent[node]]
        values, chances = totals[tree.leaves], tree.reach[tree.leaves]
        # Equal costs differ in their last bits, which no bins could separate.
        values = np.array([float(f"{value:.9g}") for value in values])
        low, high = values.min(), values.max()
        spread = (low, high) if low < high else (0.9 * low - 0.5, 1.1 * high + 0.5)
        axes.hist(values, _HISTOGRAM_BINS, range=spread, weights=chances, color="#9ab8d0")
        mean = float(values @ chances)
        axes.axvline(mean, color=INK, linewidth=1, linestyle="--")
        quantity = "Clients" if self._plan is None else "Total cost"
        axes.set_title(f"{quantity} of a scenario: mean {amount(mean, 4)}", fontsize=9)
        axes.set_ylabel("probability")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_formatter(lambda value, _: amount(value))

    def _draw_nodes(self, axes: Axes, items: list[_Item], places: Floats) -> None:
        nodes = np.array([item.node for item in items])
        is_fold = np.array([item.folded is not None for item in items])
        paid = np.where(is_fold, 0, self._paid[nodes])
        areas = _AREAS[0] + (_AREAS[1] - _AREAS[0]) * paid / (paid.max() or 1)
        filled = (paid > 0) | (self._plan is None)
        colours = np.array(stage_colours(self._tree.stages))[self._tree.depth[nodes]]
        faces = np.where(filled[:, None], colours, 1.0)
        style: dict[str, Any] = {"edgecolors": "#999999", "linewidths": 0.6, "zorder": 3}
        x, y = places.T
        axes.scatter(x[~is_fold], y[~is_fold], areas[~is_fold], faces[~is_fold], **style)
        axes.scatter(x[is_fold], y[is_fold], _AREAS[1] / 2, "#dddddd", marker="<", **style)

    def _label(self, axes: Axes, labels: Labels, item: _Item, place: Floats) -> None:
        def add(texts: Sequence[str], sides: Sequence[Side], rise: float, **style: Any) -> None:
            if any(texts):
                labels.add(axes, place, texts, sides, (_GAP, rise), fontsize=7, **style)

        tree, node = self._tree, item.node
        if item.folded is not None:
            add(self._fold_texts(item.folded), _RIGHT, 0)
        elif tree.is_leaf[node]:
            price = f"\npays {amount(self._paid[node], 4)}" * bool(self._paid[node])
            add([text + price for text in self._node_texts(node)], _RIGHT, 0)
        else:
            add(self._node_texts(node), [(0, 1), (-1, 1)], _GAP)
            add([f"pays {amount(self._paid[node], 4)}"] * bool(self._paid[node]), [(1, -1)], 2)
        if node:
            siblings = [node] if item.folded is None else item.folded
            chance = figure(float(tree.probability[siblings].sum()), 2)
            inflation = tree.inflation[siblings]
            is_shown = inflation.min() == inflation.max() > 1
            texts = [f"{chance} ×{figure(inflation[0], 3)}"] * bool(is_shown) + [chance]
            add(texts, [(-1, -1), (-1, 1)], 2, color="#666666")

    def _node_texts(self, node: int) -> list[str]:
        """The node's name and its purchases or clients, from the longest form to the shortest."""
        problem, tree = self._instance.problem, self._tree
        if self._plan is None:
            listed, noun = tree.clients[node].tolist(), "client"
            names = [problem.clients[client] for client in listed[:_NAMES]]
            parts = [name if isinstance(name, tuple) else (name,) for name in names]
        else:
            listed, noun = list(self._plan.purchases[node]), "purchase"
            parts = [problem._element_words(element)[1] for element in listed[:_NAMES]]
        words = [one_line("–".join(map(str, part)), _NAME_LENGTH) for part in parts]
        forms = [
            ", ".join(words[:count]) + f" +{len(listed) - count} more" * (count < len(listed))
            for count in range(len(words), 0, -1)
        ]
        forms += [counted(len(listed), noun)] * bool(listed)
        if node not in tree.names:
            return forms or [""]
        name = one_line(tree.names[node], _NAME_LENGTH)
        return [*(f"{name}: {form}" for form in forms), name]

    def _fold_texts(self, children: Indices) -> list[str]:
        tree = self._tree
        below = np.concatenate([np.arange(child, tree.end[child]) for child in children])
        is_all = len(children) == len(tree.children(tree.parent[children[0]]))
        noun = "scenario" if is_all else "more scenario"
        scenarios = counted(int(tree.is_leaf[below].sum()), noun)
        chance = tree.reach[children].sum()
        if self._plan is None or not chance:
            return [scenarios]
        mean = float(tree.reach[below] @ self._paid[below] / chance)
        return [f"{scenarios}\npay {amount(mean, 4)} on average from here", scenarios]


def stage_name(instance: Instance, stage: int) -> str:
    """The user's own period, or else the stage's number. Stages count from 1."""
    if instance.periods is None:
        return f"Stage {stage}"
    period = instance.periods[stage - 1]
    return one_line(period or ("Today" if stage == 1 else f"Stage {stage}"), _NAME_LENGTH)


def _payments(instance: Instance, plan: Plan) -> Floats:
    """What is paid at each node if it is reached, inflation included."""
    bought = enumerate(plan.purchases)
    spent = [instance.prices(node)[list(items)].sum() if items else 0.0 for node, items in bought]
    return instance.price_level * np.array(spent)


def _likeliest(tree: ScenarioTree) -> Mask:
    """As many nodes as fit in the rows of a summary, the likeliest first."""
    shown = np.zeros(len(tree), np.bool_)
    shown[0] = True
    hidden_children = np.bincount(tree.parent[1:], minlength=len(tree))
    rows = 1
    for node in np.lexsort((tree.depth, -tree.reach))[1:].tolist():
        parent = tree.parent[node]
        # The node takes a row, and its parent's fold gives one back if it is then empty.
        added = int(hidden_children[parent] > 1)
        if shown[parent] and rows + added <= _SUMMARY_ROWS:
            shown[node] = True
            hidden_children[parent] -= 1
            rows += added
    return shown

"""Pictures of an instance and of a plan: a large map, then the later stages and the tree."""

import math
from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from kstage.bench.report.labels import Labels
from kstage.bench.report.purchase_maps import Bars, Map, aspect_of, layout_of
from kstage.bench.report.style import render, stage_colours, styled
from kstage.bench.report.tree_plot import TreePlot, stage_name
from kstage.bench.text import amount, one_line
from kstage.instances import Check, InputError, Instance, Plan, check
from kstage.instances.support.output import write_atomically
from kstage.instances.support.values import as_type
from kstage.solvers import Optimum

_FORMATS = ("svg", "pdf", "png")
#: The maps of later stages stand in rows of at most this many.
_COLUMNS = 4
#: At most this many later stages get a map: those that cost most.
_MOST_PANELS = 8
# These four are in inches.
_WIDTH = 10
_TALLEST_MAP = 8
_TALLEST_PANEL = 3
_TEXT_HEIGHT = 0.4
_TITLE_LENGTH = 60
_PLURALS = {"facility": "facilities", "vertex": "vertices"}


class _NotebookFigure(Figure):
    """A figure that shows in a notebook without pyplot, which would keep it alive for good."""

    def _repr_png_(self) -> bytes:
        with styled():
            return render(self, "png")


def plot_instance(instance: Instance) -> Figure:
    """Draw a map of the clients that may need service, and the scenario tree.

    The figure shows as the last value of a notebook's cell, and `savefig` writes it to a file.

    Parameters
    ----------
    instance : Instance

    Examples
    --------
    >>> from kstage.instances import generate
    >>> plot_instance(generate("vertex-cover", family="grid", size=4, stages=1)).get_suptitle()
    'vertex-cover-grid-n4-k1-b3-i2-s0'
    """
    as_type(instance, "instance", Instance)
    with styled():
        figure, labels, [panel] = _maps_and_tree(instance, None, later=0)
        _caption(panel, panel.draw_demand())
        figure.suptitle(_name(instance))
        labels.place(figure)
    return figure


def plot_plan(instance: Instance, plan: Plan | Optimum) -> Figure:
    """Draw what a plan buys today on a large map, then the later stages and the scenario tree.

    The figure is used as that of `plot_instance`. Without a plan for `instance`, this raises
    `InputError`.

    Parameters
    ----------
    instance : Instance
    plan : Plan or Optimum
        A plan for `instance`, or what `solve` returned for it.

    Examples
    --------
    >>> from kstage.instances import Node, VertexCover
    >>> instance = Instance(VertexCover({1: 3, 2: 1}, [(1, 2)]), Node(clients=[(1, 2)]), "pair")
    >>> plot_plan(instance, Plan([[0]])).get_suptitle()
    'pair: a plan of expected cost 3'
    """
    as_type(instance, "instance", Instance)
    if isinstance(plan, Optimum):
        plan.require_for(instance)
    given = as_type(plan.plan if isinstance(plan, Optimum) else plan, "plan", Plan)
    checked = check(instance, given)
    # A solver may make free purchases at any node, so they are not drawn.
    masks = enumerate(given.masks(instance))
    paid_for = Plan.from_masks(bought & (instance.prices(node) > 0) for node, bought in masks)
    tree, costs = instance.tree, checked.stage_costs
    chances = np.zeros((tree.stages, len(instance.problem.costs)))
    for node, purchases in enumerate(paid_for.purchases):
        chances[tree.depth[node], list(purchases)] += tree.reach[node]
    costliest = 1 + np.argsort(-np.array(costs[1:]), kind="stable")[:_MOST_PANELS]
    later = sorted(stage for stage in costliest.tolist() if costs[stage] > 0)
    colours = stage_colours(tree.stages)
    has_free = list(map(set, given.purchases)) != list(map(set, paid_for.purchases))
    with styled():
        figure, labels, [today, *panels] = _maps_and_tree(instance, paid_for, len(later))
        today.axes.set_title(_decision(instance, paid_for, costs[0]), size=12, weight="bold")
        key = today.draw_today(chances[0], colours[0])
        _caption(today, key.rstrip(" ") + " What is free is left out." * has_free)
        for stage, panel in zip(later, panels, strict=True):
            name, cost = stage_name(instance, stage + 1), amount(costs[stage], 4)
            panel.axes.set_title(f"{name}: expected cost {cost}", fontsize=9)
            earlier = chances[:stage].sum(axis=0)
            _caption(panel, panel.draw_later(chances[stage], earlier, colours[stage]))
        figure.suptitle(f"{_name(instance)}: {_verdict(plan, checked)}")
        labels.place(figure)
    return figure


def plot_format(path: Path) -> str:
    format = path.suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        raise InputError(f"{path}: the name of a plot ends in .svg, .pdf or .png")
    return format


def save_plot(instance: Instance, optimum: Optimum, path: Path) -> None:
    with styled():
        content = render(plot_plan(instance, optimum), plot_format(path))
    write_atomically(path, content)


def _maps_and_tree(
    instance: Instance, plan: Plan | None, later: int
) -> tuple[Figure, Labels, list[Map | Bars]]:
    """A figure with the tree drawn, and its empty maps: a large one, and `later` small ones."""
    tree, layout, labels = TreePlot(instance, plan), layout_of(instance), Labels()
    aspect = aspect_of(layout)
    rows = math.ceil(later / _COLUMNS)
    columns = math.ceil(later / max(rows, 1))
    heights = [min(aspect * _WIDTH, _TALLEST_MAP) + 2 * _TEXT_HEIGHT]
    if later:
        panel_height = min(aspect * _WIDTH / max(columns, 3), _TALLEST_PANEL) + _TEXT_HEIGHT / 2
        heights.append(rows * panel_height + _TEXT_HEIGHT)
    heights += [tree.height] * (instance.stages > 1)
    figure = _NotebookFigure(figsize=(_WIDTH, sum(heights) + _TEXT_HEIGHT))
    parts = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat)
    maps = [parts[0].subplots()]
    if later:
        grid = parts[1].add_gridspec(rows, columns)
        maps += [parts[1].add_subplot(grid[panel]) for panel in range(later)]
    if instance.stages > 1:
        tree.draw(parts[-1], labels)
    panels = [Map(a, instance, layout, labels) if layout else Bars(a, instance) for a in maps]
    return figure, labels, panels


def _caption(panel: Map | Bars, text: str) -> None:
    """Below the part of the figure that holds `panel`."""
    panel.axes.figure.supxlabel(text.strip(), fontsize=8, color="#555555")


def _decision(instance: Instance, plan: Plan, cost: float) -> str:
    """Such as "Today: 3 facilities and 1 connection, for 120"."""
    nouns = Counter(instance.problem._element_words(e)[0] or "element" for e in plan.purchases[0])
    parts = [
        f"{n:,} {noun if n == 1 else _PLURALS.get(noun, f'{noun}s')}" for noun, n in nouns.items()
    ]
    is_named = instance.periods and instance.periods[0]
    today = f"Today ({stage_name(instance, 1)})" if is_named else "Today"
    return f"{today}: {' and '.join(parts)}, for {amount(cost)}" if parts else f"{today}: nothing"


def _name(instance: Instance) -> str:
    return one_line(instance.name or instance.problem.kind, _TITLE_LENGTH)


def _verdict(plan: Plan | Optimum, checked: Check) -> str:
    if isinstance(plan, Plan):
        kind = "a plan" if checked.feasible else "an infeasible plan"
        return f"{kind} of expected cost {amount(checked.cost, 7)}"
    if plan.proved:
        return f"an optimal plan, Z* = {amount(plan.objective, 7)}"
    low, high = amount(plan.lower_bound, 6, ROUND_FLOOR), amount(plan.objective, 6, ROUND_CEILING)
    return f"the best plan found, Z* between {low} and {high}"

"""`kstage solve --plot`: the scenario tree, and what a plan buys at each stage."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from kstage.bench.report.purchase_maps import draw_purchases
from kstage.bench.report.style import render, stage_colours, styled
from kstage.bench.report.text import figure as figure_of
from kstage.bench.report.text import one_line, span
from kstage.bench.report.tree_plot import draw_tree, tree_height
from kstage.instances import InputError, Instance, Plan, check
from kstage.instances.output import write_atomically
from kstage.solvers import Optimum

_FORMATS = ("svg", "pdf", "png")
_COLUMNS, _MOST_PANELS = 4, 8


def plot_format(path: Path) -> str:
    format = path.suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        raise InputError(f"{path}: the name of a plot ends in .svg, .pdf or .png")
    return format


def save_plot(instance: Instance, optimum: Optimum, path: Path) -> None:
    with styled():
        content = render(_figure(instance, optimum), plot_format(path))
    write_atomically(path, content)


def _paid_for(instance: Instance, plan: Plan) -> Plan:
    """`plan` without its free purchases, which a solver may make at any node."""
    masks = enumerate(plan.masks(instance))
    return Plan.from_masks(bought & (instance.prices(node) > 0) for node, bought in masks)


def _figure(instance: Instance, optimum: Optimum) -> Figure:
    assert optimum.plan is not None
    plan, tree = _paid_for(instance, optimum.plan), instance.tree
    colours, costs = stage_colours(tree.stages), check(instance, optimum.plan).stage_costs
    chances = np.zeros((tree.stages, len(instance.problem.costs)))
    for node, purchases in enumerate(plan.purchases):
        chances[tree.depth[node], list(purchases)] += tree.reach[node]
    dearest = np.argsort(-np.array(costs), kind="stable")[:_MOST_PANELS].tolist()
    shown = sorted(stage for stage in dearest if costs[stage] > 0) or [0]
    rows = -(-len(shown) // _COLUMNS)
    columns = -(-len(shown) // rows)
    heights = tree_height(instance), 0.6 + rows * min(8.2 / columns, 3.4)
    figure = Figure(figsize=(10, sum(heights) + 0.4))
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
    draw_tree(above.subplots(), instance, plan, colours)
    panels = list(below.subplots(rows, columns, squeeze=False).flat)
    for axes, stage in zip(panels, shown, strict=False):
        axes.set_title(f"Stage {stage + 1}: expected cost {figure_of(costs[stage], 4)}", fontsize=9)
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    key = draw_purchases(dict(zip(shown, panels, strict=False)), instance, chances, colours)
    key += " What is free is left out." * (plan != optimum.plan)
    below.supxlabel(key, fontsize=8, color="#555555")
    if optimum.proved:
        result = f"an optimal plan, Z* = {figure_of(optimum.objective, 7)}"
    else:
        result = f"the best plan found, Z* in {span(optimum.lower_bound, optimum.objective)}"
    figure.suptitle(f"{one_line(instance.name or instance.problem.kind, 60)}: {result}")
    return figure

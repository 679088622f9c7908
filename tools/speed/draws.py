"""What a budget of draws buys. The figures depend on the seeds, and not on the machine.

This part redraws the manual's figure.
"""

import math
from pathlib import Path

from matplotlib.figure import Figure

from kstage.bench import backtest, evaluate
from kstage.bench.report.style import INK, log_scale, looks, render, styled
from kstage.instances import Instance, Node, SteinerTree, TreeProcess, generate
from kstage.solvers import solve
from tools.speed.proofs import ROOT
from tools.speed.sheet import Sheet

#: A tree with this branching at both stages takes b + b² draws, and these are the budgets.
_BRANCHINGS = (1, 2, 3, 5, 7, 10)
#: The inflation of each of the two later stages, at which `boosted` takes the largest budget.
_INFLATION = 10
#: The paths on which the solver is tested.
_PATHS = 400
_FIGURE = ROOT / "docs" / "how-to" / "ratio-by-draws.svg"


def draws(sheet: Sheet, data: Path) -> None:
    columns = "lower bound", "boosted there", "its bound", "typical: boosted", "solver", "± solver"
    sheet.table("The ratio under a budget of draws", "draws", *columns)
    typical = generate("vertex-cover", size=20, stages=3, branching=12, inflation=_INFLATION)
    optimum = solve(typical)
    assert optimum.proved and optimum.objective
    process, rows = TreeProcess(typical), []
    for branching in _BRANCHINGS:
        budget = branching + branching**2
        policy = f"boosted[draws={budget}]"
        worst = evaluate(_rare_client(1 / (budget + 1)), policy)
        tested = backtest(process, "solver", runs=_PATHS, branching=branching, lower_bound=False)
        solver = tested.costs["solver"]
        rows.append(
            (
                budget,
                max(1.0, _INFLATION**2 / (math.e * (budget + 1))),
                worst.ratio,
                worst.bound,
                evaluate(typical, policy, optimum=optimum).ratio,
                solver.mean / optimum.objective,
                solver.margin / optimum.objective,
            )
        )
        sheet.row(*rows[-1])
    with styled():
        _FIGURE.write_bytes(render(_draw(*zip(*rows, strict=True))))


def _rare_client(chance: float) -> Instance:
    """The instance of Result 7: one edge, two stages, and the same total inflation."""
    outcomes: list[tuple[float, list[str]]] = [(chance, ["a"]), (1 - chance, [])]
    leaves = [Node(probability=p, inflation=_INFLATION**2, clients=names) for p, names in outcomes]
    return Instance(SteinerTree("r", [("r", "a", 1)]), Node(children=leaves))


def _draw(*columns: tuple[float, ...]) -> Figure:
    budgets, least, worst, bound, boosted, solver, margin = columns
    figure = Figure(figsize=(7.5, 3.6))
    left, right = figure.subplots(1, 2)
    style = {
        name: {"color": look.color, "marker": look.marker}
        for name, look in looks(["boosted", "solver"]).items()
    }
    left.plot(budgets, worst, label="boosted[draws=N]", **style["boosted"])
    left.plot(budgets, bound, color=style["boosted"]["color"], linestyle="--", label="its bound")
    left.plot(budgets, least, color=INK, linestyle=":", label="least possible bound")
    right.plot(budgets, boosted, **style["boosted"])
    right.errorbar(budgets, solver, margin, label="solver on a sampled tree", **style["solver"])
    for axes, name in (left, "a rare client on one edge"), (right, "a generated vertex cover"):
        axes.set(title=name, xlabel="draws N for a decision", ylabel="cost ÷ Z*")
        log_scale(axes, "x")
        log_scale(axes, "y")
        axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=4)
    return figure

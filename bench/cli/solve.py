"""The commands that prove Z* and check the proof: `solve` and `verify`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from kstage import bench
from kstage.bench.cli.options import (
    File,
    Format,
    Json,
    choice,
    count,
    json_file,
    seconds,
)
from kstage.bench.cli.terminal import number, print_fields, print_json, progress_bar, working
from kstage.bench.text import FULL_DIGITS, span

if TYPE_CHECKING:
    from kstage.bench import Yardsticks
    from kstage.instances import Instance, Problem
    from kstage.solvers import Optimum

_SHOWN_PURCHASES = 40


def solve(
    file: File,
    method: Annotated[str, choice("auto, extensive or decomposition.")] = "auto",
    time_limit: Annotated[
        float | None, seconds("Stop the proof of Z* then, and give a bracket.")
    ] = None,
    gap: Annotated[
        float | None,
        Option(metavar="FRACTION", help="Stop at this relative gap, such as 0.01 for 1%."),
    ] = None,
    start: Annotated[
        Path | None, Option(metavar="PLAN", help="Start from the plan in this file.")
    ] = None,
    threads: Annotated[int | None, count("By default one for each core, up to four.")] = None,
    solver: Annotated[str | None, choice("Another solver that PuLP finds.")] = None,
    plan: Annotated[
        Path | None,
        Option(metavar="OUT", help="Write the best plan here: .json, .csv or .geojson."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="OUT", help="Draw the best plan here: .svg, .pdf or .png.")
    ] = None,
    certificate: Annotated[
        Path | None,
        Option(
            metavar="OUT",
            callback=json_file,
            help="Write a proof here, for `kstage verify`: .json or .json.gz.",
        ),
    ] = None,
    yardsticks: Annotated[
        bool, Option("--yardsticks", help="Add the LP bound, EVPI and VSS, in as much time again.")
    ] = False,
    format: Format = None,
    json: Json = False,
) -> None:
    """Prove the optimum Z*, and show what to buy today.

    Example: kstage solve network.stp --time-limit 60 --plan plan.csv
    """
    with working():
        from kstage.instances import load, load_plan, save_plan
        from kstage.instances.formats.plans import plan_ending

        if plot is not None:
            from kstage.bench.report.plan_plot import plot_format, save_plot

            plot_format(plot)
        with progress_bar("Reading", compiles=False):
            instance = load(file, format)
            first_plan = None if start is None else load_plan(start, instance)
        if plan is not None:
            plan_ending(plan, instance)
        optimum = _prove(
            instance,
            method=method,
            time_limit=time_limit,
            gap=gap,
            start=first_plan,
            threads=threads,
            solver=solver,
            certificate=certificate,
        )
        marks = None
        if yardsticks:
            with progress_bar("Computing the yardsticks"):
                marks = bench.yardsticks(instance, optimum, time_limit)
    # The files come first, since the reader of the output may stop early, as `head` does. The
    # result is shown even if a file cannot be written.
    try:
        with working(), progress_bar("Writing", compiles=False):
            if plan is not None and optimum.plan is not None:
                save_plan(optimum.plan, instance, plan)
            if plot is not None and optimum.plan is not None:
                save_plot(instance, optimum, plot)
            if (plan or plot) and optimum.plan is None:
                print("warning: no plan was found in time, so none is written")
    finally:
        (_print_json if json else _print)(instance, optimum, marks)


def _prove(instance: Instance, **options: Any) -> Optimum:
    """`solve`, behind a bar that fills as the gap closes."""
    from kstage.solvers.solving import solve

    with progress_bar("Proving Z*") as update:

        def show(lower: float, upper: float) -> None:
            if math.isfinite(upper):
                gap = max(0.0, 1 - lower / upper) if upper else 0.0
                update(lower, upper, f"Z* within {span(lower, upper, 7)}, gap {100 * gap:.3g}%")

        return solve(instance, progress=show, **options)


def describe(instance: Instance) -> str:
    scenarios = len(instance.tree.leaves)
    shape = f"k = {instance.stages}, {scenarios} scenario{'s' * (scenarios != 1)}"
    return f"{instance.name} ({instance.problem.kind}, {shape})"


def _named(problem: Problem, element: int) -> str:
    label = problem._label(element)
    return problem.describe(element) + ("" if label is None else f" ({label})")


def _print_json(instance: Instance, optimum: Optimum, marks: Yardsticks | None) -> None:
    print_json(
        {
            "status": optimum.status,
            "objective": optimum.objective,
            "lower_bound": optimum.lower_bound,
            "gap": optimum.gap,
            "seconds": optimum.seconds,
            "method": optimum.method,
            "reason": optimum.reason,
            "buy_today": None if optimum.plan is None else optimum.plan.bought(instance),
            "yardsticks": marks,
        }
    )


def _print(instance: Instance, optimum: Optimum, marks: Yardsticks | None) -> None:
    from kstage.instances import check

    fields: list[tuple[str, object]] = [("instance", describe(instance))]
    if optimum.proved:
        fields += [("status", "optimal"), ("Z*", number(optimum.objective))]
    else:
        gap = "" if optimum.gap is None else f", a gap of {100 * optimum.gap:.3g}%"
        fields += [
            ("status", f"limit: {optimum.reason}"),
            ("Z*", f"within {span(optimum.lower_bound, optimum.objective, FULL_DIGITS)}{gap}"),
        ]
    fields.append(("time", f"{optimum.seconds:.2f} s ({optimum.method})"))
    if marks is not None:
        fields += [
            ("LP bound", number(marks.lp_bound, 7)),
            ("perfect information", number(marks.perfect_information)),
            ("EVPI", number(marks.evpi, 7)),
            ("mean-value plan", number(marks.mean_value_cost)),
            ("VSS", number(marks.vss, 7)),
        ]
    if optimum.plan is not None:
        stages = check(instance, optimum.plan).stage_costs
        fields.append(("by stage", ", ".join(number(cost, 6) for cost in stages)))
        today = [_named(instance.problem, element) for element in optimum.plan.purchases[0]]
        if len(today) > _SHOWN_PURCHASES:
            more = len(today) - _SHOWN_PURCHASES
            today[_SHOWN_PURCHASES:] = [f"and {more} more; --plan OUT writes them all"]
        first, *rest = today or ["nothing"]
        fields += [("buy today", first), *(("", line) for line in rest)]
    print_fields(fields)


def verify(
    file: File,
    certificate: Annotated[
        Path, Argument(metavar="CERTIFICATE", help="What `kstage solve --certificate` wrote.")
    ],
    format: Format = None,
    json: Json = False,
) -> None:
    """Check a certificate of Z* in exact arithmetic, without the solver.

    The exit status is 1 if it does not prove what it states.

    Example: kstage verify network.stp proof.json
    """
    with working(), progress_bar("Verifying", compiles=False):
        from kstage.instances import load

        instance = load(file, format)
        result = bench.verify(instance, certificate)
    if json:
        print_json(result)
    else:
        verdict = "valid, and optimal" if result.optimal else "valid, with a gap"
        upper = "unknown" if result.upper_bound is None else repr(result.upper_bound)
        print_fields(
            [
                ("instance", describe(instance)),
                ("certificate", verdict if result.valid else f"INVALID: {result.reason}"),
                ("proved", f"Z* within [{result.lower_bound!r}, {upper}]"),
                ("time", f"{result.seconds:.2f} s"),
            ]
        )
    raise Exit(int(not result.valid))

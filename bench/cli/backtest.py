"""`kstage backtest` and `kstage own`."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kstage.bench.cli.evaluate import Today
from kstage.bench.cli.importing import (
    Columns,
    DecimalMark,
    Encoding,
    Headers,
    Periods,
    Quantity,
    read_today,
    refuse_overwriting,
    report_tables,
    table_options,
    widths_of,
)
from kstage.bench.cli.options import File, Format, Json, Seed
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import number, print_json, print_table, progress_bar, working
from kstage.bench.text import at_least, span

if TYPE_CHECKING:
    from kstage.bench import Backtest, Estimate
    from kstage.instances import Instance, Process, TableAccount

_DIGITS = 5


def backtest(
    file: File,
    paths: Annotated[
        str | None,
        Option(metavar="TABLE", help="Plan from these demand paths, not from the tree of FILE."),
    ] = None,
    held_out: Annotated[
        str | None,
        Option(metavar="TABLE", help="Test on each of these paths once, not on drawn ones."),
    ] = None,
    column: Columns = None,
    header: Headers = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    periods: Periods = None,
    quantity: Quantity = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="As in `kstage evaluate`; repeat it. By default solver, polished and boosted.",
        ),
    ] = None,
    today: Today = None,
    runs: Annotated[
        int | None, Option(min=2, metavar="N", help="Draw this many paths; 200 by default.")
    ] = None,
    branching: Annotated[
        str | None,
        Option(metavar="N[,N...]", help="The draws at a node of a sampled tree, or by stage."),
    ] = None,
    replications: Annotated[
        int | None,
        Option(min=2, metavar="N", help="Split the paths into N groups with their own trees."),
    ] = None,
    no_lower_bound: Annotated[
        bool, Option("--no-lower-bound", help="Solve no trees to bound Z*.")
    ] = False,
    time_limit: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Stop each solve then.")
    ] = None,
    budget: Annotated[
        float | None,
        Option(min=0, metavar="SECONDS", help="End the command by then, with the paths done."),
    ] = None,
    seed: Seed = 0,
    format: Format = None,
    json: Json = False,
) -> None:
    """Compare policies on futures that they have not seen.

    Each policy plans on a sampled tree, buys its first stage, observes, and plans again. FILE gives
    the problem, the stages and the inflation. Tables of paths are as in `kstage import`.

    Example: kstage backtest towns.json --paths past.csv --held-out later.csv
    """
    began = time.monotonic()
    with working(), progress_bar("Backtesting") as update:
        from kstage.bench.evaluation.backtesting import DEFAULT_POLICIES, backtest
        from kstage.instances import InputError, TreeProcess, load

        instance = load(file, format)
        widths = None if branching is None else widths_of(branching)
        if branching is not None and "all" in branching.lower():
            raise InputError("--branching: a sampled tree needs a number of draws at each stage")
        reading = table_options(column, header, encoding)
        fixed, reading = read_today(today, instance.problem, reading)
        order = None if periods is None else periods.split(",")
        reading |= {"decimal": decimal, "periods": order, "quantity": quantity}
        has_table_options = any(reading[key] for key in reading if key != "encoding")
        if has_table_options and paths is None and held_out is None:
            raise InputError("the options for tables are for --paths, --held-out and --today")
        if paths is None and held_out is not None and instance.stages > 2:
            raise InputError(
                "--held-out: the inner nodes of a tree do not say which clients are known there, "
                "so no path can be matched to them; give the paths to plan from with --paths"
            )
        process = TreeProcess(instance) if paths is None else _paths(paths, instance, reading)
        futures = None if held_out is None else _paths(held_out, instance, reading)
        if budget is not None:
            budget = max(budget - (time.monotonic() - began), 0.0)
        result = backtest(
            process,
            policy or DEFAULT_POLICIES,
            held_out=futures,
            runs=runs,
            branching=widths,  # type: ignore[arg-type]
            replications=replications,
            today=fixed,
            lower_bound=not no_lower_bound,
            seed=seed,
            time_limit=time_limit,
            budget=budget,
            progress=lambda done, total: update(done, total, f"{done} of {total} paths"),
        )
    if json:
        print_json(result)
        return
    print(f"{result.paths} {'drawn' if held_out is None else 'held-out'} paths", end="")
    print(f" in {result.replications} replications")
    if result.paths_left:
        print(f"The budget ended with {result.paths_left} more to go.")
    if budget is not None and result.time_limit is not None:
        print(f"Each solve had at most {number(result.time_limit, _DIGITS)} s.")
    print()
    _print(result)
    if result.lower_bound is not None:
        print(f"\nZ* is at least {at_least(result.lower_bound, _DIGITS)}, at 97.5% confidence.")
    elif not no_lower_bound:
        cause = "the paths have unequal probabilities"
        print(f"\nZ* has no bound: {cause}{', or the time ran out' * bool(result.paths_left)}.")


def own(
    file: File,
    elements: Annotated[
        str,
        Argument(
            metavar="TABLE",
            help="The column name, or from and to; or a plan, of which the first stage counts.",
        ),
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="Where to write it.")],
    column: Columns = None,
    header: Headers = None,
    encoding: Encoding = None,
    format: Format = None,
    json: Json = False,
) -> None:
    """Write an instance in which what is built already costs nothing.

    The table is read as in `kstage import`. In --column and --header it is called elements.

    Example: kstage own towns.json built.csv --out rest.json
    """
    with working(), progress_bar("Writing", compiles=False):
        from kstage.instances import load, save
        from kstage.instances.owned import with_owned

        refuse_overwriting(out, [str(file), elements])
        instance = load(file, format)
        accounts: list[TableAccount] = []
        reading = table_options(column, header, encoding)
        rest = with_owned(instance, elements, account=accounts.append, **reading)
        save(rest, out)
        saved = number(float((instance.problem.costs - rest.problem.costs).sum()))
    report_tables(out, f"{describe(rest)}, with elements worth {saved} for free", accounts, json)


def _paths(table: str, instance: Instance, reading: dict[str, Any]) -> Process:
    from kstage.instances import InputError, load_paths

    tree = instance.tree
    factors = [set(tree.inflation[tree.depth == depth]) for depth in range(1, tree.stages)]
    if tree.costs or not factors or any(len(each) > 1 for each in factors):
        raise InputError(
            f"{table}: paths take their prices from the instance, which must have two stages or "
            "more, and one inflation for each; `kstage import --scenarios` writes such a one"
        )
    if tree.quantities and reading["quantity"] is None:
        raise InputError(
            f"{table}: the instance has quantities by scenario, so its paths need them too; "
            "name their column with --quantity"
        )
    inflation = [each.pop() for each in factors]
    return load_paths(table, instance.problem, inflation=inflation, stages=tree.stages, **reading)


def _print(result: Backtest) -> None:
    first = next(iter(result.costs))
    rows = [["policy", "cost", "95% interval", f"over {first}", "95% interval", "gap to Z*"]]
    for name, cost in result.costs.items():
        gap = span(*result.gaps[name], _DIGITS - 1) if result.gaps else ""
        rows.append([name, *_cells(cost), *_cells(result.differences.get(name)), gap])
    filled = [each for each in zip(*rows, strict=True) if any(each[1:])]
    headings, *rows = map(list, zip(*filled, strict=True))
    print_table(headings, rows, "<" * len(headings))


def _cells(estimate: Estimate | None) -> list[str]:
    if estimate is None:
        return ["", ""]
    return [number(estimate.mean, _DIGITS), span(*estimate.ci, _DIGITS - 1)]

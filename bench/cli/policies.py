"""The commands that measure policies on one instance: `evaluate` and `backtest`."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from kstage import bench
from kstage.bench.cli.options import (
    Algorithm,
    Exact,
    File,
    Format,
    Json,
    PolicyName,
    Runs,
    Seed,
    choice,
    count,
    seconds,
)
from kstage.bench.cli.solve import describe
from kstage.bench.cli.tables import (
    Columns,
    DecimalMark,
    Encoding,
    Headers,
    Periods,
    Quantity,
    read_today,
    table_options,
    widths_of,
)
from kstage.bench.cli.terminal import (
    number,
    print_fields,
    print_json,
    print_table,
    progress_bar,
    working,
)
from kstage.bench.text import at_least, span

if TYPE_CHECKING:
    from kstage.bench import Backtest, Estimate, Evaluation
    from kstage.instances import Instance, Process

Today = Annotated[
    str | None,
    Option(metavar="FILE", help="Fix today's purchases: a plan's first stage, or a table of them."),
]
#: The significant digits of a backtest's figures.
_DIGITS = 5


def evaluate(
    file: File,
    policy: PolicyName = "boosted",
    runs: Runs = None,
    exact: Exact = False,
    seed: Seed = 0,
    no_optimum: Annotated[
        bool, Option("--no-optimum", help="Do not prove Z*; bound it by Lemma 1.")
    ] = False,
    time_limit: Annotated[
        float | None,
        seconds("Stop the proof of Z* then. A heuristic that asks for a time limit gets it too."),
    ] = None,
    timeout: Annotated[float, seconds("End a run of an exec: program then.")] = 600,
    algorithm: Algorithm = None,
    today: Today = None,
    column: Columns = None,
    header: Headers = None,
    encoding: Encoding = None,
    format: Format = None,
    json: Json = False,
) -> None:
    """Measure a policy against Z*, and judge its guarantee.

    Example: kstage evaluate small.json --policy polished --time-limit 60
    """
    with working(), progress_bar("Evaluating") as update:
        from kstage.instances import InputError, load

        def show(done: int, total: int) -> None:
            if done < total:
                update(done, total, f"{done} of {total} runs")
            else:
                update(0, None, "bounding Z*")

        instance = load(file, format)
        fixed, unused = read_today(today, instance.problem, table_options(column, header, encoding))
        if unused["columns"] or unused["headers"]:
            raise InputError("--column and --header are for the table of --today, called elements")
        result = bench.evaluate(
            instance,
            policy,
            runs=runs,
            exact=exact or None,
            seed=seed,
            optimum=not no_optimum,
            time_limit=time_limit,
            timeout=timeout,
            algorithm=algorithm,
            today=fixed,
            progress=show,
        )
    if json:
        print_json(result)
    else:
        print_fields([("instance", describe(instance)), *_fields(result)])
    raise Exit(int(result.verdict == "violated"))


def _fields(result: Evaluation) -> list[tuple[str, object]]:
    cost = f"{number(result.mean)} (exact)"
    ratio = number(result.ratio, 6)
    if not result.exact:
        interval = f"95% interval {span(*result.ci, 6)}"
        cost = f"{number(result.mean, 6)}, {interval} from {result.runs} runs"
        ratio += f", 95% interval {span(*result.ratio_bracket, 4)}"
    optimum = number(result.optimum)
    if result.optimum is None:
        basis = "; the low end is Lemma 1's, at 95% confidence" * result.statistical
        optimum = f"not proved, within {span(*result.optimum_bracket, 6)}{basis}"
        ratio = f"within {span(*result.ratio_bracket, 4)}"
    elif result.ratio is None:
        ratio = "infinite"
    bound = "none" if result.bound is None else number(result.bound, 6)
    return [
        ("policy", result.policy),
        ("sees", "one node at a time" if result.sees == "node" else "the whole tree"),
        ("draws", None if result.draws is None else number(result.draws, 6)),
        ("cost", cost),
        ("by stage", ", ".join(number(cost, 6) for cost in result.stage_costs)),
        ("Z*", optimum),
        ("ratio", ratio),
        ("bound", f"{bound} ({result.reason})"),
        ("improved bound", result.improved_bound and number(result.improved_bound, 6)),
        ("verdict", result.verdict.value),
    ]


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
        choice("As in `kstage evaluate`; repeat it. By default solver, polished and boosted."),
    ] = None,
    today: Today = None,
    runs: Annotated[int | None, count("Draw this many paths; 200 by default.", least=2)] = None,
    branching: Annotated[
        str | None,
        Option(metavar="N[,N...]", help="The draws at a node of a sampled tree, or by stage."),
    ] = None,
    replications: Annotated[
        int | None, count("Split the paths into N groups with their own trees.", least=2)
    ] = None,
    no_lower_bound: Annotated[
        bool, Option("--no-lower-bound", help="Solve no trees to bound Z*.")
    ] = False,
    time_limit: Annotated[float | None, seconds("Stop each solve then.")] = None,
    budget: Annotated[
        float | None, seconds("End the command by then, with the paths done.")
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
    _print_costs(result)
    if result.lower_bound is not None:
        print(f"\nZ* is at least {at_least(result.lower_bound, _DIGITS)}, at 97.5% confidence.")
    elif not no_lower_bound:
        cause = "the paths have unequal probabilities"
        print(f"\nZ* has no bound: {cause}{', or the time ran out' * bool(result.paths_left)}.")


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


def _print_costs(result: Backtest) -> None:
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

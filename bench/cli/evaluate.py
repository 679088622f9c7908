"""`kstage evaluate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from kstage.bench.cli.importing import Columns, Encoding, Headers, read_today, table_options
from kstage.bench.cli.options import Algorithm, File, Format, Json, PolicyName, Seed
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import number, print_fields, print_json, progress_bar, working
from kstage.bench.text import span

if TYPE_CHECKING:
    from kstage.bench import Evaluation

Today = Annotated[
    str | None,
    Option(metavar="FILE", help="Fix today's purchases: a plan's first stage, or a table of them."),
]


def evaluate(
    file: File,
    policy: PolicyName = "boosted",
    runs: Annotated[int | None, Option(min=1, metavar="N", help="Sample this many runs.")] = None,
    exact: Annotated[
        bool, Option("--exact", help="Do not sample. The default where it is cheap.")
    ] = False,
    seed: Seed = 0,
    no_optimum: Annotated[
        bool, Option("--no-optimum", help="Do not prove Z*; bound it by Lemma 1.")
    ] = False,
    time_limit: Annotated[
        float | None,
        Option(
            min=0,
            metavar="SECONDS",
            help="Stop the proof of Z* then. A heuristic that asks for a time limit gets it too.",
        ),
    ] = None,
    timeout: Annotated[
        float, Option(min=0, metavar="SECONDS", help="End a run of an exec: program then.")
    ] = 600,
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
        from kstage import bench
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

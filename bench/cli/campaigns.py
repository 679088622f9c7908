"""The commands for campaigns: `run` and `compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from kstage import bench
from kstage.bench.cli.options import (
    POLICY_HELP,
    Algorithm,
    Exact,
    Format,
    Json,
    Runs,
    choice,
    seconds,
)
from kstage.bench.cli.terminal import console, print_json, progress_bar, working
from kstage.bench.text import counted, one_line


def run(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE",
            help="Instances, folders, TOML suites, the built-in suites default and hard, or "
            "library:TIER, with filters as in library:medium,vertex-cover,k3.",
        ),
    ] = None,
    suite: Annotated[list[str] | None, choice("A built-in suite: default or hard.")] = None,
    policy: Annotated[
        list[str] | None,
        choice(
            f"May be repeated: all, {POLICY_HELP} name[a=1,2] is a sweep, and LABEL=... "
            "names the row."
        ),
    ] = None,
    out: Annotated[
        Path, Option("--out", "-o", metavar="DIR", help="For the store and the report.")
    ] = Path("results"),
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", min=1, metavar="N", help="Jobs at a time; by default, one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    runs: Runs = None,
    exact: Exact = False,
    seed: Annotated[
        list[int] | None, Option(min=0, metavar="S", help="May be repeated; 0 by default.")
    ] = None,
    time_limit: Annotated[
        float | None, seconds("For each proof, and policies that ask: 60 by default, or inf.")
    ] = None,
    timeout: Annotated[
        float | None, seconds("A job fails after this: 600 by default, or inf.")
    ] = None,
    algorithm: Algorithm = None,
    yardsticks: Annotated[
        bool | None,
        Option(
            "--yardsticks/--no-yardsticks",
            help="The LP bound, EVPI and VSS: by default computed, except in a contest.",
        ),
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Take nothing from the store, and no recorded Z*.")
    ] = False,
    table: Annotated[
        bool, Option("--table", help="Print every result, however many there are.")
    ] = False,
    format: Format = None,
    json: Json = False,
) -> None:
    """Compare policies with Z* on many instances, and write a report.

    Example: kstage run data/ --policy polished --policy own.py:heuristic --out results
    """
    with working(), progress_bar("Running") as update:
        from kstage.bench.report.screen import lines

        campaign = bench.run(
            sources or None,
            suites=suite or (),
            policies=policy or None,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            runs=runs,
            exact=exact or None,
            seeds=seed or None,
            time_limit=time_limit,
            timeout=timeout,
            algorithm=algorithm,
            yardsticks=yardsticks,
            format=format,
            fresh=fresh,
            progress=lambda done, total, note: update(done, total, f"{done}/{total} jobs, {note}"),
        )
    if json:
        print_json(vars(campaign) | {"report": str(campaign.report), "csv": str(campaign.csv)})
    else:
        terminal = console()
        for line in lines(campaign, terminal.width, every_result=table):
            terminal.print(line, soft_wrap=True)
    raise Exit(int(not campaign.ok))


def compare(
    old: Annotated[Path, Argument(metavar="OLD", help="The folder of the earlier results.")],
    new: Annotated[Path, Argument(metavar="NEW", help="The folder of the later results.")],
    cost_percent: Annotated[
        float, Option(min=0, metavar="PERCENT", help="How much a cost may rise.")
    ] = 0.5,
    time_factor: Annotated[
        float,
        Option(min=1, metavar="FACTOR", help="How many times longer a plan may take, or inf."),
    ] = 1.5,
    min_seconds: Annotated[float, seconds("Ignore a change in time up to this.")] = 0.1,
    json: Json = False,
) -> None:
    """Show what got worse or better between two runs. Exits with 1 on a regression.

    Example: kstage compare results-main results-mine --cost-percent 1
    """
    with working(), progress_bar("Comparing", compiles=False):
        found = bench.compare(
            old, new, cost_percent=cost_percent, time_factor=time_factor, min_seconds=min_seconds
        )
    if json:
        print_json(found)
        raise Exit(int(not found.ok))
    seeded = len({each.seed for each in found.differences}) > 1
    for each in found.differences:
        if each.verdict != "unchanged":
            subject = f"{each.instance}, {each.policy}" + f", seed {each.seed}" * seeded
            print(one_line(f"{each.verdict}: {subject}: {each.detail}"))
    if found.untimed:
        results = counted(found.untimed, "result")
        print(f"Times were not judged for {results}: they are not known to be from one machine.")
    counts = ["regressed", "improved", "unchanged", "missing", "added"]
    if found.inconclusive:
        print("To decide the inconclusive results, raise --runs or add seeds, on a quiet machine.")
        counts.insert(3, "inconclusive")
    print(", ".join(f"{getattr(found, each):,} {each}" for each in counts) + ".")
    raise Exit(int(not found.ok))

"""`kstage run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from kstage.bench.cli.options import POLICY_HELP, Algorithm, Format, Json
from kstage.bench.cli.terminal import console, print_json, progress_bar, working


def run(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE",
            help="Instances, folders, TOML suites, the built-in suites default and hard, or "
            "library:TIER, with filters as in library:medium,vertex-cover,k3.",
        ),
    ] = None,
    suite: Annotated[
        list[str] | None, Option(metavar="NAME", help="A built-in suite: default or hard.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"May be repeated: all, {POLICY_HELP} name[a=1,2] is a sweep, and LABEL=... "
            "names the row.",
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
    runs: Annotated[int | None, Option(min=1, metavar="N", help="Sample this many runs.")] = None,
    exact: Annotated[
        bool, Option("--exact", help="Do not sample. The default where it is cheap.")
    ] = False,
    seed: Annotated[
        list[int] | None, Option(min=0, metavar="S", help="May be repeated; 0 by default.")
    ] = None,
    time_limit: Annotated[
        float | None,
        Option(
            min=0,
            metavar="SECONDS",
            help="For each proof, and policies that ask: 60 by default, or inf.",
        ),
    ] = None,
    timeout: Annotated[
        float | None,
        Option(min=0, metavar="SECONDS", help="A job fails after this: 600 by default, or inf."),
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
        from kstage import bench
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

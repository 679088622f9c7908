"""`kstage compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from kstage.bench.cli.options import Json
from kstage.bench.cli.terminal import print_json, progress_bar, working
from kstage.bench.text import counted, one_line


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
    min_seconds: Annotated[
        float, Option(min=0, metavar="SECONDS", help="Ignore a change in time up to this.")
    ] = 0.1,
    json: Json = False,
) -> None:
    """Show what got worse or better between two runs. Exits with 1 on a regression.

    Example: kstage compare results-main results-mine --cost-percent 1
    """
    with working(), progress_bar("Comparing", compiles=False):
        from kstage import bench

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
    print(", ".join(f"{getattr(found, count):,} {count}" for count in counts) + ".")
    raise Exit(int(not found.ok))

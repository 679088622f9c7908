"""`kstage hunt`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from kstage.bench.cli.options import Algorithm, Json, PolicyName, Seed
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import (
    number,
    print_fields,
    print_json,
    progress_bar,
    working,
)
from kstage.bench.text import span

if TYPE_CHECKING:
    from kstage.bench import Hunt


def hunt(
    problem: Annotated[
        str,
        Argument(
            metavar="PROBLEM",
            help="steiner-tree, facility-location, vertex-cover, or your own as file.py:Class.",
        ),
    ],
    stages: Annotated[int, Option("--stages", "-k", metavar="K", help="The number of stages.")],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="Where to save the worst.")],
    policy: PolicyName = "boosted",
    seconds: Annotated[
        float | None,
        Option(metavar="SECONDS", help="How long to search and shrink; 60 by default."),
    ] = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="Try this many candidates instead: repeatable.")
    ] = None,
    seed: Seed = 0,
    algorithm: Algorithm = None,
    json: Json = False,
) -> None:
    """Search for the instance on which a policy's ratio is highest.

    Example: kstage hunt steiner-tree --stages 3 --seconds 20 --out worst.json
    """
    with working(), progress_bar("Hunting") as update:
        from kstage import bench
        from kstage.bench.hunting.scoring import HuntError
        from kstage.instances import InputError, PolicyError, save
        from kstage.instances.formats.native import require_file_format
        from kstage.instances.problems.catalog import problem_class

        if seconds is not None and steps is not None:
            raise InputError("steps: give either --seconds or --steps")
        _require_writable(out)
        require_file_format(problem_class(problem))
        try:
            result = bench.hunt(
                problem,
                stages,
                policy,
                seconds=60 if seconds is None else seconds,
                seed=seed,
                algorithm=algorithm,
                steps=steps,
                progress=lambda done, best: update(done, 1, f"ratio {best:.4g}"),
            )
        except HuntError as error:
            save(error.instance, out)
            raise PolicyError(f"{error}; the instance is saved in {out}") from None
        save(result.instance, out)
    _print(result, out, json)
    raise Exit(130 if result.interrupted else int(result.verdict == "violated"))


def _require_writable(path: Path) -> None:
    """Fail now rather than after the search: begin to write the file, and give that up."""
    from contextlib import suppress

    from kstage.instances.support.output import atomic_path

    class GivenUp(Exception):
        pass

    with suppress(GivenUp), atomic_path(path):
        raise GivenUp


def _print(result: Hunt, out: Path, json: bool) -> None:
    if json:
        search = {"steps": result.steps, "seconds": result.seconds, "file": str(out)}
        print_json(vars(result.evaluation) | search | {"interrupted": result.interrupted})
        return
    found, basis = result.evaluation, "exact"
    if not found.exact:
        interval = span(*found.ratio_bracket, 4)
        basis = f"sampled anew from {found.runs} runs, 95% interval {interval}"
    bound = "none" if found.bound is None else number(found.bound, 6)
    search_line = f"{result.steps} candidates in {result.seconds:.1f} s"
    print_fields(
        [
            ("instance", describe(result.instance)),
            ("policy", found.policy),
            ("ratio", f"{number(result.ratio, 6)} ({basis})"),
            ("bound", f"{bound} ({found.reason})"),
            ("verdict", found.verdict.value),
            ("search", search_line + ", then interrupted" * result.interrupted),
            ("saved in", out),
        ]
    )

"""`kstage hunt`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from kstage.bench.cli.audit import witness_fields
from kstage.bench.cli.options import Algorithm, Json, PolicyName, Seed
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import number, print_fields, print_json, progress_bar, working
from kstage.bench.text import span

if TYPE_CHECKING:
    from kstage.bench import Evaluation, Hunt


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
    claim: Annotated[
        str | None,
        Option(metavar="NAME", help="Hunt this claim of `kstage audit`, such as c-strictness."),
    ] = None,
    feature: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Give the instances node-costs, final-connections or quantities; repeat it.",
        ),
    ] = None,
) -> None:
    """Search for the instance on which a policy's ratio, or a claim's value, is highest.

    Example: kstage hunt steiner-tree --stages 3 --seconds 20 --out worst.json
    """
    with working(), progress_bar("Hunting") as update:
        from kstage import bench
        from kstage.bench.hunting.objectives import HuntError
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
                claim=claim,
                features=feature or (),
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
    finding, evaluation = result.finding, result.evaluation
    if json:
        search = {"steps": result.steps, "seconds": result.seconds, "file": str(out)}
        outcome = {"verdict": result.verdict, "interrupted": result.interrupted}
        print_json(vars(finding or evaluation) | search | outcome)
        return
    fields: list[tuple[str, object]] = [("instance", describe(result.instance))]
    if evaluation is not None:
        fields += _policy_fields(evaluation)
    if finding is not None:
        limit = number(finding.limit, 6) if finding.claimed else f"none ({finding.reason})"
        fields += [("claim", finding.name), ("worst", number(finding.worst, 6))]
        if finding.witness is not None:
            fields += witness_fields(result.instance, finding, finding.witness)
        fields.append(("limit", limit))
    search_line = f"{result.steps} candidates in {result.seconds:.1f} s"
    search_line += ", then interrupted" * result.interrupted
    print_fields([*fields, ("verdict", result.verdict), ("search", search_line), ("saved in", out)])


def _policy_fields(found: Evaluation) -> list[tuple[str, object]]:
    basis = "exact"
    if not found.exact:
        interval = span(*found.ratio_bracket, 4)
        basis = f"sampled anew from {found.runs} runs, 95% interval {interval}"
    bound = "none" if found.bound is None else number(found.bound, 6)
    return [
        ("policy", found.policy),
        ("ratio", f"{number(found.ratio, 6)} ({basis})"),
        ("bound", f"{bound} ({found.reason})"),
        ("improved bound", found.improved_bound and number(found.improved_bound, 6)),
    ]

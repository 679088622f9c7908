"""The commands that check and write files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from kstage.bench.cli.options import File, Format, Json, Seed
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import number, plain, print_fields, print_json, working


def check(
    file: File,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A plan, as `solve --plan` writes it.")],
    format: Format = None,
    json: Json = False,
) -> None:
    """Test that a plan is feasible, and price it."""
    with working():
        from kstage import instances

        instance = instances.load(file, format)
        result = instances.check(instance, instances.load_plan(plan, instance))
    if json:
        print_json(result)
    else:
        print_fields(
            [
                ("feasible", "yes" if result.feasible else f"no: {result.fault}"),
                ("cost", number(result.cost)),
                ("by stage", ", ".join(number(cost, 6) for cost in result.stage_costs)),
            ]
        )
    raise Exit(int(not result.feasible))


def generate(
    source: Annotated[
        str,
        Argument(
            metavar="PROBLEM|FILE",
            help="steiner-tree, facility-location or vertex-cover; or a one-stage file to lift.",
        ),
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="Where to write it.")],
    family: Annotated[str | None, Option(help="random (the default), geometric or grid.")] = None,
    size: Annotated[int | None, Option(help="Vertices or clients; 20 by default.")] = None,
    stages: Annotated[int, Option("--stages", "-k", help="The number of stages.")] = 3,
    branching: Annotated[int, Option(help="Children of each inner node.")] = 3,
    inflation: Annotated[float, Option(help="The growth of prices in one stage.")] = 2.0,
    seed: Seed = 0,
    format: Format = None,
    json: Json = False,
) -> None:
    """Write a random instance, or lift a one-stage file to k stages."""
    with working():
        from kstage import instances

        if not Path(source).is_file() and not Path(source).suffix:
            instance = instances.generate(
                source,
                family="random" if family is None else family,
                size=20 if size is None else size,
                stages=stages,
                branching=branching,
                inflation=inflation,
                seed=seed,
            )
        elif family is not None or size is not None:
            raise instances.InputError(f"{source}: a file sets its own --family and --size")
        else:
            instance = instances.lift(
                instances.load(source, format),
                stages=stages,
                branching=branching,
                inflation=inflation,
                seed=seed,
            )
        instances.save(instance, out)
    _report_file(out, describe(instance), json)


def export(
    file: File,
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="A name in .mps or .lp.")],
    format: Format = None,
    json: Json = False,
) -> None:
    """Write the scenario-tree MIP for another solver."""
    with working():
        from kstage import instances, solvers

        instance = instances.load(file, format)
        solvers.export(instance, out)
    _report_file(out, f"the model of {describe(instance)}", json)


def _report_file(path: Path, content: str, json: bool) -> None:
    if json:
        print_json({"file": str(path)})
    else:
        print(plain(f"wrote {path}: {content}"))

"""The commands that check and write files."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from kstage.bench.cli.options import (
    File,
    Format,
    Json,
    Out,
    Seed,
    choice,
    count,
    instance_file,
)
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import number, plain, print_fields, print_json, progress_bar, working


def check(
    file: File,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A plan, as `solve --plan` writes it.")],
    format: Format = None,
    json: Json = False,
) -> None:
    """Test that a plan is feasible, and price it.

    Example: kstage check roads.json plan.json
    """
    with working(), progress_bar("Checking"):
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
            help="steiner-tree, facility-location, vertex-cover or file.py:Class; "
            "or a one-stage file or a graph to lift.",
        ),
    ],
    out: Out,
    family: Annotated[str | None, choice("random (the default), geometric or grid.")] = None,
    size: Annotated[int | None, count("Vertices or clients; 20 by default.")] = None,
    stages: Annotated[int, Option("--stages", "-k", metavar="K", help="The number of stages.")] = 3,
    branching: Annotated[int, count("Children of each inner node.")] = 3,
    inflation: Annotated[
        float, Option(metavar="X", help="The growth of prices in one stage.")
    ] = 2.0,
    seed: Seed = 0,
    format: Format = None,
    json: Json = False,
    problem: Annotated[
        str | None, choice("The problem to pose on an edge list or a matrix.")
    ] = None,
) -> None:
    """Write a random instance, or lift a one-stage file to k stages.

    Example: kstage generate steiner-tree --size 30 --stages 3 --out roads.json
    """
    with working(), progress_bar("Generating"):
        from kstage import instances

        tree: dict[str, Any] = {"stages": stages, "branching": branching, "inflation": inflation}
        path = instance_file(Path(source))
        is_file = path.exists() and not path.is_dir()
        if not is_file and (":" in path.name or not path.suffix):
            if problem is not None:
                raise instances.InputError("--problem: this is for a file that holds a graph")
            family = "random" if family is None else family
            size = 20 if size is None else size
            instance = instances.generate(source, family=family, size=size, seed=seed, **tree)
        elif family is not None or size is not None:
            raise instances.InputError(f"{source}: a file sets its own --family and --size")
        else:
            warnings.filterwarnings("ignore", ".*`kstage generate` lifts them")
            load = instances.load if problem is None else instances.load_graph
            instance = instances.lift(load(path, format), problem=problem, seed=seed, **tree)
        instances.save(instance, out)
    report_file(out, describe(instance), json)


def export(
    file: File,
    out: Annotated[
        Path,
        Option(
            "--out", "-o", metavar="FILE", help="A name in .mps, .lp or, for two stages, .smps."
        ),
    ],
    format: Format = None,
    json: Json = False,
) -> None:
    """Write the scenario-tree MIP for another solver.

    Example: kstage export roads.json --out roads.mps
    """
    with working(), progress_bar("Exporting"):
        from kstage import instances, solvers

        instance = instances.load(file, format)
        solvers.export(instance, out)
    report_file(out, f"the model of {describe(instance)}", json)


def report_file(path: Path, content: str, json: bool) -> None:
    if json:
        print_json({"file": str(path)})
    else:
        print(plain(f"wrote {path}: {content}"))

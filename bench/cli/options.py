"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from kstage.bench.cli.terminal import working


def instance_file(argument: Path) -> Path:
    """The file that an argument means: itself, or the library's file for `library:NAME`."""
    if not str(argument).startswith("library:") or argument.exists():
        return argument
    with working():
        from kstage.instances import InputError, library_entries

        first, *others = library_entries(str(argument))
        if others:
            raise InputError(
                f"{argument}: this is {len(others) + 1} instances; "
                f"name one, as in library:{first.name}"
            )
        return first.path


def json_file(path: Path | None) -> Path | None:
    """Refuse, before the work, a name that promises another format than JSON."""
    if path is not None:
        with working():
            from kstage.instances.support.output import check_ending

            check_ending(path, "this", ".json")
    return path


def seconds(help: str) -> Any:
    return Option(min=0, metavar="SECONDS", help=help)


def count(help: str, least: int | None = None) -> Any:
    return Option(min=least, metavar="N", help=help)


def choice(help: str) -> Any:
    return Option(metavar="NAME", help=help)


Out = Annotated[
    Path, Option("--out", "-o", metavar="FILE", callback=json_file, help="Where to write it.")
]
File = Annotated[
    Path,
    Argument(
        metavar="FILE",
        callback=instance_file,
        help="An instance, in any readable format, or library:NAME.",
    ),
]
Format = Annotated[
    str | None,
    choice(
        "kstage, stp, vienna, orlib, holmberg, avella, ufllib, dimacs, metis, mtx, matrix, "
        "edges or counted-edges. By default the content tells."
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The same seed gives the same result.")]
Runs = Annotated[int | None, count("Sample this many runs.", least=1)]
Exact = Annotated[bool, Option("--exact", help="Do not sample. The default where it is cheap.")]
POLICY_HELP = (
    "boosted, boosted-ordered, boosted-floor, boosted-mean, boosted-exact, polished, defer, "
    "upfront, rolling, lp-round, lp-threshold, primal-dual or solver; or your own, as "
    "file.py:name, module:name, plans:FOLDER or 'exec:COMMAND {instance} {plan}', perhaps with "
    "{progress}. Parameters go in brackets, as in boosted[draws=100], boosted[merge=2] or "
    "polished[time_limit=2,seed=3]."
)
PolicyName = Annotated[str, choice(POLICY_HELP)]
Algorithm = Annotated[
    str | None, choice("Your cost-sharing algorithm, as module:Class or file.py:Class.")
]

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
    Option(
        metavar="NAME",
        help="kstage, stp, vienna, orlib, holmberg, avella, ufllib, dimacs, metis, mtx, matrix, "
        "edges or counted-edges. By default the content tells.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The same seed gives the same result.")]
TimeLimit = Annotated[
    float | None,
    Option(min=0, metavar="SECONDS", help="Stop the proof of Z* then, and give a bracket."),
]
POLICY_HELP = (
    "boosted, boosted-ordered, boosted-floor, boosted-mean, boosted-exact, polished, defer, "
    "upfront, rolling, lp-round, lp-threshold, primal-dual or solver; or your own, as "
    "file.py:name, module:name, plans:FOLDER or 'exec:COMMAND {instance} {plan}', perhaps with "
    "{progress}. Parameters go in brackets, as in boosted[draws=100], boosted[merge=2] or "
    "polished[time_limit=2,seed=3]."
)
PolicyName = Annotated[str, Option(metavar="NAME", help=POLICY_HELP)]
Algorithm = Annotated[
    str | None,
    Option(metavar="NAME", help="Your cost-sharing algorithm, as module:Class or file.py:Class."),
]
Columns = Annotated[
    list[str] | None,
    Option(
        metavar="TABLE.ROLE=TITLE",
        help="The column that has a role, as in 'sites.cost=Fixed Cost ($)'; repeat it. "
        "With no title, the table has no such column.",
    ),
]
Quantity = Annotated[
    str | None,
    Option(
        metavar="TITLE",
        help="In facility location, the column that multiplies a client's cost of service.",
    ),
]
Periods = Annotated[
    str | None,
    Option(
        metavar="TODAY,NEXT,...",
        help="The years, dates or labels of the column stage, in order and with today's first.",
    ),
]


def table_options(
    columns: list[str] | None, periods: str | None, quantity: str | None
) -> dict[str, Any]:
    """These options as the arguments of `import_tables` and `load_paths`."""
    from kstage.instances import InputError

    titles: dict[str, str] = {}
    for text in columns or ():
        key, sign, title = text.partition("=")
        if not sign:
            raise InputError(f"--column {text}: expected TABLE.ROLE=TITLE, as in sites.cost=Rent")
        if titles.setdefault(key.strip().lower(), title) != title:
            raise InputError(f"--column {key}: it is given twice")
    order = None if periods is None else periods.split(",")
    return {"columns": titles, "periods": order, "quantity": quantity}

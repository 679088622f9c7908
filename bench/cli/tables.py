"""The commands `import` and `own`, and the options of every command that reads tables."""

from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kstage.bench.cli.files import report_file
from kstage.bench.cli.options import (
    File,
    Format,
    Json,
    Out,
    Seed,
    choice,
    count,
)
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import number, plain, print_json, progress_bar, working

if TYPE_CHECKING:
    from kstage.instances import Instance, Problem, TableAccount

_DEFAULT_INFLATION = 2.0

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
Headers = Annotated[
    list[str] | None,
    Option(
        metavar="TABLE=ROW",
        help="The line or sheet row that has the titles, as in edges=5; repeat it. With 0 there "
        "are none, and columns are named by letter: --column 'edges.cost=column C'.",
    ),
]
Encoding = Annotated[str | None, choice("The code page of tables that are not Unicode.")]
DecimalMark = Annotated[
    str | None, Option(metavar="MARK", help="The decimal mark, where numbers leave it open.")
]


def _table(columns: str) -> Any:
    return Option(metavar="FILE", help=columns)


def import_(
    problem: Annotated[
        str, Argument(metavar="PROBLEM", help="steiner-tree, facility-location or vertex-cover.")
    ],
    out: Out,
    edges: Annotated[str | None, _table("from, to and, except in vertex cover, cost.")] = None,
    vertices: Annotated[
        str | None, _table("vertex, coordinates and, in vertex cover, cost.")
    ] = None,
    sites: Annotated[str | None, _table("site, its opening cost, and coordinates.")] = None,
    customers: Annotated[str | None, _table("customer and coordinates.")] = None,
    distances: Annotated[
        str | None, _table("customer, site and cost, or a matrix, in place of coordinates.")
    ] = None,
    scenarios: Annotated[
        str | None, _table("scenario and client; optionally probability and stage.")
    ] = None,
    column: Columns = None,
    header: Headers = None,
    quantity: Quantity = None,
    periods: Periods = None,
    root: Annotated[str | None, choice("The root of a Steiner tree.")] = None,
    inflation: Annotated[
        list[float] | None,
        Option(
            metavar="X",
            help="The growth of prices in one stage; 2 by default. Repeat it for each later stage.",
        ),
    ] = None,
    branching: Annotated[
        str | None,
        Option(
            metavar="N[,N...]",
            help="Reduce the scenarios to so many children a node, or by stage, as in 4,3,all.",
        ),
    ] = None,
    neighbours: Annotated[
        int | None, count("Give each history the futures of its N nearest paths.", least=2)
    ] = None,
    rate: Annotated[
        float | None,
        Option(metavar="X", help="A factor on edges and connections, such as the price of a km."),
    ] = None,
    site_cost: Annotated[
        float | None, Option(metavar="X", help="One opening cost for all sites.")
    ] = None,
    connections: Annotated[
        str | None, Option(metavar="WHEN", help="inflated (the default), or final.")
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Build an instance from tables: CSV, TSV or XLSX.

    The options name the roles in each table, and --column gives a role to any title. Coordinates
    are x and y, or latitude and longitude. The command shows what it made of each table.
    A sheet of a workbook is found by its name or its columns, or given as FILE:SHEET.

    Example: kstage import steiner-tree --edges roads.csv --scenarios demand.csv --root A -o a.json
    """
    with working(), progress_bar("Importing"):
        from kstage import instances
        from kstage.instances.formats.text import plain_stem

        _refuse_overwriting(out, [edges, vertices, sites, customers, distances, scenarios])
        factors = inflation or [_DEFAULT_INFLATION]
        accounts: list[instances.TableAccount] = []
        instance = instances.import_tables(
            problem,
            edges=edges,
            vertices=vertices,
            sites=sites,
            customers=customers,
            distances=distances,
            scenarios=scenarios,
            root=root,
            rate=rate,
            site_cost=site_cost,
            connections=connections,
            inflation=factors[0] if len(factors) == 1 else factors,
            branching=None if branching is None else widths_of(branching),
            neighbours=neighbours,
            seed=seed,
            name=plain_stem(out),
            decimal=decimal,
            quantity=quantity,
            periods=None if periods is None else periods.split(","),
            account=accounts.append,
            **table_options(column, header, encoding),
        )
        instances.save(instance, out)
        _warn_of_size(instance, out)
    growth = f", inflation {', '.join(f'{factor:g}' for factor in factors)}" if scenarios else ""
    _report_tables(out, describe(instance) + growth, accounts, json)


def own(
    file: File,
    elements: Annotated[
        str,
        Argument(
            metavar="TABLE",
            help="The column name, or from and to; or a plan, of which the first stage counts.",
        ),
    ],
    out: Annotated[Path, Option("--out", "-o", metavar="FILE", help="Where to write it.")],
    column: Columns = None,
    header: Headers = None,
    encoding: Encoding = None,
    format: Format = None,
    json: Json = False,
) -> None:
    """Write an instance in which what is built already costs nothing.

    The table is read as in `kstage import`. In --column and --header it is called elements.

    Example: kstage own towns.json built.csv --out rest.json
    """
    with working(), progress_bar("Writing", compiles=False):
        from kstage.instances import load, save
        from kstage.instances.owned import with_owned

        _refuse_overwriting(out, [str(file), elements])
        instance = load(file, format)
        accounts: list[TableAccount] = []
        reading = table_options(column, header, encoding)
        rest = with_owned(instance, elements, account=accounts.append, **reading)
        save(rest, out)
        saved = number(float((instance.problem.costs - rest.problem.costs).sum()))
    _report_tables(out, f"{describe(rest)}, with elements worth {saved} for free", accounts, json)


def _report_tables(out: Path, content: str, accounts: list["TableAccount"], json: bool) -> None:
    """Show what was made of each table, and the file that was written."""
    if json:
        print_json({"file": str(out), "tables": accounts})
        return
    for account in accounts:
        print(*map(plain, str(account).split("\n")), sep="\n")
    report_file(out, content, json)


def table_options(
    columns: list[str] | None, headers: list[str] | None, encoding: str | None
) -> dict[str, Any]:
    """These options as the arguments of `import_tables`, `load_paths` and `with_owned`."""
    rows = _pairs(headers, "--header", "TABLE=ROW, as in edges=5")
    return {
        "columns": _pairs(columns, "--column", "TABLE.ROLE=TITLE, as in sites.cost=Rent"),
        "headers": {key: int(row) if row.strip().isdecimal() else row for key, row in rows.items()},
        "encoding": encoding,
    }


def _pairs(texts: list[str] | None, option: str, shape: str) -> dict[str, str]:
    from kstage.instances import InputError

    pairs: dict[str, str] = {}
    for text in texts or ():
        key, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"{option} {text}: expected {shape}")
        if pairs.setdefault(key.strip().lower(), value) != value:
            raise InputError(f"{option} {key}: it is given twice")
    return pairs


def read_today(
    file: str | None, problem: "Problem", options: dict[str, Any]
) -> tuple[list[Any] | None, dict[str, Any]]:
    """The names of the elements of --today, and the `table_options` that are for other tables."""
    from kstage.instances.owned import as_elements

    if file is None:
        return None, options
    own, others = dict(options), dict(options)
    for option in "columns", "headers":
        given = options[option]
        own[option] = {key: given[key] for key in given if key.partition(".")[0] == "elements"}
        others[option] = {key: given[key] for key in given if key not in own[option]}
    return list(compress(problem.elements, as_elements(file, problem, "today", **own))), others


def _warn_of_size(instance: "Instance", out: Path) -> None:
    """The limits that later commands would meet before they have any result."""
    from kstage.instances.errors import LimitError, warn_of_input
    from kstage.instances.support.limits import FILE_SIZE, TABLE_SIZE

    prices = len(instance.tree) * instance.problem.listed
    for limit, amount, what in (
        (FILE_SIZE, out.stat().st_size if out.is_file() else 0, "to be read again"),
        (TABLE_SIZE, prices, "to be solved: tree nodes × sites, edges or vertices"),
    ):
        try:
            limit.enforce(amount, f"{out} is too large {what}", "use less --branching")
        except LimitError as error:
            warn_of_input(str(error))


def _refuse_overwriting(out: Path, tables: list[str | None]) -> None:
    from kstage.instances import InputError

    for table in filter(None, tables):
        for file in table, table.rpartition(":")[0]:
            with suppress(OSError):
                if out.is_file() and out.samefile(file):
                    raise InputError(f"--out: {out} is one of the inputs; name another file")


def widths_of(text: str) -> int | list[int | None] | None:
    from kstage.instances import InputError

    try:
        widths = [None if word.strip().lower() == "all" else int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--branching: expected a number, or one a stage as in 4,3,all, not {text!r}"
        ) from None
    return widths[0] if len(widths) == 1 else widths

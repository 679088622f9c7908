"""`python -m tools.curation build OUT`, and `… record SOURCE…`."""

import argparse
import sys
from pathlib import Path

from kstage.instances import InputError, KstageError
from kstage.instances.library.recorded import PUBLIC_TABLE
from tools.curation.building import build
from tools.curation.pool import ladder, pool
from tools.curation.recording import record


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.curation")
    commands = parser.add_subparsers(dest="command", required=True)
    building = commands.add_parser("build", help="generate the pool, prove it, and select from it")
    building.add_argument("out", type=Path, help="a new folder for the library's files")
    building.add_argument("--cache", type=Path, default=Path("results/library-trials"))
    recording = commands.add_parser("record", help="record values for SSTPLib and VIENNA")
    recording.add_argument(
        "sources", nargs="+", type=Path, help="folders to solve, or JSON lines from `make speed`"
    )
    recording.add_argument("--table", type=Path, default=PUBLIC_TABLE)
    recording.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")
    return parser


def main() -> int:
    arguments = _parser().parse_args()
    try:
        if arguments.command == "record":
            values = record(arguments.sources, arguments.table, arguments.time_limit).values
            proved = sum(value.lower_bound == value.upper_bound for value in values)
            print(f"{arguments.table}: {proved} optima and {len(values) - proved} brackets")
        elif any(arguments.out.glob("instances/*")):
            raise InputError(f"{arguments.out}: it holds a library, which is frozen; name another")
        else:
            build([*pool(), *ladder()], arguments.out, arguments.cache, print)
    except (KstageError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())

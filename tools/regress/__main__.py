"""`python -m tools.regress once`, and `… regress BASE`, from the root of a checkout."""

import argparse
import sys
from collections import Counter
from collections.abc import Collection
from functools import partial
from pathlib import Path

from tools.regress import sources
from tools.regress.comparison import (
    Change,
    Kind,
    Outcome,
    Reading,
    Readings,
    SetupError,
    compare,
    exit_status,
)
from tools.regress.running import Runner

_VERDICTS = (
    "PASSED: no regression",
    "REGRESSION: see the lines in capitals",
    "NOT COMPARED: some benchmarks fail on both sides",
)


def once(root: Path, patterns: list[str]) -> int:
    head = sources.work_tree(root)
    runner = Runner(root, head, patterns)
    readings = runner.measure(head, quick=True)
    _print_errors(runner, head)
    failed = [name for name, reading in readings.items() if reading.failed]
    for name in failed:
        print(f"FAILED {name}")
    print(f"{len(readings) - len(failed)} of {len(readings)} benchmarks ran")
    return int(bool(failed))


def regress(root: Path, revision: str, patterns: list[str]) -> int:
    base, head = sources.commit(root, revision), sources.work_tree(root)
    runner = Runner(root, head, patterns)

    def measure(source: Path, names: Collection[str] | None) -> Readings:
        side = "the work tree" if source == head else f"the base, {base.name[:8]}"
        print(f"Measuring {side}" + (f": {len(names)} again" if names else ""), flush=True)
        return runner.measure(source, names)

    changes = compare(partial(measure, base), partial(measure, head))
    _print_errors(runner, head)
    _print_changes(changes)
    status = exit_status(changes)
    print(_VERDICTS[status])
    return status


def _print_errors(runner: Runner, source: Path) -> None:
    for (where, name), text in runner.errors.items():
        if where == source:
            print(f"\n{name} failed. The end of its output:", *text.splitlines()[-15:], sep="\n  ")


def _print_changes(changes: list[Change]) -> None:
    notable = [change for change in changes if change.outcome is not Outcome.SAME]
    if notable:
        print(f"\n{'':13} {'base':>10} {'work tree':>10} {'factor':>7}  benchmark")
    for change in sorted(notable, key=lambda change: list(Outcome).index(change.outcome)):
        base, head = change.base, change.head
        known = not (base.failed or head.failed) and base.value
        factor = f"{head.value / base.value:.3f}" if known else ""
        print(
            f"{change.outcome.value:13} {_shown(base):>10} {_shown(head):>10} {factor:>7} ",
            change.name,
        )
    counts = Counter(change.outcome.value.lower() for change in changes)
    print(f"\n{len(changes)} benchmarks:", ", ".join(f"{n} {word}" for word, n in counts.items()))


def _shown(reading: Reading) -> str:
    if reading.failed:
        return "failed"
    if reading.kind is Kind.TIME:
        return f"{reading.value * 1e3:.1f} ms"
    if reading.kind is Kind.MEMORY:
        return f"{reading.value / 1e6:.0f} MB"
    return f"{reading.value:.4f}" if reading.kind is Kind.RATIO else f"{reading.value:.7g}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.regress")
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument(
        "--bench", action="append", default=[], metavar="REGEX", help="only these benchmarks"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("once", parents=[common], help="run each benchmark once")
    comparing = commands.add_parser("regress", parents=[common], help="compare with a commit")
    comparing.add_argument("base")
    arguments = parser.parse_args()
    try:
        if arguments.command == "once":
            return once(Path.cwd(), arguments.bench)
        return regress(Path.cwd(), arguments.base, arguments.bench)
    except (SetupError, OSError) as error:
        print(f"COULD NOT SET UP: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())

"""Results go to standard output; progress, warnings and errors go to standard error."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import typer

from kstage.bench.text import FULL_DIGITS, one_line, plain, table_lines

if TYPE_CHECKING:
    from rich.console import Console

#: Without a terminal, the first line of progress comes after this many seconds.
#: The variable KSTAGE_PROGRESS sets another number, or "inf" for no lines.
_FIRST_LINE = 10.0
#: Each later pause is as long as the time so far, but at least this many seconds.
_SHORTEST_PAUSE = 0.01
#: No pause is longer than this many seconds.
_LONGEST_PAUSE = 60.0
#: A number below this is written out, with no positive exponent.
_WRITTEN_OUT = 1e15


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Around a command's work: errors become a message and an exit status.

    Whatever users' code prints meanwhile goes to standard error, so that `--json` stays clean.
    """
    try:
        from kstage.instances.errors import KstageError, PolicyError

        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            try:
                yield
            except KstageError as error:
                _complain(f"error: {error}")
                raise typer.Exit(1 if isinstance(error, PolicyError) else 2) from None
            except MemoryError:
                _complain("error: there is not enough memory for this; try a smaller instance")
                raise typer.Exit(2) from None
    except KeyboardInterrupt:
        _complain("interrupted")
        raise typer.Exit(130) from None


def _complain(message: str) -> None:
    print(plain(message), file=sys.stderr)


def console(stderr: bool = False) -> Console:
    """A Rich console that takes no text for markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def progress_bar(title: str, compiles: bool = True) -> AbstractContextManager[Callable[..., None]]:
    """Progress on standard error: a bar on a terminal, and a line now and then on a pipe.

    Yields `update(done, total, note="")`. A total of None is unknown.
    Both forms go on while the work is silent, so a step with nothing to count needs no update.
    """
    return _bar(title, compiles) if sys.stderr.isatty() else _lines(title)


@contextlib.contextmanager
def _lines(title: str) -> Iterator[Callable[..., None]]:
    began, stream, finished = time.monotonic(), sys.stderr, threading.Event()
    latest = ""

    def update(done: float, total: float | None, note: str = "") -> None:
        nonlocal latest
        latest = note or (f"{done / total:.0%}" if total else "")

    def report(pause: float) -> None:
        while not finished.wait(min(pause, threading.TIMEOUT_MAX)):
            elapsed = time.monotonic() - began
            with contextlib.suppress(OSError):  # a closed pipe must not stop the work
                line = f"{elapsed:.0f} s: {title}" + f": {latest}" * bool(latest)
                print(plain(line), file=stream, flush=True)
            pause = min(max(elapsed, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    reporter = threading.Thread(target=report, args=(_first_line(),), daemon=True)
    reporter.start()
    try:
        yield update
    finally:
        finished.set()
        reporter.join()


def _first_line() -> float:
    from kstage.instances.errors import InputError

    text = os.environ.get("KSTAGE_PROGRESS", _FIRST_LINE)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"KSTAGE_PROGRESS: expected a number of seconds or inf, not {text!r}")


@contextlib.contextmanager
def _bar(title: str, compiles: bool) -> Iterator[Callable[..., None]]:
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    notice = _compile_notice() if compiles else contextlib.nullcontext()
    with Progress(*columns, console=console(stderr=True), transient=True) as bar, notice:
        task = bar.add_task(title, total=None, note="")

        def update(done: float, total: float | None, note: str = "") -> None:
            bar.update(task, completed=done, total=total, note=plain(note))

        yield update


def _compile_notice() -> Any:
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, _: object) -> None:
            if not self.given:
                self.given = True
                _complain("Compiling kernels, once for this install. No time limit counts this.")

        def on_end(self, _: object) -> None:
            pass

    return event.install_listener("numba:compile", Notice())


def print_json(result: Any) -> None:
    """Print a dataclass or a dict as one JSON object, with null for what is not finite."""
    import msgspec

    print(json.dumps(json.loads(msgspec.json.encode(result, enc_hook=lambda x: x.tolist()))))


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Print labelled lines, leaving out those whose value is None."""
    shown = [(label, value) for label, value in fields if value is not None]
    width = max(len(label) for label, _ in shown)
    for label, value in shown:
        print(f"{label:<{width}}  {plain(value)}")


def print_table(headings: Sequence[str], rows: Iterable[Iterable[object]], sides: str) -> None:
    """`sides` aligns each column to the left (<) or to the right (>)."""
    terminal = console()
    for line in table_lines(headings, ([*map(one_line, row)] for row in rows), sides):
        terminal.print(line, soft_wrap=True)


def number(value: float | None, digits: int = FULL_DIGITS) -> str:
    if value is None:
        return "unknown"
    return f"{value:.0f}" if 10**digits - 1 <= abs(value) < _WRITTEN_OUT else f"{value:.{digits}g}"

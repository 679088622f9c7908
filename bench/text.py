"""Names and figures as text that does not mislead."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.text import Text

#: An optimum is proved to a relative gap of 1e-9, so these digits are all that it has.
FULL_DIGITS = 10
#: Scripts such as Persian and Sinhala spell words with these.
_JOINERS = "\u200c\u200d"
#: From this size on, a ratio or a percentage has no decimals.
_LARGE = 1000
#: A width that no table reaches, so that Rich never cuts or folds a name or a figure.
_UNLIMITED_WIDTH = 100_000


def plain(text: object) -> str:
    """`text` with control characters made visible, since users' names may hold any."""
    return "".join(
        c if c.isprintable() or c == "\n" or c in _JOINERS else repr(c)[1:-1] for c in str(text)
    )


def one_line(text: object, most: int | None = None) -> str:
    """`plain` on one line, and cut in the middle to `most` characters."""
    line = plain(text).replace("\n", "\\n")
    if most is None or len(line) <= most:
        return line
    return f"{line[: (most - 1) // 2]}…{line[-(most // 2) :]}"


def figure(value: float | None, digits: int = 6, rounding: str = ROUND_HALF_EVEN) -> str:
    """`digits` significant digits, but all of a whole part that is not huge. None is ∞."""
    if value is None or value == math.inf:
        return "∞"
    whole = len(f"{abs(value):.0f}")
    digits = max(digits, whole) if whole <= 12 else digits
    # The last bits of a float are noise, and must not push a rounding outwards.
    rounded = Context(prec=digits, rounding=rounding).plus(Decimal(f"{value:.13g}"))
    return f"{float(rounded):.{digits}g}"


def amount(value: float | None, digits: int = 6, rounding: str = ROUND_HALF_EVEN) -> str:
    """`figure` with separators of thousands, such as 4,292,400."""
    return "∞" if value is None else f"{float(figure(value, digits, rounding)):,.12g}"


def ratio_figure(value: float | None) -> str:
    return f"{value:.3f}" if value is not None and value < _LARGE else figure(value, 4)


def per_cent(fraction: float) -> str:
    """With two decimals and without the sign %. Only 0 reads 0.00."""
    value = 100 * fraction
    if 0 < value < 0.01:
        return "<0.01"
    return f"{value:.2f}" if value < _LARGE else figure(value, 4)


def at_least(value: float | None, digits: int = 6) -> str:
    """A lower bound, rounded down so that it stays true."""
    return figure(value, digits, ROUND_FLOOR)


def span(low: float | None, high: float | None, digits: int = 6) -> str:
    """A bracket, rounded outwards so that it stays true."""
    return f"[{at_least(low, digits)}, {figure(high, digits, ROUND_CEILING)}]"


def duration(seconds: float) -> str:
    return f"{figure(1000 * seconds, 2)} ms" if seconds < 0.995 else f"{figure(seconds, 2)} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def table_lines(
    headings: Sequence[str], rows: Iterable[Sequence[str | Text]], sides: str
) -> list[Text]:
    """A table for a terminal. `sides` aligns each column to the left (<) or to the right (>)."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="underline")
    for heading, side in zip(headings, sides, strict=True):
        table.add_column(heading, justify="left" if side == "<" else "right")
    for row in rows:
        table.add_row(*row)
    console = Console(width=_UNLIMITED_WIDTH, markup=False, highlight=False, emoji=False)
    lines = [
        Text.assemble(*((part.text, part.style or "") for part in line))
        for line in console.render_lines(table, pad=False)
    ]
    for line in lines:
        line.rstrip()
    return lines

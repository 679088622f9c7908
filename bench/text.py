"""Names and figures as text that does not mislead."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

#: An optimum is proved to a relative gap of 1e-9, so these digits are all that it has.
FULL_DIGITS = 10
#: Scripts such as Persian and Sinhala spell words with these.
_JOINERS = "\u200c\u200d"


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
    if value is None:
        return "∞"
    whole = len(f"{abs(value):.0f}")
    digits = max(digits, whole) if whole <= 12 else digits
    # The last bits of a float are noise, and must not push a rounding outwards.
    rounded = Context(prec=digits, rounding=rounding).plus(Decimal(f"{value:.13g}"))
    return f"{float(rounded):.{digits}g}"


def at_least(value: float | None, digits: int = 6) -> str:
    """A lower bound, rounded down so that it stays true."""
    return figure(value, digits, ROUND_FLOOR)


def span(low: float | None, high: float | None, digits: int = 6) -> str:
    """A bracket, rounded outwards so that it stays true."""
    return f"[{at_least(low, digits)}, {figure(high, digits, ROUND_CEILING)}]"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{figure(1000 * seconds, 2)} ms" if seconds < 0.995 else f"{figure(seconds, 2)} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"

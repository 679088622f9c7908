"""Numbers as spreadsheets write them: 1,234.5 or 1.234,5, 25%, 1/3 and 12 €."""

import re
from collections.abc import Iterable, Sequence

MARKS = (".", ",")

_CURRENCY = re.compile(r"^([-+]?)[$€£¥]\s*|\s*[$€£¥]$")
_FRACTION = re.compile(r"([0-9]{1,15})\s*/\s*([1-9][0-9]{0,14})")
_TO_ASCII = str.maketrans(
    "\u2212\u00a0\u202f\u2009’０１２３４５６７８９．，－％", "-   '0123456789.,-%"
)


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]*+|[1-9][0-9]{{0,2}}(?P<group>[{group} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*+"
    return re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])(?:{whole})(?:[{mark}][0-9]*+)?(?:[eE][-+]?[0-9]++)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(text: str, mark: str) -> float | None:
    """The number that `text` writes if `mark` is the decimal mark, or None."""
    if text.isascii() and text.isdigit():
        return float(text)
    text = _CURRENCY.sub(lambda sign: sign[1] or "", text.translate(_TO_ASCII))
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    digits = text.removesuffix("%").rstrip()
    match = _PATTERNS[mark].fullmatch(digits)
    if match is None:
        return None
    number = float(digits.replace(match["group"] or "_", "").replace(mark, "."))
    return number / 100 if text.endswith("%") else number


def is_numeral(cell: object) -> bool:
    """Whether a cell holds a number, or text that is one under either decimal mark."""
    return any(parse(str(cell).strip(), mark) is not None for mark in MARKS)


def currencies(texts: Iterable[str]) -> list[str]:
    return sorted(set("".join(texts)) & set("$€£¥"))


def shown_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can have only one."""
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in MARKS if parse(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def has_two_readings(text: str) -> bool:
    """Whether `text` may be a decimal or a whole number in groups, as 1.250 may."""
    return ("." in text or "," in text) and len({parse(text, mark) for mark in MARKS} - {None}) > 1


def is_round(text: str) -> bool:
    """Whether the last digit is 0, as is usual in thousands and needless in a decimal."""
    return text.rstrip("$€£¥% \u00a0\u202f").endswith("0")


def likely_mark(texts: Sequence[str], elsewhere: str | None, separator: str | None) -> str | None:
    """The mark of a column whose `texts` leave it open, or None if the user must say.

    `elsewhere` is the mark of the table's other columns. It is weak evidence for a point, since
    coordinates are pasted with points into tables of any language.
    """
    doubtful = list(filter(has_two_readings, texts))
    first = doubtful[0].lstrip("+-")
    if first[0] in "$£¥" or (first[0] == "€" and "," in first):
        return "."
    if "," in first or elsewhere == ",":
        return elsewhere
    # Where commas are decimal, files have semicolons, or tabs and a point in the thousands alone.
    is_continental = separator == ";" or (separator == "\t" and any(map(str.isdigit, texts)))
    if all(map(is_round, doubtful)):
        return None if is_continental or "€" in first else "."
    return None if is_continental and elsewhere is None else "."

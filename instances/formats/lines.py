"""Lines of words and numbers, which all the benchmark formats are made of."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from kstage.instances.errors import InputError
from kstage.instances.support.limits import ITEMS, Limit
from kstage.instances.support.values import Name, as_number, brief

_LINE = re.compile(r"\S.*")
_PIECE = re.compile(r"\S.{0,10000}+\S*+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_PLAIN_DECIMALS = re.compile(r"(?:[0-9]{1,100}+(?:\.[0-9]*+)?+(?: |$))++")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,99})(?:\.0+)?")
_NUMPY_FLOAT = re.compile(r"-?[0-9]\.[0-9]{18}e\+[0-9]{2}")
_MOST_DIGITS = 640  # Python may refuse to convert more


class Line(NamedTuple):
    """A line's `words` leave out its comment; its `text` is whole."""

    number: int
    words: list[str]
    text: str

    @property
    def place(self) -> str:
        return f"line {self.number}"

    @property
    def keyword(self) -> str:
        return self.words[0].lower()

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def unexpected(self, expected: str) -> InputError:
        return self.error(f"expected {expected}, not {brief(' '.join(self.words))}")

    def fields(self, shape: str) -> list[str]:
        """The words after the keyword, if they are as many as `shape`, such as "T v", shows."""
        if len(self.words) != shape.count(" ") + 1:
            raise self.unexpected(repr(shape))
        return self.words[1:]

    def integer(self, word: str, what: str) -> int:
        number = int(word) if is_integer(word) else text_as_name(word)
        if isinstance(number, str) or number < 0:
            raise self.error(f"the {what} must be a whole number, not {brief(word)}")
        return number

    def declared(self, word: str, what: str, limit: Limit = ITEMS) -> int:
        """A header's count of `what`."""
        count = self.integer(word, f"number of {what}")
        limit.enforce(count, f"{self.place}: the number of {what}")
        return count

    def vertex(self, word: str, vertices: int) -> int:
        vertex = self.integer(word, "vertex")
        if not 1 <= vertex <= vertices:
            raise self.error(f"the vertex {brief(vertex)} is outside the declared 1 to {vertices}")
        return vertex

    def signed(self, word: str, what: str) -> float:
        """A finite number."""
        if not _NUMBER.fullmatch(word):
            hint = "; write decimals with a point, and no separators" if "," in word else ""
            raise self.error(f"the {what} must be a number, not {brief(word)}{hint}")
        number = float(word)
        return number if math.isfinite(number) else as_number(number, self.place, what)

    def amount(self, word: str, what: str) -> float:
        """A finite number that is not negative."""
        number = self.signed(word, what)
        return number if number > 0 else as_number(number, self.place, what)

    def amounts(self, words: list[str], what: str) -> list[float]:
        """`amount` of each word. Plain decimals, which most rows hold, are checked in one go."""
        if _PLAIN_DECIMALS.fullmatch(" ".join(words)):
            return list(map(float, words))
        return [self.amount(word, what) for word in words]

    def confirm(self, declared: int, found: int, what: str) -> None:
        """Refuse a file that does not hold as many of `what` as this header line declares."""
        if found != declared:
            mend = "it may be cut short" if found < declared else "correct the count"
            raise self.error(
                f"the number of {what} is declared as {declared:,}, "
                f"but the file has {found:,}; {mend}"
            )


def is_integer(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) <= _MOST_DIGITS


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def text_as_name(word: str) -> Name:
    """An integer if `word` writes one, also as pandas or NumPy would: 7, 7.0 or 7.000e+00.

    Any other word stays text, and so does 007.
    """
    if match := _WHOLE.fullmatch(word):
        return int(match[1])
    if _NUMPY_FLOAT.fullmatch(word) and float(word).is_integer() and abs(float(word)) < 2**53:
        return int(float(word))
    return word


def numbered_matches(pattern: re.Pattern[str], text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Each match of a `pattern` that stays within a line, after the number of that line."""
    number, position = 1, 0
    for match in pattern.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.end()
        yield number, match


def read_lines(text: str, *, comments: bool = False, in_pieces: bool = False) -> Iterator[Line]:
    """The lines with content, one at a time, so that a bad header is refused at once.

    With `comments`, comment lines come too, with no words. With `in_pieces`, a very long line
    comes as several of the same number.
    """
    for number, match in numbered_matches(_LINE, text):
        line = match[0]
        content = line.partition("#")[0].partition("%")[0].partition("//")[0]
        if not content or (content[0] in "cC" and not content[1:2].strip()):
            if comments:
                yield Line(number, [], line)
        elif in_pieces:
            yield from (Line(number, piece[0].split(), line) for piece in _PIECE.finditer(content))
        else:
            yield Line(number, content.split(), line)


def first_line(lines: Iterator[Line]) -> Line:
    for line in lines:
        if line.words:
            return line
    raise InputError("the file is empty, or holds only comments")

"""The one pass over the rows of a sheet: which count, and which are skipped for what reason."""

import re
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress, islice, zip_longest
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.sheets import Sheet
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import brief

_COMMENT = re.compile(r"\s*#(?:\s|#(?!#)|##\s|$)")
#: The lines that databases and Markdown draw below a header.
_RULE = re.compile(r"[-=+:| ]*+")
_CHUNK = 4096
#: Of a column without a role, about this many different values are kept.
_SAMPLE = 1000


class Cells:
    """The cells of each role, without the spaces around them, and "" where they are empty."""

    def __init__(self, sheet: Sheet, positions: Mapping[str, int]) -> None:
        self.by_role: dict[str, list[Any]] = {role: [] for role in positions}
        #: For each row that counts: its number in the sheet, and how many of its cells are filled.
        self.numbers, self.filled = array("q"), array("q")
        self.skipped = {"above the header": list(sheet.above)} if sheet.above else {}
        self._sheet, self._positions = sheet, positions
        self._samples: dict[int, Counter[str]] = {}
        self._texts: dict[str, str] = {}  # equal cells share one string
        self._titles = [_tidy(sheet.header[position]) for position in positions.values()]
        self._width = 1 + max(at for at, title in enumerate(sheet.header) if title != "")
        padding = 0
        while chunk := list(islice(sheet.rows, _CHUNK)):
            padding += sum(max(len(sheet.header) - len(cells), 0) for _, cells in chunk if cells)
            ITEMS.enforce(padding, f"{sheet.place}: the cells that short rows lack")
            self._keep([cells for number, cells in chunk if self._counts(number, cells)])
            ITEMS.enforce(len(self.numbers), f"{sheet.place}: the rows so far")

    def sample(self, position: int) -> Counter[str]:
        """The values of a column as text, with their counts, which are exact if they are few."""
        sample: Counter[str] = Counter()
        for text, count in self._samples.get(position, Counter()).items():
            sample[text.strip()] += count
        del sample[""]
        return sample

    def retain(self, kept: Sequence[bool], reason: str) -> None:
        """Skip the other rows after all."""
        if dropped := list(compress(self.numbers, (not each for each in kept))):
            self.skipped[reason] = dropped
        self.numbers = array("q", compress(self.numbers, kept))
        self.filled = array("q", compress(self.filled, kept))
        self.by_role = {role: list(compress(cells, kept)) for role, cells in self.by_role.items()}

    def _counts(self, number: int, cells: Sequence[Any]) -> bool:
        """Whether a row holds data. If so, its number is recorded; if not, the reason."""
        if not cells:
            return False
        first = str(cells[0])
        values = [_tidy(cells[at]) if at < len(cells) else "" for at in self._positions.values()]
        if self._sheet.separator and "#" in first and _COMMENT.match(first):
            reason = "a comment"
        elif "--" in first and _RULE.fullmatch("".join(map(str, cells))):
            reason = "a rule"
        elif values == self._titles:
            reason = "the header again"
        else:
            if self._sheet.separator and len(cells) > self._width:
                self._refuse_extra(number, cells)
            if values.count("") < len(values):
                self.numbers.append(number)
                self.filled.append(len(cells) - cells.count(""))
                return True
            if all(_tidy(cell) == "" for cell in cells):
                return False
            reason = "empty in the columns that count"
        self.skipped.setdefault(reason, []).append(number)
        return False

    def _keep(self, rows: list[Sequence[Any]]) -> None:
        columns = list(zip_longest(*rows, fillvalue=""))
        for role, position in self._positions.items():
            cells = map(_tidy, columns[position]) if position < len(columns) else [""] * len(rows)
            shared = (self._texts.setdefault(c, c) if type(c) is str else c for c in cells)
            self.by_role[role].extend(shared)
        for position, column in enumerate(columns):
            sample = self._samples.setdefault(position, Counter())
            if len(sample) < _SAMPLE:
                sample.update(map(str, column))

    def _refuse_extra(self, number: int, cells: Sequence[Any]) -> None:
        sheet = self._sheet
        for position in range(self._width, len(cells)):
            if cells[position].strip():
                raise InputError(
                    f"{sheet.place}: row {number}, {sheet.column(position)}: "
                    f"{brief(cells[position])} lies beyond the header; a cell that holds "
                    f"{sheet.separator!r}, such as a decimal, needs quotation marks"
                )


def _tidy(cell: Any) -> Any:
    return cell.strip() if type(cell) is str else cell

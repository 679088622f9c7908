"""What was made of a table: nothing is dropped or assumed without an entry here."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from kstage.instances.support.values import Name, brief, counted, listed


@dataclass(frozen=True)
class TableAccount:
    """How one table was read. `print` shows it as `kstage import` does.

    Attributes
    ----------
    table : str
        Its kind, such as "sites".
    source : str
        Its file, and its sheet in a workbook.
    rows : int
        The rows that were read.
    columns : dict
        The title of the column that served in each role.
    ranges : dict
        The least and the greatest number in each role that holds numbers.
    distinct : dict
        The count of different names in each role that holds names.
    ignored : list of str
        The titles of the other columns.
    skipped : dict
        The numbers of the rows that were not read, by the reason. Empty rows are not listed.
    scenarios : list
        The names of the scenarios, in a table of them.
    notes : list of str
        What was found or assumed.
    warnings : list of str
        The text of each `InputWarning` about the table's content.

    Examples
    --------
    >>> from kstage.instances import import_tables
    >>> edges = {"from": ["a", "a"], "to": ["b", "c"], "km": [6, 2], "surface": ["tar", "sand"]}
    >>> columns = {"edges.cost": "km"}
    >>> _ = import_tables("steiner-tree", edges=edges, root="a", columns=columns, account=print)
    edges: 2 rows
      from     'from': 1 name
      to       'to': 2 names
      cost     'km': 2 to 6
      ignored  'surface'
    """

    table: str
    source: str
    rows: int
    columns: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    distinct: dict[str, int]
    ignored: list[str]
    skipped: dict[str, list[int]]
    scenarios: list[Name] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [(role, brief(title) + self._content(role)) for role, title in self.columns.items()]
        if self.ignored:
            lines.append(("ignored", ", ".join(map(brief, self.ignored))))
        lines += [("skipped", f"{rows_text(rows)}: {why}") for why, rows in self.skipped.items()]
        lines += [("note", note) for note in self.notes]
        width = max(len(label) for label, _ in lines)
        source = "" if self.source == self.table else f" of {self.source}"
        head = f"{self.table}: {counted(self.rows, 'row')}{source}"
        return "\n".join([head, *(f"  {label:<{width}}  {text}" for label, text in lines)])

    def _content(self, role: str) -> str:
        if role in self.ranges:
            return ": " + " to ".join(f"{end:.7g}" for end in dict.fromkeys(self.ranges[role]))
        return f": {counted(self.distinct[role], 'name')}" if role in self.distinct else ""


def rows_text(numbers: Sequence[int]) -> str:
    return f"row{'s' * (len(numbers) != 1)} {listed(numbers)}"

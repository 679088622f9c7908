"""Finding a table among the sheets of a workbook."""

from itertools import chain, islice

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.layouts import HEADER_SEARCH, Layout, plain_title
from kstage.instances.formats.tabular.sheets import HeaderError, Row, Sheet, no_header
from kstage.instances.formats.tabular.xlsx import Grid, Xlsx
from kstage.instances.support.values import brief, suggestion


class Workbook:
    """The sheets of one file, each of which is read when it is first needed."""

    def __init__(self, data: bytes) -> None:
        self._file = Xlsx(data)
        self._grids: dict[str, Grid] = {}

    def sheet(self, place: str, name: str | None, layout: Layout) -> Sheet:
        """The sheet called `name`, or else the one that holds a table of `layout`."""
        name = self._find(layout) if name is None else self._spelled(name)
        header = self._header(name, layout)
        if header is None:
            error = no_header(layout, (cells for _, cells in self._top_rows(name)))
            raise HeaderError(f"sheet {brief(name)}: {error}")
        grid = self._grid(name)
        top, titles = header
        width = max(map(len, grid.rows.values()))
        return Sheet(
            f"{place}: sheet {brief(name)}",
            [*titles, *[""] * (width - len(titles))],
            (row for row in grid.rows.items() if row[0] > top),
            top,
            above=[number for number in grid.rows if number < top],
            hidden_rows=grid.hidden_rows,
            hidden_columns=grid.hidden_columns,
        )

    def _spelled(self, name: str) -> str:
        for known in self._file.parts:
            if known.casefold() == name.casefold():
                return known
        raise InputError(f"there is no sheet {brief(name)}{suggestion(name, self._file.parts)}")

    def _find(self, layout: Layout) -> str:
        visible = self._file.visible
        called = [name for name in visible if plain_title(name) == layout.name]
        if len(called) == 1 or len(visible) == 1:
            return (called or visible)[0]
        fitting = [name for name in visible if self._header(name, layout)]
        if len(fitting) > 1:
            raise InputError(
                f"the sheets {', '.join(map(brief, fitting))} could each be the table of "
                f"{layout.name}; name one, as in FILE:{fitting[0]}"
            )
        if not fitting:
            rows = chain.from_iterable(map(self._top_rows, visible))
            raise HeaderError(f"no sheet fits: {no_header(layout, (cells for _, cells in rows))}")
        return fitting[0]

    def _header(self, name: str, layout: Layout) -> Row | None:
        fitting = [row for row in self._top_rows(name) if layout.fit(row[1])]
        return max(fitting, key=lambda row: layout.fit(row[1]), default=None)

    def _top_rows(self, name: str) -> list[Row]:
        """The rows among which the header must be."""
        return list(islice(self._grid(name).rows.items(), HEADER_SEARCH))

    def _grid(self, name: str) -> Grid:
        if name not in self._grids:
            self._grids[name] = self._file.grid(name)
        return self._grids[name]

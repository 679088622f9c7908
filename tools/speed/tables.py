"""The time and memory of `import_tables`: on growing CSV files, and on a large workbook."""

import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl

from kstage.instances import InputWarning, LimitError, import_tables
from kstage.instances.support.limits import FILE_SIZE
from tools.speed.sheet import Sheet, in_new_process, peak_megabytes

_ROWS = (100_000, 1_000_000)
_CLIENTS_A_PATH = 20
_MOST_GROWTH = 15
_MOST_SECONDS = 10
_WORKBOOK_ROWS = 100_000
_MOST_WORKBOOK_SECONDS = 30
_MOST_WORKBOOK_MEGABYTES = 1000
_MOST_REFUSAL_SECONDS = 1


def _measure(tiny: str, folder: str) -> tuple[float, float]:
    """The time and the memory. A tiny import comes first, so that start-up is not counted."""
    warnings.simplefilter("ignore", InputWarning)  # some clients order twice
    _import(tiny)
    before, began = peak_megabytes(), time.perf_counter()
    _import(folder)
    return time.perf_counter() - began, peak_megabytes() - before


def _import(folder: str) -> None:
    edges, scenarios = f"{folder}/edges.csv", f"{folder}/scenarios.csv"
    import_tables("steiner-tree", edges=edges, scenarios=scenarios, root="v0", branching=[5, None])


def _measure_workbook(path: Path) -> tuple[str, float, float]:
    """The outcome, the time, and the memory of the whole process."""
    warnings.simplefilter("ignore", InputWarning)  # a column of numbers is ignored
    began = time.perf_counter()
    try:
        outcome = (
            f"{len(import_tables('steiner-tree', edges=path, root='v0').problem.costs):,} edges"
        )
    except LimitError:
        outcome = "refused"
    return outcome, time.perf_counter() - began, peak_megabytes()


def tables(sheet: Sheet, data: Path) -> None:
    _text_files(sheet)
    _workbooks(sheet)


def _workbooks(sheet: Sheet) -> None:
    sheet.table("Import of a workbook of edges, in six columns", "workbook", "outcome", "s", "MB")
    with tempfile.TemporaryDirectory() as folder:
        large, too_large = _write_workbooks(Path(folder))
        read = in_new_process(_measure_workbook, large)
        sheet.row(f"{_WORKBOOK_ROWS:,} rows", *read)
        refused = in_new_process(_measure_workbook, too_large)
        sheet.row("past the limit", *refused)
    assert (read[0], refused[0]) == (f"{_WORKBOOK_ROWS:,} edges", "refused")
    sheet.at_most("Seconds for the workbook", read[1], _MOST_WORKBOOK_SECONDS)
    sheet.at_most("MB for the workbook", read[2], _MOST_WORKBOOK_MEGABYTES)
    sheet.at_most("Seconds for the refusal", refused[1], _MOST_REFUSAL_SECONDS)


def _write_workbooks(folder: Path) -> tuple[Path, Path]:
    """A random tree, and the same with its rows repeated until they are past the limit."""
    large, too_large = folder / "large.xlsx", folder / "too-large.xlsx"
    workbook = openpyxl.Workbook(write_only=True)
    edges = workbook.create_sheet()
    edges.append(["id", "from", "to", "cost", "lanes", "surface"])
    for vertex, (share, cost) in enumerate(np.random.default_rng(0).random((_WORKBOOK_ROWS, 2)), 1):
        edges.append([vertex, f"v{int(share * vertex)}", f"v{vertex}", 1 + cost, 2, "asphalt"])
    workbook.save(large)
    with (
        zipfile.ZipFile(large) as source,
        zipfile.ZipFile(too_large, "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        for name in source.namelist():
            content = source.read(name)
            rows = content.partition(b"<sheetData>")[2].partition(b"</sheetData>")[0]
            if rows:
                content = content.replace(rows, rows * (1 + FILE_SIZE.value // len(rows)))
            copy.writestr(name, content)
    return large, too_large


def _text_files(sheet: Sheet) -> None:
    sheet.table("Import of edges and three-stage paths, half of the rows each", "rows", "s", "MB")
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        tiny = _write(Path(folder), 2000)
        for rows in _ROWS:
            figures.append(in_new_process(_measure, tiny, _write(Path(folder), rows)))
            sheet.row(f"{rows:,}", *figures[-1])
    small, large = np.array(figures)
    sheet.at_most("Seconds for 100,000 rows", float(small[0]), _MOST_SECONDS)
    for what, growth in zip(("Time", "Memory"), (large / small).tolist(), strict=True):
        sheet.at_most(f"{what} for ten times the rows, as a factor", growth, _MOST_GROWTH)


def _write(parent: Path, rows: int) -> str:
    """A random tree and demand paths on it, with semicolons and decimal commas."""
    rng = np.random.default_rng(0)
    half = rows // 2
    folder = parent / str(rows)
    folder.mkdir()
    with (folder / "edges.csv").open("w", encoding="utf-8") as file:
        file.write("from;to;cost\n")
        for vertex, (share, cents) in enumerate(rng.random((half, 2)), 1):
            file.write(f"v{int(share * vertex)};v{vertex};1,{int(100 * cents):02}\n")
    with (folder / "scenarios.csv").open("w", encoding="utf-8") as file:
        file.write("scenario;client;stage\n")
        for row, client in enumerate(rng.integers(1, half, half)):
            file.write(f"s{row // _CLIENTS_A_PATH};v{client};{2 + row % 2}\n")
    return str(folder)

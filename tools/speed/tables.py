"""How the time and memory of `import_tables` grow with the rows of the tables."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from kstage.instances import InputWarning, import_tables
from tools.speed.sheet import Sheet, in_new_process, peak_megabytes

_ROWS = (100_000, 1_000_000)
_CLIENTS_A_PATH = 20
_MOST_GROWTH = 15
_MOST_SECONDS = 10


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


def tables(sheet: Sheet, data: Path) -> None:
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
    with (folder / "edges.csv").open("w") as file:
        file.write("from;to;cost\n")
        for vertex, (share, cents) in enumerate(rng.random((half, 2)), 1):
            file.write(f"v{int(share * vertex)};v{vertex};1,{int(100 * cents):02}\n")
    with (folder / "scenarios.csv").open("w") as file:
        file.write("scenario;client;stage\n")
        for row, client in enumerate(rng.integers(1, half, half)):
            file.write(f"s{row // _CLIENTS_A_PATH};v{client};{2 + row % 2}\n")
    return str(folder)

"""What a workbook can hide, and what it can cost to read."""

import datetime
import tracemalloc
import zipfile

import openpyxl
import pytest

from kstage.instances import (
    InputError,
    InputWarning,
    LimitError,
    SteinerTree,
    import_tables,
    load_paths,
)

HEAD = [["from", "to", "cost"], ["a", "b", 1]]


def book(path, rows, change=lambda sheet: None):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    change(workbook.active)
    workbook.save(path)
    return path


def with_xml(path, rows="", after="", shared=None):
    """A workbook of `HEAD`, and then what no library would write."""
    with zipfile.ZipFile(book(path, HEAD)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = parts[sheet].replace("</sheetData>", f"{rows}</sheetData>{after}")
    if shared:
        strings = parts.get("xl/sharedStrings.xml", "<sst></sst>")
        parts[sheet] = parts[sheet].replace("LAST", str(strings.count("<si>")))
        parts["xl/sharedStrings.xml"] = strings.replace("</sst>", f"<si><t>{shared}</t></si></sst>")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def edges(path):
    return import_tables("steiner-tree", edges=path, root="a").problem


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a", "=B2", 2], "row 3, column B .* the formula has no saved value"),
        (["a", "c", "=C2*2"], "row 3, column C .* the formula has no saved value"),
        (["a", "#N/A", 2], "row 3, column B .* holds the error #N/A"),
        (["#REF!"] * 3, "row 3, column A .* holds the error #REF!"),
    ],
)
def test_errors_and_unsaved_formulas_are_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        edges(book(tmp_path / "book.xlsx", [*HEAD, row]))


def test_a_formula_counts_by_its_saved_value(tmp_path):
    cells = (
        '<c t="str"><f>A2</f><v>a</v></c><c t="str"><f>B2</f><v>c</v></c><c><f>C2*7</f><v>7</v></c>'
    )
    assert edges(with_xml(tmp_path / "book.xlsx", f"<row>{cells}</row>")).costs.tolist() == [1, 7]


@pytest.mark.parametrize(
    ("hidden", "message"),
    [
        (lambda sheet: sheet.row_dimensions[3], "row 3: hidden or filtered out"),
        (lambda sheet: sheet.column_dimensions["C"], "column C .* is hidden"),
    ],
)
def test_what_is_hidden_counts_with_a_warning(tmp_path, hidden, message):
    rows = [*HEAD, ["a", "c", 2]]
    path = book(tmp_path / "book.xlsx", rows, lambda sheet: setattr(hidden(sheet), "hidden", True))
    with pytest.warns(InputWarning, match=message):
        assert edges(path).costs.tolist() == [1, 2]


def test_dates_are_periods(tmp_path):
    rows = [[1, datetime.date(2032, 1, 2), "b"], [1, datetime.date(2031, 2, 1), "c"]]
    path = book(tmp_path / "book.xlsx", [["scenario", "stage", "client"], *rows])
    accounts, problem = [], SteinerTree("a", [("a", "b", 1), ("a", "c", 1)])
    assert load_paths(path, problem, account=accounts.append).path(0)[0].value == ("c",)
    assert "'2031-02-01', '2032-01-02'" in str(accounts[0])


def test_a_long_string_in_many_cells_is_not_copied(tmp_path):
    rows = "".join(f'<row><c r="D{n}" t="s"><v>LAST</v></c></row>' for n in range(3, 9000))
    path = with_xml(tmp_path / "book.xlsx", rows, shared="x" * 32_000)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="the text of the cells"):
            edges(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6  # of 288 MB as copies
    finally:
        tracemalloc.stop()


def test_far_cells_without_addresses_and_overlapping_merges_are_refused(tmp_path):
    far = '<row r="1048576">' + "<c><v>1</v></c>" * 2000 + "</row>"
    with pytest.raises(LimitError, match="far from the rest"):
        edges(with_xml(tmp_path / "book.xlsx", far))
    merges = "<mergeCells>" + '<mergeCell ref="A2:A20000"/>' * 2 + "</mergeCells>"
    with pytest.raises(InputError, match="overlap"):
        edges(with_xml(tmp_path / "book.xlsx", after=merges))

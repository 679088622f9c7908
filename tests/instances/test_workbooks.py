"""What a workbook can hide, and what it can cost to read."""

import datetime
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


def with_xml(path, rows="", after=""):
    """A workbook of `HEAD`, and then what no library would write."""
    with zipfile.ZipFile(book(path, HEAD)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = parts[sheet].replace("</sheetData>", f"{rows}</sheetData>{after}")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def edges(path, **options):
    return import_tables("steiner-tree", edges=path, root="a", **options).problem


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


def test_far_cells_without_addresses_and_huge_merges_are_refused(tmp_path):
    far = '<row r="1048576">' + "<c><v>1</v></c>" * 2000 + "</row>"
    with pytest.raises(LimitError, match="far from the rest"):
        edges(with_xml(tmp_path / "book.xlsx", far))
    merges = '<mergeCells><mergeCell ref="E1:XFD1048576"/></mergeCells>'
    with pytest.raises(LimitError, match="the merged cells"):
        edges(with_xml(tmp_path / "book.xlsx", after=merges))


@pytest.mark.filterwarnings("error")
def test_a_far_cell_without_content_does_not_count(tmp_path):
    far = '<row r="99999"><c r="XFD99999" s="0"/></row>'
    assert edges(with_xml(tmp_path / "book.xlsx", far)).costs.tolist() == [1]


def test_a_formula_may_give_empty_text_but_not_a_placeholder(tmp_path):
    empty = '<row><c t="str"><f>""</f><v></v></c></row>'
    assert edges(with_xml(tmp_path / "book.xlsx", empty)).costs.tolist() == [1]
    zero = "<row><c><v>1</v></c><c><v>2</v></c><c><f>C2*7</f><v>0</v></c></row>"
    with pytest.raises(InputError, match="no saved value; recalculate"):  # as XlsxWriter has it
        edges(with_xml(tmp_path / "book.xlsx", zero))


def test_the_header_of_a_sheet_may_be_given(tmp_path):
    path = book(tmp_path / "book.xlsx", [HEAD[0], ["old", "b", 5], [], *HEAD])
    assert edges(path, headers={"edges": 4}).costs.tolist() == [1]
    columns = {"edges.from": "column A", "edges.to": "column B", "edges.cost": "column C"}
    path = book(path, [["a", "c", 2], HEAD[1]])
    assert edges(path, headers={"edges": 0}, columns=columns).costs.tolist() == [2, 1]

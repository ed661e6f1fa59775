"""Read a sheet of an xlsx workbook as rows of text, and write a table as one."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.delimited import Row
from bayesfgp.data.files.limits import check_cells
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14  # that Excel opens


def read_sheet(path: Path, sheet: str | int | None, role: str) -> tuple[str, list[Row]]:
    """A sheet's name and rows. By default it is the sheet named `role`, or the only one with numbers."""
    import openpyxl

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True)
        title = _choose(path, book, sheet, role)
        source = str(path) if len(book.worksheets) == 1 else f"{path} (sheet {title})"
        cells = _cells(source, book[title])
        formulas = [(i, j) for i, row in enumerate(cells) for j, c in enumerate(row) if c.data_type == "f"]
        if formulas:
            cells = _cells(source, openpyxl.load_workbook(file, read_only=True, data_only=True)[title])
            _check_saved(path, source, [cells[i][j] for i, j in formulas])
    rows = [[_text(cell.value) for cell in row] for row in cells]
    margin = min((next(k for k, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    return source, [(line, row[margin:]) for line, row in enumerate(rows, 1)]


def _choose(path: Path, book: Any, sheet: str | int | None, role: str) -> str:
    names = [page.title for page in book.worksheets]
    if isinstance(sheet, int):
        if not 0 <= sheet < len(names):
            raise InputError(f"{path} has no sheet {sheet}, counting from 0. Choose from {listing(names)}.")
        return names[sheet]
    if sheet is not None:
        return match_name(sheet, names, what=f"sheet in {path}")
    if found := find_name(role, names):
        return found
    filled = [page.title for page in book.worksheets if page.sheet_state == "visible" and _has_numbers(page)]
    if len(filled) > 1:
        raise InputError(
            f"{path} has data on the sheets {listing(filled)}. Name them 'inputs' and 'outputs', save "
            "one as a file of its own, or choose with read_table(path, sheet=...)."
        )
    return (filled or names)[0]


def _has_numbers(page: Any) -> bool:
    page.reset_dimensions()
    cells = (cell for row in page.iter_rows(max_row=100) for cell in row)
    return any(cell.data_type == "f" or isinstance(cell.value, int | float) for cell in cells)


def _cells(source: str, page: Any) -> list[Any]:
    page.reset_dimensions()  # some writers record a wrong size
    rows, count = [], 0
    for row in page.iter_rows():
        count += len(row)
        check_cells(source, count)
        rows.append(row)
    return rows


def _check_saved(path: Path, source: str, results: list[Any]) -> None:
    """Refuse formulas that were never calculated, as in a workbook that a script wrote."""
    # A formula that gave empty text has been calculated, and its type says so.
    unsaved = [cell for cell in results if cell.value is None and cell.data_type != "str"]
    with zipfile.ZipFile(path) as archive:
        awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if awaits_calculation and all(cell.value == 0 for cell in results):
        unsaved = results  # XlsxWriter puts a zero in place of each result
    if unsaved:
        raise InputError(
            f"In {source}, the formula in {listing((cell.coordinate for cell in unsaved), most=3)} has no saved "
            "value. Open the workbook in Excel or LibreOffice, recalculate it and save it; or write plain numbers."
        )


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # the float comes back exactly, and cannot be taken for groups of thousands
    return "" if value is None else str(value)


def write_sheet(frame: pd.DataFrame, path: Path) -> None:
    """Each cell's type is stated, so that text such as "=1+1" stays text, and a real keeps its last digit."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f"A workbook holds {_MOST_ROWS - 1:,} rows of {_MOST_COLUMNS:,} columns, and this table has {len(frame):,} "
            f"of {frame.shape[1]:,}. Write it as .csv or .parquet."
        )
    texts = [*frame.columns, *frame.select_dtypes(exclude="number").to_numpy().ravel()]
    if odd := [text for text in texts if isinstance(text, str) and ILLEGAL_CHARACTERS_RE.search(text)]:
        raise InputError(f"A workbook cannot hold the control character in {odd[0]!r}. Write it as .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def cell(value: Any) -> Any:
        if pd.isna(value) or isinstance(value, bool | int):
            return None if pd.isna(value) else value
        own = WriteOnlyCell(sheet, str(value))
        own.data_type = "n" if isinstance(value, float) and np.isfinite(value) else "s"
        return own

    for row in (frame.columns, *frame.astype(object).to_numpy()):
        sheet.append([cell(value) for value in row])
    book.save(path)

"""Turn the cells of a table into numbers or levels, and say where a bad one is."""

import numbers
import re
from typing import SupportsFloat

import numpy as np
import pandas as pd

from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name, tidy

# "None", "Na" and "-" may be levels of a factor, so they mean "missing" only among numbers.
BLANKS = frozenset(["", ".", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NULL", "null"])
_GAPS = {"none", "missing", "n.a.", "-", "--", "–", "—", "?", "-nan(ind)", *map(str.lower, BLANKS)}
# Fortran writes 1.0D+03, and drops the letter when the exponent has three digits: 0.1234-101.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))(?:[dq]([+-]?\d+)|([+-][123]\d\d))|([+-]?\d+)d([+-]\d+)")
_ASCII = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # and full-width forms
_TRUTH = {"true": 1.0, "false": 0.0}
# A spreadsheet would run text that starts like this as a formula, or our reader would skip it as a comment.
_ACTIVE = re.compile(r"'*\s*(?:[=+@#\t\r-]|[%!](?:\s|$)|//)")


def parse_number(cell: object) -> float | None:
    """The number in a cell: NaN if it marks a missing value, None if it holds anything else."""
    if isinstance(cell, str):
        if "_" in cell:  # float() would read the label 1_2 as twelve
            return None
        try:
            return float(cell)
        except ValueError:
            text = tidy(cell).translate(_ASCII).lower()
        if text in _GAPS:
            return np.nan
        if parts := _FORTRAN.fullmatch(text):
            text = "e".join(part for part in parts.groups() if part)
        try:
            return float(text)
        except ValueError:
            return _TRUTH.get(text)
    if is_blank(cell):
        return np.nan
    if isinstance(cell, complex | np.complexfloating | np.timedelta64):
        return None
    return float(cell) if isinstance(cell, numbers.Number | np.bool_) else None  # type: ignore[arg-type]


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, rather than text or a mark for a missing one."""
    value = parse_number(cell)
    return value is not None and not np.isnan(value)


def is_blank(cell: object) -> bool:
    """Whether a cell of a text column is empty or marks a missing value."""
    if isinstance(cell, str):
        return cell.strip() in BLANKS
    return cell is np.ma.masked or pd.isna(cell) is True


def is_numeric(column: pd.Series) -> bool:
    """Whether a column's type holds real numbers only."""
    return column.dtype.kind in "fiub"


def blanks(column: pd.Series) -> BoolArray:
    """Which cells of a column are blank."""
    if is_numeric(column):
        return column.isna().to_numpy()
    return np.array([is_blank(cell) for cell in column], dtype=bool)


def source_of(frame: pd.DataFrame) -> str:
    """What to call a table in a message."""
    return frame.attrs.get("source", "the table")


def add_note(frame: pd.DataFrame, note: str) -> None:
    """Add to a table's notes, and not to those of any table that it was made from."""
    frame.attrs["notes"] = [*frame.attrs["notes"], note]


def has_labels(frame: pd.DataFrame) -> bool:
    """Whether the rows have run labels of the user's, rather than the count from 0."""
    return frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame)))


def name_rows(frame: pd.DataFrame, rows: IntArray | list[int]) -> str:
    """Rows given by position, as a user would look for them."""
    plural = "s" if len(rows) > 1 else ""
    if has_labels(frame):
        return f"run{plural} {listing(frame.index[rows])}"
    return f"row{plural} {listing(np.asarray(rows) + 1)} (counting data rows from 1)"


def cell_error(frame: pd.DataFrame, row: int, column: str, problem: str) -> InputError:
    """An error that names the file, the row (given by position) and the column."""
    details = []
    if "lines" in frame.attrs and frame.attrs["lines"][1] - frame.attrs["lines"][0] + 1 == len(frame):
        details.append(f"line {frame.attrs['lines'][0] + row}")
    if has_labels(frame):
        details.append(f"run {frame.index[row]}")
    place = f"data row {row + 1}" + (f" ({', '.join(details)})" if details else "")
    return InputError(f"In {source_of(frame)}, {place}, column {column!r}: {problem}")


def _not_a_number(cell: object) -> str:
    shown = repr(str(cell)[:60])
    if isinstance(cell, str) and re.fullmatch(r"[+-]?\d[\d.,' ]*(e[+-]?\d+)?", tidy(cell).lower()):
        return f"{shown} is not a plain number. Use one kind of decimal mark and no thousands separators."
    if hasattr(cell, "isoformat"):
        return f"{shown} is a date or a time. Give it as a number, such as days since the start."
    return f"{shown} is not a number. Correct it; a cell holds one plain number, without a unit."


def to_numbers(frame: pd.DataFrame, column: str, *, missing: bool | BoolArray = False) -> Array:
    """One column as float64 of shape (n,), or an `InputError` that names the first bad cell.

    `missing` says whether blanks are allowed (they become NaN), for all rows or row by row.
    Infinite values are always refused.
    """
    if column not in frame:
        column = match_name(column, frame.columns, what=f"column in {source_of(frame)}")
    cells = frame[column]
    if is_numeric(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        parsed = [parse_number(cell) for cell in cells]
        if None in parsed:
            row = parsed.index(None)
            raise cell_error(frame, row, column, _not_a_number(cells.iloc[row]))
        values = np.array(parsed, dtype=float)
    bad = np.isinf(values) | (np.isnan(values) & ~np.asarray(missing))
    if bad.any():
        row = int(bad.argmax())
        if np.isnan(values[row]):
            raise cell_error(frame, row, column, "the value is missing. Fill it in or remove the row.")
        cure = "leave it blank (NaN)" if missing is True else "remove the row"
        raise cell_error(frame, row, column, f"the value is infinite. Correct it or {cure}.")
    return values


def to_matrix(frame: pd.DataFrame, columns: list[str], *, missing: bool = False) -> Array:
    """Several columns as a new C-contiguous float64 array (n, len(columns)), checked as by `to_numbers`."""
    part = frame[columns]
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in part.dtypes):
        values = np.array(part.to_numpy(), dtype=float, order="C")
        if not (np.isinf(values) if missing else ~np.isfinite(values)).any():
            return values
    return np.column_stack([to_numbers(frame, name, missing=missing) for name in columns])


def number_text(value: SupportsFloat) -> str:
    """The shortest text that reads back as exactly this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def escape(text: str) -> str:
    """Text with the apostrophe that makes a spreadsheet show it as it is."""
    return f"'{text}" if _ACTIVE.match(text) and not re.fullmatch(r"[+-][\d.]+(e[+-]?\d+)?", text) else text


def unescape(text: str) -> str:
    """The inverse of `escape`."""
    return text[1:] if text.startswith("'") and _ACTIVE.match(text) else text

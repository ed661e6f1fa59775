"""Turn rows of text, from a text file or a sheet, into a table."""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import BLANKS, number_text, parse_number, unescape
from bayesfgp.data.files.decimals import LONG_FLOAT, SHEET, find_decimal, standard
from bayesfgp.data.files.delimited import DelimitedRows, Row
from bayesfgp.data.files.header import commented_names, extent, find_top, head_of, is_word
from bayesfgp.data.files.limits import MAX_RUNS, check_cells
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_RULE = re.compile(r"[\s|+:]*(?:[-=_]{3,}[\s|+:]*)+")


def table_from_rows(
    source: str, rows: Iterable[Row], *, header: bool | None, decimal: str | None, notes: list[str]
) -> pd.DataFrame:
    """A table of float columns, and object columns where there is text. `rows` is passed over several times.

    Without a header the columns are a RangeIndex.
    """
    separator = rows.separator if isinstance(rows, DelimitedRows) else SHEET
    lines, lengths, width, empty = [], [], 0, {}
    for line, cells in rows:
        if _is_filled(cells):
            lines.append(line)
            lengths.append(len(cells))
            width = max(width, extent(cells))
            check_cells(source, len(lines) * width)
        elif not extent(cells):
            empty[line] = len(cells) > 1
    if not lines:
        raise InputError(f"{source} is empty. It should hold a table with one row a run.")
    if decimal is None:
        plain = isinstance(rows, DelimitedRows) and not rows.may_have_decimal_commas()
        decimal = "." if plain else find_decimal(source, rows, separator)

    def filled() -> Iterable[Row]:
        return (row for row in rows if _is_filled(row[1]))

    head = head_of((line, [standard(cell.strip(), decimal) for cell in cells]) for line, cells in filled())
    names, units, skipped = find_top(head, header, separator == " ", source, notes)
    width = min(width, max(lengths[max(skipped - 1, 0) :]))  # a title may be wider than the table
    body = itertools.islice(filled(), skipped, None)
    frame, kept = _read_cells(body, (len(lines) - skipped, width), decimal)
    frame.index = pd.Index(lines[skipped:])
    frame = _without_stray_lines(frame, names, source, notes)
    used = np.flatnonzero(frame.notna().any().to_numpy())
    width = max(used[-1] + 1 if len(used) else 0, len(names or ()))
    if isinstance(rows, DelimitedRows):
        above = [text for line, text in rows.comments() if line < lines[min(skipped, len(lines) - 1)]]
        if names is None and header is not False:
            # Columns at the end may be missing throughout, and still have names.
            found = (
                commented_names(above, separator, head[min(skipped, len(head) - 1)][1], w)
                for w in (frame.shape[1], width)
            )
            names = next(filter(None, found), None)
            if names:
                width = len(names)
                notes.append(f"The names in {source} were taken from the comment above the data.")
        # A few lines that are longer than the header are at fault themselves, and are named below.
        usual = min(width, max(len(names), np.median(lengths[skipped:] or [0]))) if names else width
        short = [n for n, length in zip(lines, lengths, strict=True) if length < usual and n in frame.index]
        _report_short(source, short, separator == " " and any(map(is_word, (names or [])[1:])), notes)
    if kept:
        notes.append(f"Thousands separators in {source} were removed: {kept[0]!r} was read as {kept[1]}.")
    frame = frame.iloc[:, :width] if names is None else _with_names(frame.iloc[:, :width], names, source)
    if len(frame):
        first = lines[skipped - 1] if skipped else lines[0]
        # Blank lines at the very end are no runs, but a row of bare separators may be one.
        inside = [n for n, has_cells in empty.items() if n > first and (has_cells or n < lines[-1])]
        gaps = frame.index.searchsorted(inside).tolist()
        frame.attrs = {"lines": (int(frame.index[0]), int(frame.index[-1])), "empty_rows": gaps[:MAX_RUNS]}
    if names and len(units) >= len(names):
        frame.attrs["units"] = dict(zip(map(_column_name, names), units, strict=False))
    return frame.reset_index(drop=True)


def _is_filled(cells: list[str]) -> bool:
    last = extent(cells)
    is_rule = last and cells[last - 1].strip()[:3] in ("---", "===") and _RULE.fullmatch(" ".join(cells))
    return last > 0 and not is_rule


def _read_cells(rows: Iterable[Row], shape: tuple[int, int], decimal: str) -> tuple[pd.DataFrame, list[str]]:
    """The cells as a table, and an example of a number that had thousands separators."""
    values = np.full(shape, np.nan)
    example: list[str] = []
    words: dict[int, dict[int, str]] = {}
    for row, (_, cells) in enumerate(rows):
        cells = cells[: shape[1]]
        if decimal == "." and "_" not in "".join(cells):
            try:
                values[row, : len(cells)] = cells
                continue
            except ValueError:
                values[row] = np.nan
        for column, cell in enumerate(map(str.strip, cells)):
            if cell in BLANKS:
                continue
            text = standard(cell, decimal)
            number = parse_number(text)
            # Whether "-" or "true" is a level or a number depends on the rest of its column.
            if number is None or (not np.isinf(number) and not re.search(r"\d", text)):
                words.setdefault(column, {})[row] = unescape(cell)
            else:
                values[row, column] = number
                example = [cell, text] if len(text) < len(cell) else example
    frame = pd.DataFrame(values, copy=False)
    for column, found in words.items():
        numbers = [parse_number(word) for word in found.values()]
        others = np.isfinite(values[:, column]).any()
        gaps = [number is not None and np.isnan(number) for number in numbers]
        if not (others and all(gaps)):
            mixed = values[:, column].astype(object)
            mixed[list(found)] = list(found.values())
            frame.isetitem(column, pd.Series(mixed, dtype=object))
    return frame, example


def _without_stray_lines(
    frame: pd.DataFrame, names: list[str] | None, source: str, notes: list[str]
) -> pd.DataFrame:
    """Drop repeats of the header, as joined files have, and lines of text under the table."""
    count = len(frame)
    if names and count and is_word(names[-1]) and frame.dtypes.iloc[len(names) - 1] == np.dtype(object):
        same = [frame[k] == unescape(name) for k, name in enumerate(names) if is_word(name)]
        frame = frame[~np.all(same, axis=0)]
    while len(frame) > 1:
        last, above = frame.iloc[-1].dropna().tolist(), frame.iloc[:-1].notna().any().sum()
        if not (len(last) == 1 and isinstance(last[0], str) and " " in last[0] and above > 1):
            break
        line, text = frame.index[-1], last[0][:40]
        notes.append(f"Line {line} of {source} ({text!r}) came after the table and went unread.")
        frame = frame.iloc[:-1]
    return frame.infer_objects() if len(frame) < count else frame


def _report_short(source: str, lines: list[int], ambiguous: bool, notes: list[str]) -> None:
    if lines and ambiguous:
        raise InputError(
            f"In {source}, line {lines[0]} has fewer values than the header has names, and spaces do not "
            "show which is missing. Write NaN for a missing value, and put names that have spaces in quotes."
        )
    if lines:
        notes.append(
            f"In {source}, the last values are absent, and taken as missing, on line {listing(lines)}."
        )


def _with_names(frame: pd.DataFrame, names: list[str], source: str) -> pd.DataFrame:
    if frame.shape[1] > len(names):
        longer = frame.iloc[:, len(names) :].notna().any(axis=1)
        first = frame.iloc[:, 0]
        row_names = first.is_unique and all(isinstance(cell, str) or cell % 1 == 0 for cell in first)
        if not (frame.shape[1] == len(names) + 1 and longer.mean() > 0.5 and row_names):
            raise InputError(
                f"In {source}, line {longer.idxmax()} has more values than the header has names "
                f"({len(names)}). Name every column, and look for a stray separator, such as a comma inside "
                "a number."
            )
        names = ["", *names]  # R's write.table leaves out the name of its index
    return frame.set_axis([_column_name(name) for name in names], axis=1)


def _column_name(cell: str) -> str:
    """A name as it was typed; numbers in the long form of `savetxt` and of sheets are shortened."""
    return number_text(float(cell)) if LONG_FLOAT.fullmatch(cell) else unescape(cell)

"""Tell the title, the header and the units of a table from its data."""

import re
from typing import NamedTuple

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data.cells import parse_number
from bayesfgp.data.delimited import Row, split
from bayesfgp.data.labels import is_label_name

_UNIT = re.compile(r"[\[(].*[\])]|1(/.+)?|10\^.+|[^\d+.-].{0,15}|-*|=+")
_NOT_UNITS = re.compile(r"fail|err|crash|div|inf|nan|#", re.IGNORECASE)


class Top(NamedTuple):
    """The names (None without a header), and how many filled rows come before the data."""

    names: list[str] | None
    skipped: int


def is_word(cell: str) -> bool:
    """Whether a cell holds text, rather than a number or a mark for a missing one."""
    return parse_number(cell) is None


def _is_number(cell: str) -> bool:
    value = parse_number(cell)
    return value is not None and not np.isnan(value)


def extent(cells: list[str]) -> int:
    """The length of a row without its trailing separators."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1].strip()), 0)


def find_top(rows: list[Row], header: bool | None, source: str, notes: list[str]) -> Top:
    """Find the header among the first filled rows of a file."""
    start = _title_length(rows)
    if start:
        lines = f"Line {rows[0][0]}" if start == 1 else f"Lines {rows[0][0]} to {rows[start - 1][0]}"
        title = " ".join(rows[0][1]).strip()[:40]
        notes.append(f"{lines} of {source} ({title!r}) came before the table and went unread.")
    first, body = rows[start][1], [cells for _, cells in rows[start + 1 :]]
    if header is False or not (header or _is_header(first, body)):
        return Top(None, start)
    skipped = start + 1
    while skipped < min(start + 3, len(rows) - 1) and _is_units(rows[skipped][1], body[skipped - start :]):
        notes.append(f"Line {rows[skipped][0]} of {source} was taken as units, not as data.")
        skipped += 1
    return Top(first[: extent(first)], skipped)


def _title_length(rows: list[Row]) -> int:
    """The number of leading rows that have text, but too few cells to be the header."""
    counts = [sum(map(bool, cells)) for _, cells in rows]
    width = sorted(counts[len(counts) // 2 :])[(len(counts) - 1) // 4]
    named = [k for k, (_, cells) in enumerate(rows) if any(map(is_word, cells[:20]))]
    for k, (_, cells) in enumerate(rows[:-1]):
        if k not in named:
            return k
        # Text in a column of numbers, or the name of a run column, shows that the header is still to come.
        later = rows[k + 1][1]
        followed = k + 1 in named and _is_header(
            later, [cells for _, cells in rows[k + 2 :]] or [["0"] * width]
        )
        if counts[k] >= width:
            sentence = width == 1 and followed and not _is_unit(later[0], bracketed=" " in cells[0])
            if not (sentence or (followed and counts[k + 1] > counts[k])):
                return k
        elif counts[k] == width - 1 and (not followed or (not cells[0] and counts[k + 1] <= width)):
            return k  # the unnamed index of R and pandas
        elif counts[k] > 1 and not any(counts[j] >= width and _all_words(rows[j][1]) for j in named if j > k):
            return k
    return len(rows) - 1


def _all_words(cells: list[str]) -> bool:
    return not any(map(_is_number, cells[:20])) or is_label_name(cells[0])


def _numeric_columns(body: list[list[str]], width: int) -> list[int]:
    def balance(column: int) -> int:
        return sum(_is_number(row[column]) - is_word(row[column]) for row in body[:12] if column < len(row))

    return [column for column in range(min(width, 200)) if balance(column) >= 0]


def _is_header(first: list[str], body: list[list[str]]) -> bool:
    words = [column for column, cell in enumerate(first[:200]) if is_word(cell)]
    if not any(map(_is_number, first[:200])):
        return bool(words)
    if is_label_name(first[0]) and (first[0] or (body and all(row[0] for row in body) and len(first) > 1)):
        return bool(first[0] or words) or is_monotone(
            [parse_number(cell) for cell in first[1 : extent(first)]]
        )
    # Names beside the index of a curve. A mistyped number, such as 1.2.3, is not a name.
    numeric = _numeric_columns(body, len(first))
    return any(column in numeric and not re.match(r"[#\d+.-]", first[column]) for column in words)


def _is_unit(cell: str, *, bracketed: bool = False) -> bool:
    if bracketed:
        return bool(re.fullmatch(r"[\[(].*[\])]", cell))
    return bool(_UNIT.fullmatch(cell)) and not _NOT_UNITS.match(cell)


def _is_units(cells: list[str], body: list[list[str]]) -> bool:
    over_numbers = [cells[column] for column in _numeric_columns(body, len(cells))]
    words = sum(map(is_word, over_numbers))
    return words > over_numbers.count("1") and all(map(_is_unit, over_numbers))


def commented_names(comments: list[str], separator: str, width: int) -> list[str] | None:
    """The header that `numpy.savetxt` and many solvers put in the last comment above the data."""
    filled = [text for text in comments if re.search(r"\w", text)]
    options = []
    for text in filled[-2:]:
        text = re.sub(r"^\s*(columns|variables|fields)\s*[:=]", "", text, flags=re.IGNORECASE).strip()
        splits = [split(text, mark) for mark in (separator or " ", ",", " ")]
        options.append(next((cells for cells in splits if extent(cells) == width), None))
    if not options or options[-1] is None:
        return None
    last = [cell.strip() for cell in options[-1][:width]]
    if options[0] and all(_is_unit(cell, bracketed=True) or cell == "-" for cell in last):
        return options[0][:width]
    if any(map(is_word, last)):
        return last if not any(map(_is_number, last)) or is_label_name(last[0]) else None
    return last if is_even(np.array([parse_number(cell) for cell in last])) else None


def is_monotone(values: Array | list[float | None]) -> bool:
    """Whether numbers strictly rise, or strictly fall."""
    steps = np.diff(np.array(values, dtype=float))
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(values: Array) -> bool:
    """Whether three or more numbers, once sorted, are evenly spaced but for rounding."""
    steps = np.diff(np.unique(values))
    return len(steps) > 1 and bool(np.ptp(steps) < 0.02 * steps.mean())


def looks_like_index(first: Array, rest: Array) -> bool:
    """Whether the first row (m,) of a table of numbers is a curve's index, and not one of the runs (n, m)."""
    if len(first) < 2 or not np.isfinite(first).all() or not len(rest):
        return False
    if is_even(first) and not any(is_even(row[np.isfinite(row)]) for row in rest[:5]):
        return is_monotone(first) or len(first) > 4
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    apart = np.mean((first < low - (high - low)) | (first > high + (high - low))) >= 0.5
    orderly = is_monotone(first) and (len(rest) > 3 or not any(map(is_monotone, rest)))
    return bool(apart and len(first) > 2 and orderly)

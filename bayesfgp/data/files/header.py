"""Tell the title, the header and the units of a table from its data."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from bayesfgp.data.files.cells import is_number, parse_number
from bayesfgp.data.files.delimited import Row, split
from bayesfgp.data.files.labels import is_label_name
from bayesfgp.data.files.units import are_units
from bayesfgp.support.arrays import Array

_UNIT = re.compile(r"[\[(].*[\])]|1(/.+)?|10\^.+|[^\d+.-].{0,15}|-*|=+")
_NOT_UNITS = re.compile(
    r"^(fail|err|crash|diverg|timeout|inf|nan|#)|(^|[\s<>~=$€£])-?\d+([.,]\d|$)", re.IGNORECASE
)
_SAMPLED = 200  # columns enough to tell what kind of row a wide one is
_LONGEST_TITLE, _ENOUGH_ROWS = 2000, 60


def is_word(cell: str) -> bool:
    """Whether a cell holds text, rather than a number or a mark for a missing one."""
    return parse_number(cell) is None


def extent(cells: list[str]) -> int:
    """The length of a row without its trailing separators."""
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return length


def head_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows, up to where a block of numbers has plainly begun."""
    head, numeric = [], 0
    for line, cells in itertools.islice(rows, _LONGEST_TITLE):
        head.append((line, cells))
        numeric += not any(map(is_word, cells[1:_SAMPLED])) and len(cells) > 1
        if numeric == _ENOUGH_ROWS:
            break
    return head


def find_top(
    rows: list[Row], header: bool | None, is_spaced: bool, source: str, notes: list[str]
) -> tuple[list[str] | None, list[str], int]:
    """The names and units, if there are any, and how many of a file's first filled `rows` come before the data."""
    start = _title_length(rows, is_spaced)
    if start:
        lines = f"Line {rows[0][0]}" if start == 1 else f"Lines {rows[0][0]} to {rows[start - 1][0]}"
        title = " ".join(rows[0][1]).strip()[:40]
        notes.append(f"{lines} of {source} ({title!r}) came before the table and went unread.")
    first, body = rows[start][1], [cells for _, cells in rows[start + 1 :]]
    if header is False or not (header or _is_header(first, body)):
        return None, [], start
    skipped = start + 1
    while skipped < min(start + 3, len(rows) - 1) and _is_units(rows[skipped][1], body[skipped - start :]):
        notes.append(f"Line {rows[skipped][0]} of {source} was taken as units, not as data.")
        skipped += 1
    return first[: extent(first)], body[0] if skipped > start + 1 else [], skipped


def _block(rows: list[list[str]]) -> list[list[str]]:
    """The rows of the commonest form that has numbers. Rows count for more the fewer words they have."""
    forms: dict[tuple[int, tuple[bool, ...]], list[list[str]]] = {}
    for cells in rows:
        is_setting = any(cell == "=" or cell.endswith(":") for cell in cells[:_SAMPLED])
        if any(map(is_number, cells[:_SAMPLED])) and not is_setting:
            form = extent(cells), tuple(map(is_word, cells[: min(extent(cells), _SAMPLED)]))
            forms.setdefault(form, []).append(cells)
    weights = {form: len(own) * form[1].count(False) ** 3 / len(form[1]) ** 2 for form, own in forms.items()}
    return forms[max(reversed(weights), key=weights.__getitem__)] if forms else []


def _is_sentence(cells: list[str]) -> bool:
    return any(":" in cell or len(cell.split()) > 2 for cell in cells)


def _title_length(rows: list[Row], is_spaced: bool) -> int:
    """How many rows come before the table. The block of numbers is found first, and then the names above it."""
    lines, cells = [line for line, _ in rows], [own for _, own in rows]
    if not (block := _block(cells)):  # a table of text begins at its first whole row
        widest = max(map(extent, cells[len(cells) // 2 :]))
        return next(k for k, own in enumerate(cells) if extent(own) >= widest - 1)
    width = extent(block[0])
    numeric = _numeric_columns(block, width)
    is_named = [_has_names(own, numeric) for own in cells]
    first = next((k for k, own in enumerate(cells) if extent(own) == width and not is_named[k]), len(cells))
    # R's write.table has one name fewer than it has columns, the first of which names the rows.
    labels = [own[0] for own in block]
    is_labelled = len(set(labels)) == len(labels) and not any("." in label for label in labels)
    least = width - 1 if (is_labelled or not is_spaced) and (width > 2 or labels[0] == "1") else width

    def fits(own: list[str]) -> bool:
        return least <= extent(own) <= width or (
            extent(own) > width and not is_spaced and not _is_sentence(own)
        )

    def is_under(upper: int, lower: int) -> bool:
        """Whether a row is the units of the one above, or a run, rather than the header under its title."""
        own = [cell for k, cell in enumerate(cells[lower]) if k in numeric and cell]
        if any(map(is_number, cells[lower])) or not any(map(is_word, own)) or are_units(own):
            return True
        is_apart = lines[lower] > lines[upper] + 1 or extent(cells[upper]) != extent(cells[lower]) == width
        return all(map(_NOT_UNITS.search, own)) or not (is_spaced or is_apart or _is_sentence(cells[upper]))

    headings = [k for k in range(first) if is_named[k] and fits(cells[k])]
    while len(headings) > 1 and is_under(*headings[-2:]):
        headings.pop()
    end = max((k + 1 for k in range(min(first, len(cells) - 1)) if is_named[k]), default=0)
    # Prose that is set off from the numbers is title to its end, though a line of it may have a word a column.
    is_set_off = is_spaced and end and extent(cells[end - 1]) > width and lines[end] > lines[end - 1] + 1
    return headings[-1] if headings and not (is_set_off and end > headings[-1] + 2) else end


def _has_names(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has text where the data have numbers. A mistyped number, such as 1.2.3, is not a name."""
    words = [column for column, cell in enumerate(cells[:_SAMPLED]) if is_word(cell)]
    if not any(map(is_number, cells[:_SAMPLED])) or (cells[0] and is_label_name(cells[0])):
        return bool(words)
    return any(column in numeric and not re.match(r"[#\d+.-]", cells[column]) for column in words)


def _numeric_columns(body: list[list[str]], width: int) -> list[int]:
    def balance(column: int) -> int:
        return sum(is_number(row[column]) - is_word(row[column]) for row in body[:12] if column < len(row))

    return [column for column in range(min(width, _SAMPLED)) if balance(column) >= 0]


def _is_header(first: list[str], body: list[list[str]]) -> bool:
    if _has_names(first, _numeric_columns(body, len(first))):
        return True
    # pandas writes a blank over the run labels, and then the index of the curves.
    labelled = not first[0] and extent(first) > 1 and bool(body) and all(cells[0] for cells in body)
    return labelled and is_monotone([parse_number(cell) for cell in first[1 : extent(first)]])


def _is_units(cells: list[str], body: list[list[str]]) -> bool:
    units = [cells[column] for column in _numeric_columns(body, len(cells))]
    plain = all(_UNIT.fullmatch(cell) and not _NOT_UNITS.search(cell) for cell in units)
    return plain and sum(is_word(cell) or cell == "-" for cell in units) > units.count("1")


def commented_names(comments: list[str], separator: str, first: list[str], width: int) -> list[str] | None:
    """The header that `numpy.savetxt` and many solvers put in the last comment above the `first` row."""
    filled = [text for text in comments if re.search(r"\w", text)]
    options = []
    for text in filled[-2:]:
        text = re.sub(r"^\s*(columns|variables|fields)\s*[:=]", "", text, flags=re.IGNORECASE).strip()
        splits = [split(text, mark) for mark in (separator or " ", ",", " ")]
        # Padding within a name shows that the line was cut at the wrong mark.
        splits = [cells for cells in splits if not any("  " in cell.strip() for cell in cells)]
        options.append(next((cells for cells in splits if extent(cells) == width), None))
    if not options or options[-1] is None:
        return None
    last = [cell.strip() for cell in options[-1][:width]]
    if options[0] and all(re.fullmatch(r"[\[(].*[\])]|-", cell) for cell in last):
        return options[0][:width]
    if any(map(is_word, last)):
        return last if not any(map(is_number, last)) or is_label_name(last[0]) else None
    # Numbers are the index of a curve, unless they might be a run that was commented out.
    points, run = (np.array([parse_number(cell) for cell in cells], dtype=float) for cells in (last, first))
    return last if is_even(points) or (width > 2 and is_monotone(points) and not is_monotone(run)) else None


def is_monotone(values: Array | list[float | None]) -> bool:
    """Whether numbers strictly rise, or strictly fall."""
    steps = np.diff(np.array(values, dtype=float))
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(values: Array) -> bool:
    """Whether three or more numbers, once sorted, are evenly spaced but for rounding."""
    steps = np.diff(np.unique(values))
    return len(steps) > 1 and bool(np.ptp(steps) < 0.02 * steps.mean())


def _orderliness(rows: Array) -> float:
    """How nearly the rows are in order, from 0 (as many steps up as down) to 1."""
    signs = np.sign(np.nan_to_num(np.diff(rows)))
    return float(np.abs(signs.sum()) / max(np.abs(signs).sum(), 1))


def looks_like_index(first: Array, rest: Array) -> bool:
    """Whether the first row (m,) of a table of numbers is a curve's index, and not one of the runs (n, m)."""
    if len(first) < 2 or not np.isfinite(first).all() or not len(rest):
        return False
    if is_even(first) and not any(is_even(row) and is_monotone(row) for row in rest[:5]):
        return is_monotone(first) or len(first) > 4
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    apart = np.mean((first < low - (high - low)) | (first > high + (high - low))) >= 0.5
    alone = not any(map(is_monotone, rest))
    if is_monotone(first) and alone and len(first) >= 10 and _orderliness(rest) < 0.8:
        return True  # no run of a wavy curve is in order by chance
    return bool(apart and len(first) > 2 and is_monotone(first) and (alone or len(rest) > 3))

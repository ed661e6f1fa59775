"""A program's export as a plain table."""

import csv
import io
from collections.abc import Iterable
from typing import NamedTuple

SKIPPED = "#"  # stands for a line that is no part of the table, so that the others keep their numbers


class Export(NamedTuple):
    """Plain `lines`, and their `separator`. `results` are the columns known to be outputs."""

    lines: list[str]
    separator: str
    results: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def joined(cells: Iterable[str], separator: str = "\t") -> str:
    """One line of cells. Each is quoted, so that none can pass for a comment."""
    line = io.StringIO()
    csv.writer(line, delimiter=separator, quoting=csv.QUOTE_ALL, lineterminator="").writerow(cells)
    return line.getvalue()


def preamble(lines: list[str], mark: str | tuple[str, ...]) -> int:
    """How many of the first lines start with this mark, or with one of several."""
    return next((k for k, line in enumerate(lines) if not line.startswith(mark)), len(lines))


def under_header(names: list[str] | None, start: int, rows: Iterable[list[str]]) -> list[str]:
    """Lines between tabs, with `rows` from position `start` on, and the header just above them."""
    header = SKIPPED if names is None else joined(names)
    return [*[SKIPPED] * (start - 1), header, *("\t".join(cells) for cells in rows)]

"""COMSOL's tables and data exports, whose names hold spaces and commas."""

import re
from collections.abc import Iterator

from bayesfgp.data.files.delimited import split
from bayesfgp.data.files.exports.export import Export, preamble, under_header

_SIGN = re.compile(r"% (?:Model|Version|Date|Table|Nodes)[:,]")
_BEFORE_EXPRESSION = re.compile(r"\s+(?=[^\s(]\S* (?:\([^@]*?\) )?@ )")  # as in "T (K) @ t=0.5"
_UNFINISHED = re.compile(r".*[,:@=]|[(@].*")


def table(source: str, lines: list[str]) -> Export | None:
    """The names are on the last of the lines that start with a percent sign."""
    start = preamble(lines, "%")
    if start == len(lines) or not any(_SIGN.match(line) for line in lines[:start]):
        return None
    header, first = lines[start - 1], lines[start]
    has_commas = "," in first
    rows = [split(line, ",") if has_commas else line.split() for line in lines[start:]]
    attempts = _between_commas(header) if has_commas else _between_spaces(header, first)
    for cells in () if _SIGN.match(header) else attempts:
        names = [cell.strip() for cell in cells]
        if len(names) == len(rows[0]) and all(map(_is_whole, names)):
            return Export(under_header(names, start, rows), "\t")
    note = f"The names in {source} could not be told apart, and went unread. Export it from COMSOL as CSV."
    return Export(under_header(None, start, rows), "\t", notes=(note,))


def _between_commas(header: str) -> Iterator[list[str]]:
    yield split(header[1:].strip(), ",")
    yield re.split(r",(?! )", header[1:])  # a comma within an unquoted name has a space after it


def _between_spaces(header: str, first: str) -> Iterator[list[str]]:
    """A name is padded to its column's width. A longer one has just one space after it."""
    padded = re.split(r"\s{2,}|\t", header[1:].strip())
    yield padded
    yield [name for piece in padded for name in _BEFORE_EXPRESSION.split(piece)]
    starts = [number.start() for number in re.finditer(r"\S+", first)][1:]
    if all(header[start - 1 : start] == " " and header[start : start + 1].strip() for start in starts):
        yield [header[start:end] for start, end in zip([1, *starts], [*starts, len(header)], strict=True)]


def _is_whole(name: str) -> bool:
    return bool(name) and name.count("(") == name.count(")") and not _UNFINISHED.fullmatch(name)

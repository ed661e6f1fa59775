"""Split a text file into rows of cells."""

import csv
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bayesfgp.data.files.cells import parse_number
from bayesfgp.support.errors import InputError

Row = tuple[int, list[str]]  # a line number, and the cells on that line

_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|[A-Z/0]+[!?]|[,;\t])#*|[%!](?=\s|$)|//|```)")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(#\s.*)|(\S+(?: [\[(][^\d\s\])][^\])]*[\])])?)')
_COMMA_NUMBER = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*|\s*(NA|NaN|#N/A)\s*")
_MARKUP = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!doctype|<html)', re.IGNORECASE)
_SEPARATORS = ("\t", ";", "|", ",", "", " ")  # "" is a single column, " " any run of white space


@dataclass
class DelimitedRows:
    """The rows of a text file. Each pass splits the lines anew, so that cells are never all in memory."""

    source: str
    lines: list[str]
    separator: str

    @cached_property
    def _uncommented(self) -> list[int]:
        return [number for number, line in enumerate(self.lines, 1) if not _COMMENT.match(line)]

    def may_have_decimal_commas(self) -> bool:
        """Whether the decimal mark needs looking into."""
        sign = '"' if self.separator == "," else ","
        return self.separator == ";" or any(sign in line for line in self.lines)

    def __iter__(self) -> Iterator[Row]:
        kept = self._uncommented
        if self.separator in ("", " "):
            yield from ((number, split(self.lines[number - 1], self.separator)) for number in kept)
            return
        lines = (self.lines[number - 1] + "\n" for number in kept)
        reader, start = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 0
        try:
            for cells in reader:
                if reader.line_num - start > 3:
                    raise csv.Error
                yield kept[start], cells
                start = reader.line_num
        except csv.Error:
            raise InputError(
                f"In {self.source}, line {kept[start]}: a quotation mark is never closed. Close or remove it."
            ) from None

    def comments(self) -> list[tuple[int, str]]:
        """The comment lines, without their marks."""
        marks = map(_COMMENT.match, self.lines)
        return [(number, mark.string[mark.end() :]) for number, mark in enumerate(marks, 1) if mark]


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == "":
        whole = re.fullmatch(r'"((?:[^"]|"")*)"', line.strip())
        return [whole[1].replace('""', '"') if whole else line]
    if separator != " ":
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # one enormous field, so this is not the separator
            return [line]
    if not re.search(r'["#(\[]', line):
        return line.split()
    return [word or quoted.replace('""', '"') for quoted, comment, word in _WORD.findall(line) if not comment]


def delimited_rows(source: str, lines: list[str]) -> DelimitedRows:
    """Find the separator of a text file."""
    if _MARKUP.match("".join(line[:200] for line in lines[:5])):
        raise InputError(f"{source} holds JSON or markup, not a table. Save the table as CSV.")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]):  # Excel's hint
        return DelimitedRows(source, ["#", *lines[1:]], declared[1])
    filled = [line for line in lines if line.strip(" \t,;") and not _COMMENT.match(line)]
    if len(filled) > 1 and _is_one_column(filled):
        return DelimitedRows(source, lines, "")
    found = []
    for count in (40, 8, 3):  # under a long title, a short table fills only the last few lines
        sample = [line[:2000] for line in filled[-count:]]
        fit, _, separator = max((_fit(sample, mark), -k, mark) for k, mark in enumerate(_SEPARATORS))
        if fit > 0.9 or (fit > 0 and separator.strip(" ")):
            return DelimitedRows(source, lines, separator)
        found.append(separator)
    return DelimitedRows(source, lines, found[0])


def _is_one_column(lines: list[str]) -> bool:
    """Whether one name stands over numbers such as 1,5, whose commas then cannot be separators."""
    is_name = len(split(lines[0], ",")) == 1 and parse_number(lines[0]) is None
    return is_name and all(_COMMA_NUMBER.fullmatch(line) for line in lines[1:])


def _fit(sample: list[str], separator: str) -> float:
    """How well a separator explains some lines: mainly, the share of cells that become numbers.

    `csv.Sniffer` goes by the counts of characters, and so takes decimal commas for separators.
    """
    rows = [split(line, separator)[:50] for line in sample]
    cells = [cell for row in rows[len(rows) > 1 :] for cell in row if cell.strip()]
    if not cells or (separator and statistics.median_high(map(len, rows)) < 2):
        return -1.0
    unmarked = [re.sub(r"(?<=\d)[,.](?=\d)", "", cell) for cell in cells]
    numbers = sum(parse_number(cell) is not None for cell in unmarked) / len(cells)
    if separator == " ":  # spaces also occur inside names and levels
        return numbers - 0.01 if len(rows[0]) > 1 or numbers > 0.5 else -1.0
    if separator == "":
        return numbers - 0.001
    everywhere = all(len(row) == len(rows[0]) for row in rows)
    return max(numbers, 0.99) if everywhere and separator != "," else numbers

"""The design points of ANSYS Workbench, and the report files of Fluent."""

import re

from bayesfgp.data.files.delimited import split
from bayesfgp.data.files.exports.export import SKIPPED, Export, preamble, under_header

_HEADER = re.compile(r"Name([,;\t])\s*P\d+\b")
_MEANING = re.compile(r"\bP\d+ - [^,;\t]+")
_FLUENT_HEADER = re.compile(r'\(((?:"[^"]*"\s*)+)\)\s*')


def design_points(source: str, lines: list[str]) -> Export | None:
    """The column "Name" labels the runs, and a comment says what P1, P2, ... stand for."""
    start = preamble(lines, "#")
    header = _HEADER.match(lines[start]) if start < len(lines) else None
    if header is None:
        return None
    meanings = [meaning.strip() for line in lines[:start] for meaning in _MEANING.findall(line)]
    notes = (f"In {source}, the parameters are {'; '.join(meanings)}.",) if meanings else ()
    body = [SKIPPED if line.startswith(f"Units{header[1]}") else line for line in lines[start + 1 :]]
    names = "run" + lines[start].removeprefix("Name")
    return Export([*[SKIPPED] * start, names, *body], header[1], notes=notes)


def fluent_report(source: str, lines: list[str]) -> Export | None:
    """The names stand in brackets under two titles. Where the flow's time is given, the step only counts it."""
    for at, line in enumerate(lines[:4]):
        if header := _FLUENT_HEADER.fullmatch(line):
            names, rows = split(header[1], " "), [row.split() for row in lines[at + 1 :]]
            if names[0] != "Time Step" or "flow-time" not in names:
                return Export(under_header(names, at + 1, rows), "\t")
            names = ["time" if name == "flow-time" else name for name in names[1:]]
            note = f"In {source}, 'flow-time' was read as 'time', and 'Time Step' went unread."
            return Export(under_header(names, at + 1, (cells[1:] for cells in rows)), "\t", notes=(note,))
    return None

"""What OpenFOAM's function objects write: probes, and vectors in brackets."""

import re
from typing import TypeAlias

from bayesfgp.data.files.exports.export import Export, preamble, under_header

Nested: TypeAlias = "str | list[Nested]"

_PROBE = re.compile(r"#\s*Probe (\d+) \(")
_NAME = re.compile(r"[^\s()]*\([^()]*\)|\S+")
_VECTOR = re.compile(r"\s\(+\s*[-+.\d]")
_COMPONENTS = {
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}


def post_processing(source: str, lines: list[str]) -> Export | None:
    """Each component becomes a column, such as `forces_pressure_x` or `probe0_y`."""
    start = preamble(lines, "#")
    header = next((line[1:] for line in lines[:start] if line[1:].split()[:1] == ["Time"]), None)
    if header is None or start == len(lines):
        return None
    cells, names = _nested(lines[start]), _NAME.findall(header)
    probes = [found[1] for line in lines[:start] if (found := _PROBE.match(line))]
    if probes or names == ["Time"]:
        names = ["Time", *(f"probe{number}" for number in probes or range(len(cells) - 1))]
    elif not _VECTOR.search(lines[start]):
        return None
    rows = [[] if line.startswith("#") else re.findall(r"[^\s()]+", line) for line in lines[start:]]
    if len(names) == len(cells):
        columns = [column for name, cell in zip(names, cells, strict=True) for column in _columns(name, cell)]
        return Export(under_header(columns, start, rows), "\t")
    columns = ["Time", *(f"y{k}" for k in range(1, len(rows[0])))]
    note = f"The names in {source} do not match its brackets, so its values are called y1, y2 and so on."
    return Export(under_header(columns, start, rows), "\t", notes=(note,))


def _nested(line: str) -> list[Nested]:
    stack: list[list[Nested]] = [[]]
    for token in re.findall(r"[()]|[^\s()]+", line):
        if token == "(":
            inner: list[Nested] = []
            stack[-1].append(inner)
            stack.append(inner)
        elif token != ")":
            stack[-1].append(token)
        elif len(stack) > 1:
            stack.pop()
    return stack[0]


def _columns(name: str, cell: Nested) -> list[str]:
    """The names of a cell's numbers. A header may spell them out, as in "force(x y z)"."""
    if isinstance(cell, str):
        return [name]
    stem, _, inside = name.removesuffix(")").partition("(")
    parts = inside.split()
    if len(parts) != len(cell):
        stem, parts = name, _COMPONENTS.get(len(cell), [str(k) for k in range(len(cell))])
    names = [f"{stem}_{part}" if stem else part for part in parts]
    return [column for own, inner in zip(names, cell, strict=True) for column in _columns(own, inner)]

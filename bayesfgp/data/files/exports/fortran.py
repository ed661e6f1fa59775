"""Fortran's fields of fixed width, which touch when a number fills its own."""

import itertools
import re

from bayesfgp.data.files.exports.export import Export

_DATA = re.compile(r"(?:[\d.+\-EeDd* ]|NaN)+")
_TOUCHING = re.compile(r"\.\d\d[^\s.]*\.\d\d|\*{4}")
_OVERFLOW = re.compile(r"\*+")  # what stands for a number too wide for its field
# A field ends before a space, before the sign of a further real, or after an exponent of two digits.
_END = re.compile(
    r"(?<=[\d.N*])(?= |$)|(?<=\d)(?=[+-]\d*\.\d|\*)|(?<=[EeDd][+-]\d\d)(?=\d+\.)|(?<=\*)(?=[^*])"
)
_SIGN_AFTER_EXPONENT = re.compile(r"(?<=[EeDd][+-]\d\d)(?=[+-][\d.])")
_FIELD = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDd]?[+-]\d+)?|NaN|\*+|")


def touching_fields(source: str, lines: list[str]) -> Export | None:
    """The lines with a space between their fields, and NaN for a field of stars."""
    if not any(_TOUCHING.search(line) for line in lines if _DATA.fullmatch(line)):
        return None
    data = {k: row.rstrip() for k, row in enumerate(lines) if _DATA.fullmatch(row) and re.search(r"\d", row)}
    fields = _by_position(list(data.values())) or _by_sign(list(data.values()))
    if not fields:
        return None
    spaced = list(lines)
    for k, cells in zip(data, fields, strict=True):
        spaced[k] = " ".join(_OVERFLOW.sub("NaN", cell) for cell in cells)
    stars = sum(cell.startswith("*") for cells in fields for cell in cells)
    note = f"In {source}, {stars} of the numbers overflowed their fields, and were taken as missing."
    return Export(spaced, " ", notes=(note,) if stars else ())


def _by_position(lines: list[str]) -> list[list[str]] | None:
    """Cut every line wherever a field ends on any of them, if the lines are aligned."""
    plain = [line for line in lines if not re.search(r"[*N]", line)]
    points = {tuple(point.start() for point in re.finditer(r"\.", line)) for line in plain}
    if len(points) > 1 or len(set(map(len, lines))) > 1:
        return None
    cuts = sorted({end.start() for line in lines for end in _END.finditer(line)})
    return _checked([[line[a:b].strip() for a, b in itertools.pairwise([0, *cuts])] for line in lines])


def _by_sign(lines: list[str]) -> list[list[str]] | None:
    return _checked([_SIGN_AFTER_EXPONENT.sub(" ", line).split() for line in lines])


def _checked(rows: list[list[str]]) -> list[list[str]] | None:
    if not all(_FIELD.fullmatch(cell) for cells in rows for cell in cells):
        return None
    return [[cell or "NaN" for cell in cells] for cells in rows]

"""Fortran's fields of fixed width, which touch when a number fills its own."""

import itertools
import re

from bayesfgp.data.files.exports.export import Export

_DATA = re.compile(r"(?:[\d.+\-EeDd* ]|NaN)+")
_TOUCHING = re.compile(r"\.\d[^\s.]*\.\d|\*{4}")
_OVERFLOW = re.compile(r"\*+")  # what stands for a number too wide for its field
# A field ends before a space, before the sign of a further real, or after its exponent, which is masked as e's.
_END = re.compile(r"(?<=[\d.N*])(?= |$)|(?<=\d)(?=[+-]\d*\.\d|\*)|(?<=e)(?!e)|(?<=\*)(?=[^*])")
_FIELD = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDd]?[+-]\d+)?|NaN|\*+|")


def touching_fields(source: str, lines: list[str]) -> Export | None:
    """The lines with a space between their fields, and NaN for a field of stars."""
    if not any(_TOUCHING.search(line) for line in lines if _DATA.fullmatch(line)):
        return None
    data = {k: row.rstrip() for k, row in enumerate(lines) if _DATA.fullmatch(row) and re.search(r"\d", row)}
    rows, above = list(data.values()), lines[min(data) - 1].split() if data and min(data) else []
    if all(len(row.split()) == len(above) and "*" not in row for row in rows):
        return None  # each cell has its name, so 0.1-0.2 is text
    exponent = _exponents(rows)
    fields = _by_position(rows, exponent) or _checked([exponent.sub(r"\g<0> ", row).split() for row in rows])
    if not fields:
        return None
    spaced = list(lines)
    for k, cells in zip(data, fields, strict=True):
        spaced[k] = " ".join(_OVERFLOW.sub("NaN", cell) for cell in cells)
    stars = sum(cell.startswith("*") for cells in fields for cell in cells)
    note = f"In {source}, {stars} of the numbers overflowed their fields, and were taken as missing."
    return Export(spaced, " ", notes=(note,) if stars else ())


def _exponents(lines: list[str]) -> re.Pattern[str]:
    """The exponents in a file. One of three digits has no letter, unless its format gives every one three."""
    text = "\n".join(lines)
    digits = 3 if re.search(r"[EeDd][+-]\d{3}(?![\d.])", text) else 2
    # Elsewhere a sign and three digits begin the next number, so they must follow as many decimals as an exponent does.
    decimals = {len(own) for own in re.findall(r"\.(\d+)(?:[EeDd][+-]|[+-]\d{3}(?![\d.]))", text)}
    bare = "".join(rf"|(?<=\.\d{{{count}}})[+-][123]\d\d(?!\.)" for count in sorted(decimals))
    return re.compile(rf"[EeDd][+-]\d{{2,{digits}}}{bare}")


def _by_position(lines: list[str], exponent: re.Pattern[str]) -> list[list[str]] | None:
    """Cut every line wherever a field ends on any of them, if the lines are aligned."""
    plain = [line for line in lines if not re.search(r"[*N]", line)]
    points = {tuple(point.start() for point in re.finditer(r"\.", line)) for line in plain}
    if len(points) > 1 or len(set(map(len, lines))) > 1:
        return None
    masked = (exponent.sub(lambda found: "e" * len(found[0]), line) for line in lines)
    cuts = sorted({end.start() for line in masked for end in _END.finditer(line)})
    return _checked([[line[a:b].strip() for a, b in itertools.pairwise([0, *cuts])] for line in lines])


def _checked(rows: list[list[str]]) -> list[list[str]] | None:
    if not all(_FIELD.fullmatch(cell) for cells in rows for cell in cells):
        return None
    return [[cell or "NaN" for cell in cells] for cells in rows]

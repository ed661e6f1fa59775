"""One result a line, as in "drag = 0.31", which is how many scripts sum up a run."""

import re

from bayesfgp.data.files.cells import parse_number
from bayesfgp.data.files.exports.export import Export, joined

_ASSIGNMENT = re.compile(r"\s*([^\W\d][^=:]*?)\s*[=:]\s*([^\s;,]+);?(?:\s+[^\d\s=:.+-][^\s=:]*)?\s*")


def named_values(source: str, lines: list[str]) -> Export | None:
    """A table of one row. A unit after a value is left out."""
    names, values = [], []
    for line in lines:
        if line.strip() and not line.startswith("#"):
            parts = _ASSIGNMENT.fullmatch(line)
            if parts is None or parse_number(parts[2]) is None:
                return None
            names.append(parts[1])
            values.append(parts[2])
    return Export([joined(names), "\t".join(values)], "\t") if names else None

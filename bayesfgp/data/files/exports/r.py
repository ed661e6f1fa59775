"""What R's `write.table` makes of row names: a first column that has no name in the header."""

import re

from bayesfgp.data.files.delimited import split
from bayesfgp.data.files.exports.export import Export

_QUOTED = re.compile(r'"[^"]*"([ \t,;])')
_NUMBERED = re.compile(r"\d+([ \t,;])")


def with_row_names(source: str, lines: list[str]) -> Export | None:
    """A short header could also be a title. It is R's if quoted like the row names, or if it is a vector's "x"."""
    header, *body = lines
    body = [line for line in body if line.strip()]
    row_name = _NUMBERED if header == "x" else _QUOTED
    if not body or not (header == "x" or header.startswith('"')):
        return None
    starts = [row_name.match(line) for line in body]
    if starts[0] is None or None in starts or len({found[0] for found in starts if found}) < len(body):
        return None
    separator = starts[0][1]
    if (header, separator) == ("x", ","):
        return None  # these may be decimal commas
    if len(split(body[0], separator)) != len(split(header, separator)) + 1:
        return None
    return Export([f'""{separator}{header}', *lines[1:]], separator)

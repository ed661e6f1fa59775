"""Dakota's tabular files."""

import re

from bayesfgp.data.files.exports.export import Export, under_header

_HEADER = re.compile(r"%\s?(?:eval_id|mcmc_id|interface)\s", re.IGNORECASE)
_RESPONSE = re.compile(r"(?:response_fn|obj_fn|least_sq_term|nln_(?:in)?eq_con)(?:_\d+)?")


def tabular(source: str, lines: list[str]) -> Export | None:
    """The evaluation's number labels the run. The interface is an input only if there are several."""
    if not _HEADER.match(lines[0]):
        return None
    names = lines[0][1:].split()
    # Joined files repeat the header.
    rows = [[] if line.startswith("%") else line.split() for line in lines[1:]]
    notes = []
    if "interface" in names and len(_distinct(rows, names.index("interface"))) == 1:
        names, rows = _without(names.index("interface"), names, rows)
    if names[0].lower() in ("eval_id", "mcmc_id"):
        if len(_distinct(rows, 0)) == sum(map(bool, rows)):
            names[0] = "run"
        else:
            notes.append(f"In {source}, {names[0]!r} repeats its numbers, so it went unread.")
            names, rows = _without(0, names, rows)
    results = tuple(name for name in names if _RESPONSE.fullmatch(name))
    return Export(under_header(names, 1, rows), "\t", results, tuple(notes))


def _distinct(rows: list[list[str]], column: int) -> set[str]:
    return {cells[column] for cells in rows if column < len(cells)}


def _without(column: int, names: list[str], rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    header, *body = (cells[:column] + cells[column + 1 :] for cells in (names, *rows))
    return header, body

"""Work out whether a file's numbers have decimal points or decimal commas."""

import re
from collections.abc import Iterable

from bayesfgp.data.files.delimited import Row
from bayesfgp.support.errors import InputError

LONG_FLOAT = re.compile(r"-?\d\.\d{15,}e[+-]\d+")  # as `numpy.savetxt` and our sheet reader write them
SHEET = "sheet"  # stands for the separator of a workbook, which has none
_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[+−-]?\d*[{mark}]\d+([eEdD][+−-]?\d+)?") for mark in _OTHER}
_GROUPED = {
    mark: re.compile(rf"[+−-]?[1-9]\d{{0,2}}([{other}'’ \xa0\u202f\u2009]\d{{3}})+([{mark}]\d+)?")
    for mark, other in _OTHER.items()
}


def _fits(cell: str, mark: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def find_decimal(source: str, rows: Iterable[Row], separator: str) -> str:
    """The decimal mark. A cell such as 1,234 reads both ways, so other cells must settle it."""
    certain: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        text = "".join(cells)
        if "," not in text and ("." in certain or "." not in text):
            continue
        for cell in map(str.strip, cells):
            if separator == SHEET and LONG_FLOAT.fullmatch(cell):
                continue  # a sheet's own numbers say nothing about those typed as text
            marks = [mark for mark in _OTHER if _fits(cell, mark)]
            if len(marks) == 1:
                certain.setdefault(marks[0], (line, cell))
            elif marks and (mark := next((mark for mark in _OTHER if mark in cell), None)):
                doubtful.setdefault(mark, (line, cell))
    if len(certain) == 2:
        (line, cell), (other_line, other) = sorted(certain.values(), reverse=True)
        raise InputError(
            f"In {source}, line {line}: {cell!r} has another decimal mark than {other!r} on line "
            f"{other_line}. Use one kind throughout."
        )
    # Semicolons go with decimal commas, and other separators mostly with decimal points.
    usual = "," if separator == ";" else "."
    mark = next(iter(certain), usual)
    if _OTHER[mark] not in doubtful or (certain and mark == usual):
        return mark
    line, cell = doubtful[_OTHER[mark]]
    raise InputError(
        f"In {source}, line {line}: {cell!r} could have a decimal mark or a thousands separator. Save the "
        "file with commas between columns, decimal points and no thousands separators, or read it with "
        "read_table(path, decimal=',') or decimal='.'."
    )


def standard(cell: str, decimal: str) -> str:
    """A number with a decimal point and no thousands separators. Other text is left alone."""
    if _PLAIN[decimal].fullmatch(cell):
        return cell.replace(",", ".")
    if _GROUPED[decimal].fullmatch(cell):
        return re.sub(rf"[^\d{decimal}+−-]", "", cell).replace(",", ".")
    return cell

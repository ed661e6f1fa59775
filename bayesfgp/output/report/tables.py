"""A report's tables as CSV, with the numbers in full."""

import base64
import io
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayesfgp.data.files import write_csv
from bayesfgp.output.report.blocks import Section, Table
from bayesfgp.output.report.words import Shown
from bayesfgp.support.errors import InputError

_MOST_LINKED = 20_000  # cells in a table that the page itself holds as a file: a few hundred kilobytes


def as_frame(table: Table) -> pd.DataFrame:
    """A column of intervals becomes two, of their ends; or three, if it has a value too."""
    names, columns = [], []
    for k, cells in enumerate(zip(*table.rows, strict=True)):
        name = (table.header[k] if table.header else ("", "value")[k]) or "item"
        values = [cell.values if isinstance(cell, Shown) else (cell,) for cell in cells]
        parts = {1: [""], 2: [", from", ", to"], 3: ["", ", from", ", to"]}[max(map(len, values))]
        names += [name + part for part in parts]
        columns += [[own[j] if j < len(own) else "" for own in values] for j in range(len(parts))]
    return pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis(names, axis=1)


def file_names(sections: Sequence[Section]) -> dict[Table, str]:
    """Numbered in the page's order. Of a title, only plain letters and digits reach a name."""
    tables = [table for section in sections for table in section.tables]
    words = (re.findall(r"[a-z0-9]+", table.title.lower())[:8] for table in tables)
    return {
        table: f"{k:02}_{'_'.join(own)[:60]}.csv"
        for k, (table, own) in enumerate(zip(tables, words, strict=True), 1)
    }


def as_link(table: Table) -> str:
    """The file as a URL that holds it, or nothing if it is large."""
    if not table.rows or len(table.rows) * len(table.rows[0]) > _MOST_LINKED:
        return ""
    write_csv(as_frame(table), text := io.StringIO())
    content = text.getvalue().encode("utf-8-sig", "replace")  # Excel takes it for UTF-8 only with that mark
    return f"data:text/csv;base64,{base64.b64encode(content).decode()}"


def save(sections: Sequence[Section], folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
    for table, name in file_names(sections).items():
        write_csv(as_frame(table), folder / name)

"""Read each run's file as a table of numbers: one row, or a row for each step."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files.binary import file_kind
from bayesfgp.data.files.cells import add_note, is_number, is_numeric, source_of, to_matrix
from bayesfgp.data.files.dates import with_dates_counted
from bayesfgp.data.files.frames import has_names, is_xarray
from bayesfgp.data.files.table import (
    Opened,
    as_table,
    open_source,
    starts_with_index,
    with_first_row_as_header,
)
from bayesfgp.data.files.units import stated_units
from bayesfgp.data.runs.per_run.pieces import joined_up, pieces_of
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing


class Read(NamedTuple):
    """The `tables` of the files that could be read; those `cut` within a line; and why the others `failed`."""

    tables: dict[Path, pd.DataFrame]
    cut: list[Path]
    failed: dict[Path, str]

    def fail(self, path: Path, problem: str) -> None:
        self.tables.pop(path, None)
        self.failed[path] = f"{path} {problem}"


def read_files(paths: list[Path], wanted: Sequence[str]) -> Read:
    """`wanted` names the variables of netCDF files, if they are known."""
    pieces = {path: pieces_of(path) for path in paths}
    cut = set(_cut_in_a_line([piece for own, _ in pieces.values() for piece in own]))
    read = Read({}, [path for path, (own, _) in pieces.items() if own[-1] in cut], {})
    for path, (own, stale) in pieces.items():
        if not path.exists():
            read.fail(path, "does not exist.")
            continue
        try:
            table = joined_up({piece: _table(piece, piece in cut, wanted) for piece in own}, stale)
        except InputError as error:
            read.failed[path] = str(error)
            continue
        if table.notna().any(axis=None):
            read.tables[path] = table
        else:
            read.fail(path, "has no values.")
    for path in read.failed.keys() & read.cut:
        read.fail(path, "was cut off, and has no whole line of values.")
    return read


def _table(path: Path, is_cut: bool, wanted: Sequence[str]) -> pd.DataFrame:
    opened = open_source(path, "outputs", whole_lines=is_cut)
    table = numbers_of(opened, wanted)
    table.attrs["units"] = stated_units(opened.content) | table.attrs.get("dates", {})
    return table


def _ends_as_others_do(content: bytes) -> bool:
    """Whether the last line has as many numbers as most, and the last of them every digit that its format gives."""
    numbers = [
        re.findall(rb"\.\d+(?:[EeDd][+-]?\d*)?", line) for line in content[-20_000:].splitlines()[-30:]
    ]
    forms = [(len(own), len(own[-1]) if own else 0) for own in numbers]
    is_usual = 2 * forms.count(forms[-1]) > len(forms) > 2 and forms[-1] == max(forms)
    return is_usual and bool(numbers[-1]) and content.rstrip().endswith(numbers[-1][-1])


def _cut_in_a_line(paths: list[Path]) -> list[Path]:
    """The text files whose last line has no end. Their last number may have lost digits, or its exponent.

    Some programs never end the last line. Then only the files that are shorter than most were cut.
    """
    lines, doubtful = {}, []
    for path in paths:
        try:
            if path.is_file() and file_kind(path) == "text" and (content := path.read_bytes()):
                lines[path] = (content.count(b"\n"), content.rstrip(b"\0 \t\x1a").endswith((b"\n", b"\r")))
                doubtful += [path] * (not lines[path][1] and not _ends_as_others_do(content))
        except Exception:
            continue  # what is wrong with the file is told when it is read
    unended = [path for path, (_, is_ended) in lines.items() if not is_ended]
    if 2 * len(unended) < len(lines) or not unended:
        return doubtful
    usual, count = Counter(number for number, _ in lines.values()).most_common(1)[0]
    return [path for path in unended if lines[path][0] < usual and 2 * count > len(lines)]


def numbers_of(opened: Opened, wanted: Sequence[str]) -> pd.DataFrame:
    if is_xarray(opened.content):
        return _from_xarray(opened, wanted)
    if isinstance(opened.content, Mapping) and len(opened.content) == 1:
        (values,) = opened.content.values()
        opened = opened._replace(content=values) if np.ndim(values) == 2 else opened
    elif np.ndim(opened.content) == 0 and not isinstance(opened.content, Mapping):
        opened = opened._replace(content=np.atleast_1d(opened.content))
    frame = as_table(opened)
    if len(frame) == 2 and frame.shape[1] > 2 and starts_with_index(frame):
        frame = with_first_row_as_header(frame)
    frame = _named_down_the_side(with_dates_counted(frame) if len(frame) > 1 else frame)
    text = _text_columns(frame)
    names = [name for name in frame if name not in text]
    if not names:
        raise InputError(f"{source_of(frame)} has no numbers.")
    table = pd.DataFrame(to_matrix(frame, names, missing=True), columns=names)
    table.attrs = {"unnamed": not has_names(frame), "notes": frame.attrs["notes"], "source": source_of(frame)}
    table.attrs["dates"] = frame.attrs.get("dates", {})
    if text:
        add_note(table, f"In {source_of(frame)}, the text in {listing(text)} went unread.")
    return table


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if not is_numeric(frame[name]) and not any(map(is_number, frame[name]))]


def _named_down_the_side(frame: pd.DataFrame) -> pd.DataFrame:
    """A list of names and values as one row."""
    listed = frame if frame.index.dtype.kind == "i" else frame.reset_index()
    text = _text_columns(listed)
    if listed.shape[1] != 2 or len(text) != 1 or not listed[text[0]].is_unique:
        return frame
    if len(listed) == 1 and has_names(frame):
        return frame
    row = listed.drop(columns=text).set_axis(listed[text[0]].tolist()).T.reset_index(drop=True)
    row.attrs = {"source": source_of(frame), "notes": frame.attrs["notes"]}
    return row


def _from_xarray(opened: Opened, wanted: Sequence[str]) -> pd.DataFrame:
    """The variables with the most dimensions, and the columns of those dimensions as `attrs["steps"]`."""
    data: Any = opened.content
    data = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "y")
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    names = [name for name in data.data_vars if name not in bounds and data[name].dtype.kind in "fiub"]
    if wanted and None not in (found := find_names(wanted, names)):
        names = found
    if not names:
        raise InputError(f"{opened.name} has no numbers.")
    data = data[names].squeeze(drop=True).reset_coords(drop=True)
    dims = max((data[name].dims for name in names), key=len)
    if len(dims) > 2:
        raise InputError(
            f"A run's output can be at most several maps, but {opened.name} has the dimensions {dims}."
        )
    kept = [name for name in names if set(data[name].dims) == set(dims)]
    if dims:
        frame = data[kept].to_dataframe(dim_order=dims).reset_index()
    else:
        frame = pd.DataFrame({name: [data[name].item()] for name in kept})
    frame.attrs = {"source": opened.name}
    table = pd.DataFrame(to_matrix(frame, list(frame), missing=True), columns=list(frame))
    unread = [name for name in names if name not in kept]
    note = f"In {opened.name}, {listing(unread)} went unread, having other dimensions. Choose with `output_names`."
    table.attrs = {
        "steps": list(dims),
        "notes": [*opened.notes, *[note] * bool(unread)],
        "source": opened.name,
    }
    table.attrs["calendars"] = {dim: str(data[dim].attrs.get("calendar", "standard")) for dim in dims}
    return table

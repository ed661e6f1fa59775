"""The one reader of tables."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files import binary
from bayesfgp.data.files.cells import add_note, is_numeric, number_text, source_of
from bayesfgp.data.files.decoding import read_text
from bayesfgp.data.files.delimited import DelimitedRows, Row, delimited_rows
from bayesfgp.data.files.exports import recognise
from bayesfgp.data.files.frames import default_names, has_names, is_xarray, to_frame
from bayesfgp.data.files.grid import table_from_rows
from bayesfgp.data.files.header import looks_like_index
from bayesfgp.data.files.labels import as_labels, is_unnamed, with_labels
from bayesfgp.data.files.limits import check_file
from bayesfgp.data.files.masks import unmasked
from bayesfgp.data.files.matlab import read_matlab
from bayesfgp.data.files.netcdf import read_netcdf
from bayesfgp.data.files.rfiles import read_r
from bayesfgp.data.files.turning import has_inputs_in_rows, turned
from bayesfgp.data.files.variables import choose, has_both_matrices
from bayesfgp.data.files.workbook import read_sheet
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import tidy
from bayesfgp.support.types import TableLike

_OF_ONE = {"npy": binary.read_npy, "Parquet": binary.read_parquet}
_OF_SEVERAL = {"npz": binary.read_npz, "MATLAB": read_matlab, "R": read_r}


class Opened(NamedTuple):
    """What a source holds (a table, array, dict or xarray object), and its `name` in messages.

    A file of several `variables` has them all there, beside the `content` that was chosen among them.
    """

    content: Any
    name: str
    is_stored: bool = False
    notes: tuple[str, ...] = ()
    variables: Mapping[str, Any] | None = None


def read_table(
    source: TableLike,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    transpose: bool = False,
) -> pd.DataFrame:
    """Read a table from a file or from memory.

    Parameters
    ----------
    source : path, DataFrame, Series, dict, array or xarray object
        A file may be delimited text, a solver's export, xlsx, npy, npz, netCDF, Parquet, MATLAB's or R's.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1,234 leaves it in doubt.
    sheet : str or int, optional
        The sheet of a workbook, by name or counting from 0.
    header : bool, optional
        Whether the first row names the columns. By default it does if it has text, or if it is plainly
        the index of a curve.
    transpose : bool
        Whether each run is a column. A first column of names, or one that has a name, becomes the header.

    Returns
    -------
    DataFrame
        Column names are text (x1, x2, ... if there were none). The index holds the run labels, or counts
        from 0. ``attrs["source"]`` names the file, and ``attrs["notes"]`` says what was skipped or assumed.

    Examples
    --------
    >>> bf.read_table({"run": [7, 8], "load": [0.5, 1.5]}).index.tolist()
    [7, 8]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` is '.' or ',', not {decimal!r}.")
    if header is not None and not isinstance(header, bool):
        raise InputError(f"`header` is True, False or None, not {header!r}. A title is skipped unasked.")
    frame = as_table(open_source(source, encoding=encoding, decimal=decimal, sheet=sheet, header=header))
    if transpose:
        return turned_table(frame)
    return with_first_row_as_header(frame) if starts_with_index(frame) else frame


def turned_table(frame: pd.DataFrame, start: int | None = None) -> pd.DataFrame:
    """A table from `as_table` that has its runs in columns, the right way round."""
    return as_table(Opened(turned(frame, start), source_of(frame)))


def open_source(source: object, role: str = "", **options: Any) -> Opened:
    """Load a source if it is a path. `role` ("inputs" or "outputs") picks a sheet or array of that name."""
    if isinstance(source, Opened):
        return source
    if not isinstance(source, str | os.PathLike):
        return Opened(unmasked(source), f"the table of {role}" if role else "the table")
    path = Path(source).expanduser()
    check_file(path)
    kind = "data"
    try:
        kind = binary.file_kind(path)
        if kind in ("text", "xlsx"):
            return _read_rows(path, kind, role, **options)
        if kind in _OF_ONE:
            return Opened(_OF_ONE[kind](path), str(path), is_stored=True)
        notes: list[str] = []
        content: Any = read_netcdf(path, notes) if kind == "netCDF" else _OF_SEVERAL[kind](path)
        if kind == "netCDF" and not has_both_matrices(content):
            return Opened(content, str(path), True, tuple(notes))
        variables = {name: unmasked(value) for name, value in content.items()}
        return Opened(choose(str(path), variables, role, notes), str(path), True, tuple(notes), variables)
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Is it open in another program?") from None
    except Exception as error:
        # Each library has its own errors for a damaged file. Text is parsed here, so a failure there is ours.
        if kind == "text" or isinstance(error, InputError | MemoryError | ImportError):
            raise
        raise InputError(
            f"{path} is a damaged or incomplete {kind} file ({error}). Save it again."
        ) from error


def _read_rows(
    path: Path,
    kind: str,
    role: str,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    whole_lines: bool = False,
) -> Opened:
    """With `whole_lines`, a last line that has no line end is left out."""
    notes: list[str] = []
    rows: Iterable[Row]
    export = None
    if kind == "xlsx":
        name, rows = read_sheet(path, sheet, role)
    else:
        name, text = str(path), read_text(path, encoding=encoding, notes=notes)
        lines = (text.rpartition("\n")[0] if whole_lines else text.removesuffix("\n")).split("\n")
        export = recognise(name, lines)
        if export is None:
            rows = delimited_rows(name, lines)
        else:
            rows = DelimitedRows(name, export.lines, export.separator)
            notes += export.notes
    frame = table_from_rows(name, rows, header=header, decimal=decimal, notes=notes)
    frame.attrs |= {
        "notes": notes,
        "header_in_doubt": header is None and isinstance(frame.columns, pd.RangeIndex),
        "results": [] if export is None else [tidy(column) for column in export.results],
    }
    return Opened(frame, name, is_stored=True)


def as_table(opened: Opened) -> pd.DataFrame:
    """An opened source as a table with distinct text names, and its run labels in the index."""
    frame = to_frame(opened.content)
    about = {"source": opened.name, "notes": list(opened.notes), "stored": opened.is_stored}
    # A pandas index is a label even where it counts from 0.
    about["indexed"] = isinstance(opened.content, pd.DataFrame | pd.Series) and not opened.is_stored
    frame.attrs = about | frame.attrs
    if is_xarray(opened.content):
        frame.attrs["ensemble"] = True
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index()
    if isinstance(frame.columns, pd.RangeIndex) and frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        frame.attrs["unnamed"] = True
        frame.columns = default_names(frame.shape[1])
    else:
        frame = with_labels(_with_distinct_names(frame))
    if not isinstance(frame.index, pd.RangeIndex):
        frame.index = as_labels(frame.index).rename(frame.index.name)
    if not frame.shape[1] and len(frame):
        raise InputError(f"There are no columns of values in {source_of(frame)}.")
    return frame


def _name(column: object) -> str:
    if isinstance(column, tuple):  # pandas' (variable, time)
        return f"{_name(column[0])}({', '.join(map(_name, column[1:]))})"
    return number_text(column) if isinstance(column, float | np.floating) else tidy(column)


def _with_distinct_names(frame: pd.DataFrame) -> pd.DataFrame:
    names, keep = [_name(column) for column in frame.columns], {}  # type: ignore[var-annotated]
    for position, name in enumerate(names):
        if not name[:1].isdigit() and is_unnamed(name):
            if len(frame) and frame.iloc[:, position].isna().all():
                continue
            if not all(map(is_unnamed, keep)):
                raise InputError(
                    f"In {source_of(frame)}, column {position + 1} has no name. Name or remove it."
                )
        if name not in keep:
            keep[name] = position
        elif frame.iloc[:, position].equals(frame.iloc[:, keep[name]]):
            add_note(frame, f"Column {name!r} is repeated, and was read once.")
        else:
            raise InputError(
                f"In {source_of(frame)}, columns {keep[name] + 1} and {position + 1} are both named {name!r} "
                "but differ. Rename or remove one."
            )
    frame = frame if len(keep) == len(names) else frame.iloc[:, list(keep.values())]
    return frame.set_axis(list(keep), axis=1)


def header_in_doubt(frame: pd.DataFrame) -> bool:
    """Whether a file's first row is all numbers, and so may be a header or a run."""
    doubt = frame.attrs.get("header_in_doubt") and not has_names(frame) and len(frame) > 1
    return bool(doubt and all(is_numeric(frame[name]) for name in frame.columns[:200]))


def starts_with_index(frame: pd.DataFrame) -> bool:
    """Whether a first row that is in doubt is plainly the index of a curve."""
    if not header_in_doubt(frame):
        return False
    values = frame.iloc[:200].select_dtypes("number").to_numpy(dtype=float)
    return looks_like_index(values[0], values[1:])


def with_first_row_as_header(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its first row of numbers as the names."""
    rest = frame.iloc[1:].reset_index(drop=True).set_axis(frame.iloc[0].tolist(), axis=1)
    first, last = frame.attrs["lines"]
    empty = [row - 1 for row in frame.attrs["empty_rows"] if row]
    rest.attrs |= {"unnamed": False, "lines": (first + 1, last), "empty_rows": empty}
    return _with_distinct_names(rest)


def read_inputs(source: object) -> pd.DataFrame:
    """A table of inputs. Numbers are no names here, except that pandas writes 0, 1, 2, ... for no names."""
    frame = as_table(open_source(source, "inputs"))
    if has_inputs_in_rows(frame):
        frame = turned_table(frame)
    if header_in_doubt(frame) and frame.iloc[0].tolist() == list(range(frame.shape[1])):
        fractions = len(frame) > 2 and (frame.iloc[1:, :200] % 1 != 0).to_numpy().mean() > 0.9
        is_header = fractions and frame.shape[1] > 1
        if fractions:
            taken = "the header that pandas writes" if is_header else "a run"
            note = f"The first row of {source_of(frame)} was taken as {taken}. Name the columns to be sure."
            add_note(frame, note)
        frame = with_first_row_as_header(frame) if is_header else frame
    if frame.shape[1] and all(name == str(k) for k, name in enumerate(frame.columns)):
        frame.columns = default_names(frame.shape[1])
        frame.attrs |= {"unnamed": True, "header_in_doubt": False}
    return frame

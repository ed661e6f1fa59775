"""Read workbooks, NumPy files, netCDF and Parquet. Nothing in a file is ever run or unpickled."""

import math
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayesfgp.files.delimited import Row
from bayesfgp.files.limits import check_cells
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, match_name

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1": "Parquet",
    b"\x89HDF": "netCDF",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x80\x04": "a pickle, which could run code",
    b"\x80\x05": "a pickle, which could run code",
    b"MATLAB ": "a MATLAB file",
    b"%PDF": "a PDF",
}


def file_kind(path: Path) -> str:
    """One of "text", "xlsx", "npy", "npz", "netCDF" or "Parquet", judged by content."""
    if not path.is_file():  # a pipe can be read only once
        return "text"
    with path.open("rb") as file:
        start = file.read(8)
    foreign = next((what for mark, what in _FOREIGN.items() if start.startswith(mark)), None)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return "xlsx"
        if all(name.endswith(".npy") for name in names):
            return "npz"
        foreign = "a zip archive or an OpenDocument sheet"
    if foreign:
        raise InputError(f"{path} is {foreign}. Save the table as CSV, xlsx, npy, npz, netCDF or Parquet.")
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")


def read_sheet(path: Path, sheet: str | int | None, role: str) -> tuple[str, list[Row]]:
    """A sheet's name and rows. By default it is the sheet named `role`, or the only one with numbers."""
    import openpyxl

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        if isinstance(sheet, int):
            if not 0 <= sheet < len(names):
                raise InputError(
                    f"{path} has no sheet {sheet}, counting from 0. Choose from {listing(names)}."
                )
            chosen = [names[sheet]]
        elif sheet is not None:
            chosen = [match_name(sheet, names, what=f"sheet in {path}")]
        elif found := find_name(role, names):
            chosen = [found]
        else:
            visible = [page for page in book.worksheets if page.sheet_state == "visible"]
            chosen = [page.title for page in visible if _has_numbers(page)] or names[:1]
        if len(chosen) > 1:
            raise InputError(
                f"{path} has data on the sheets {listing(chosen)}. Name them 'inputs' and 'outputs', save "
                "one as a file of its own, or choose with read_table(path, sheet=...)."
            )
        page, rows, cells = book[chosen[0]], [], 0
        page.reset_dimensions()  # some writers record a wrong size
        for line, row in enumerate(page.iter_rows(values_only=True), 1):
            check_cells(str(path), cells := cells + len(row))
            rows.append((line, [_cell_text(cell) for cell in row]))
    margin = min((next(k for k, cell in enumerate(row) if cell) for _, row in rows if any(row)), default=0)
    source = str(path) if len(names) == 1 else f"{path} (sheet {chosen[0]})"
    return source, [(line, row[margin:]) for line, row in rows]


def _has_numbers(page: Any) -> bool:
    page.reset_dimensions()
    rows = page.iter_rows(max_row=100, values_only=True)
    return any(isinstance(cell, int | float) for row in rows for cell in row)


def _cell_text(cell: Any) -> str:
    # Eighteen digits give the float back exactly, and cannot be taken for groups of thousands.
    return f"{cell:.17e}" if isinstance(cell, float) else "" if cell is None else str(cell)


def _check_array(path: Path, file: IO[bytes]) -> int:
    """The number of values that an array's header announces."""
    formats = np.lib.format
    reader = (
        formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    )
    shape, _, dtype = reader(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds Python objects, and loading them could run code. Save plain numbers.")
    return math.prod(shape) * max(1, dtype.itemsize // 8)


def read_npy(path: Path) -> Any:
    """The array in a .npy file."""
    with path.open("rb") as file:
        check_cells(str(path), _check_array(path, file))
    return np.load(path, allow_pickle=False)


def read_npz(path: Path, role: str) -> Any:
    """The only array in a .npz file, the one that plays `role`, or else all of them by name."""
    with zipfile.ZipFile(path) as archive:
        check_cells(str(path), sum(_check_array(path, archive.open(name)) for name in archive.namelist()))
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    if list(arrays) == ["arr_0"] or (len(arrays) == 1 and role == "inputs" and _any_matrix(arrays.values())):
        return next(iter(arrays.values()))
    if found := find_name(role, arrays):
        return arrays[found]
    if (
        role
        and sorted(map(str.lower, arrays)) == ["x", "y"]
        and _any_matrix([arrays[match_name("x", arrays)]])
    ):
        return arrays[match_name("x" if role == "inputs" else "y", arrays)]
    return arrays


def _any_matrix(arrays: Iterable[Any]) -> bool:
    return any(array.ndim == 2 for array in arrays)


# What netCDF leaves in cells that were never written.
_INTEGER_FILLS = {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806, "u4": 4294967295}


def read_netcdf(path: Path) -> Any:
    """The Dataset in a netCDF file, or its DataArray if that has no name. Times stay numbers."""
    import xarray as xr

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    with xr.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False) as data:
        check_cells(str(path), sum(variable.size for variable in data.variables.values()))
        data = data.load()
    for name, variable in data.data_vars.items():
        # xarray masks only a declared fill. That of reals is masked later, wherever it came from.
        fill = _INTEGER_FILLS.get(variable.dtype.str[1:])
        if fill is not None and (variable == fill).any():
            data[name] = variable.where(variable != fill)
    if not data.data_vars:
        raise InputError(f"{path} has no variables at its top level. Is it a saved emulator, and not data?")
    unnamed = "__xarray_dataarray_variable__"
    return data[unnamed].rename(None) if unnamed in data else data


def read_parquet(path: Path) -> pd.DataFrame:
    """The table in a Parquet file."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        check_cells(str(path), file.metadata.num_rows * file.metadata.num_columns)
        return file.read().to_pandas()

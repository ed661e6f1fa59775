"""Tell what kind a file is, and read NumPy files and Parquet. Nothing in a file is ever run."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from bayesfgp.data.files.limits import check_cells
from bayesfgp.data.files.matlab import is_version_4
from bayesfgp.data.files.rfiles import is_r_file
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PAR1": "Parquet",
    b"MATLAB ": "MATLAB",
    b"\x89HDF": "netCDF",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"CDF\x05": "netCDF",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x80\x04": "a pickle, which could run code",
    b"\x80\x05": "a pickle, which could run code",
    b"%PDF": "a PDF",
}


def file_kind(path: Path) -> str:
    """One of "text", "xlsx", "npy", "npz", "netCDF", "Parquet", "MATLAB" or "R", judged by content."""
    if not path.is_file():  # a pipe can be read only once
        return "text"
    with path.open("rb") as file:
        start = file.read(128)
    if is_r_file(path, start):
        return "R"
    if is_version_4(start):
        return "MATLAB"
    if start.startswith(b"MATLAB ") and b"MAT-file" not in start:  # a title
        return "text"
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
        raise InputError(f"{path} is {foreign}. Save the table as CSV, xlsx, netCDF or Parquet.")
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")


def _check_array(path: Path, file: IO[bytes]) -> int:
    """The number of values that an array's header announces."""
    is_old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = npy.read_array_header_1_0(file) if is_old else npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds Python objects, and loading them could run code. Save plain numbers.")
    return math.prod(shape) * max(1, dtype.itemsize // 8)


def read_npy(path: Path) -> Array:
    """The array in a .npy file."""
    with path.open("rb") as file:
        check_cells(str(path), _check_array(path, file))
    return np.load(path, allow_pickle=False)


def read_npz(path: Path) -> dict[str, Array]:
    """The arrays in a .npz file, by name."""
    with zipfile.ZipFile(path) as archive:
        check_cells(str(path), sum(_check_array(path, archive.open(name)) for name in archive.namelist()))
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def read_parquet(path: Path) -> pd.DataFrame:
    """The table in a Parquet file."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        check_cells(str(path), file.metadata.num_rows * file.metadata.num_columns)
        return file.read().to_pandas()

"""Read R's .rds and .RData files, through the optional library rdata."""

import bz2
import gzip
import lzma
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.frames import is_xarray
from bayesfgp.data.files.limits import MAX_FILE_BYTES
from bayesfgp.support.errors import InputError

_OPENERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKSPACE = re.compile(rb"RD[XA][23]\r?\n[XA]\r?\n")
# As text, the format's version is followed by those of R. A table's column called A could begin like the rest.
_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n[1-4]\d{5}\r?\n(131840|197888)\r?\n")


def _unpacked(path: Path, start: bytes, size: int) -> bytes:
    opener = next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), open)
    with opener(path, "rb") as file:
        return file.read(size)


def is_r_file(path: Path, start: bytes) -> bool:
    """Whether a file that begins with `start` holds R's objects, compressed or not."""
    try:
        return bool(_WORKSPACE.match(head := _unpacked(path, start, 32)) or _OBJECT.match(head))
    except (OSError, EOFError, lzma.LZMAError):
        return False


def read_r(path: Path) -> dict[str, Any]:
    """The tables and arrays in a workspace or a named list, by name. A lone object has the empty name."""
    try:
        import rdata
    except ImportError:
        raise InputError(
            f"{path} is an R file, which needs the library rdata. Install it with: pip install rdata"
        ) from None
    with path.open("rb") as file:
        data = _unpacked(path, file.read(8), MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} unpacks to over {MAX_FILE_BYTES / 2**20:,.0f} MiB. Save only the runs from R."
        )
    with warnings.catch_warnings(action="ignore"):  # of classes such as tibbles, read as what they extend
        parsed = rdata.parser.parse_data(data, extension=".rda" if _WORKSPACE.match(data) else ".rds")
        content = rdata.conversion.convert(parsed, default_encoding="utf8")
    objects = content if isinstance(content, dict) else {"": content}
    if len(objects) == 1 and isinstance(inner := next(iter(objects.values())), dict):
        objects = inner
    data_only = {str(name): _plain(value) for name, value in objects.items() if hasattr(value, "shape")}
    if not data_only:
        raise InputError(f"{path} holds no data frame, matrix or vector. Save one of those from R.")
    return data_only


def _plain(value: Any) -> Any:
    """An object without R's habits: rows that count from 1, and vectors as matrices with names."""
    if is_xarray(value) and value.ndim == 2:
        value = value.to_pandas().rename_axis(index=None, columns=None)
    if isinstance(value, pd.DataFrame) and np.array_equal(value.index, np.arange(1, len(value) + 1)):
        return value.reset_index(drop=True)
    return value

"""Read netCDF, with its marks for missing values as the User Guide and the CF conventions define them."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bayesfgp.data.files.limits import check_cells
from bayesfgp.support.arrays import BoolArray
from bayesfgp.support.errors import InputError

# What netCDF leaves in cells that were never written, unless a variable names its own fill. Bytes have none.
_FILLS = {
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
}


def _engine(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        start = file.read(4)
    if start != b"CDF\x05":
        return (
            {"engine": "scipy"} if start.startswith(b"CDF") else {"engine": "h5netcdf", "phony_dims": "sort"}
        )
    if find_spec("netCDF4") is None:
        raise InputError(
            f"{path} is netCDF with 64-bit data (CDF-5), which needs the library netCDF4. Install it with: pip install "
            "netCDF4. Or convert the file, with: nccopy -k nc4"
        )
    return {"engine": "netcdf4"}


def _invalid(stored: Any, unpacked: Any) -> BoolArray:
    """The cells outside a variable's valid range. That is in stored numbers, unless it is real and they are not."""
    attrs, invalid = stored.attrs, np.zeros(stored.shape, dtype=bool)
    low, high = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))[[0, -1]]
    for end, is_beyond in ((low, np.less), (high, np.greater)):
        values, end = stored.values, np.asarray(end)
        if end.dtype.kind == "f" != values.dtype.kind:
            values = unpacked.values
        elif end.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            values, end = (own.astype(f"u{values.itemsize}") for own in (values, end))
        if end.dtype.kind in "fiu":
            invalid |= is_beyond(values, end)
    return invalid & unpacked.notnull().values


def read_netcdf(path: Path, notes: list[str]) -> object:
    """The Dataset in a netCDF file, or its DataArray if that has no name. Times stay numbers."""
    import xarray as xr

    with xr.open_dataset(path, decode_cf=False, **_engine(path)) as stored:
        check_cells(str(path), sum(variable.size for variable in stored.variables.values()))
        data = xr.decode_cf(stored.load().copy(), decode_times=False, decode_timedelta=False).load()
    for name in [name for name in data.data_vars if stored[name].dtype.kind in "fiu"]:
        own, fill = stored[name], _FILLS.get(stored[name].dtype.str[1:])
        has_default = fill is not None and "_FillValue" not in own.attrs
        unwritten = own.values == own.dtype.type(fill) if has_default else np.zeros(own.shape, dtype=bool)
        if count := (invalid := _invalid(own, data[name]) & ~unwritten).sum():
            notes.append(
                f"In {path}, {count:,} values of {name!r} lie outside its valid range, and so are missing."
            )
        if (invalid | unwritten).any():
            data[name] = data[name].where(~(invalid | unwritten))
    if not data.data_vars:
        raise InputError(f"{path} has no variables at its top level. Is it a saved emulator, and not data?")
    unnamed = "__xarray_dataarray_variable__"
    return data[unnamed].rename(None) if unnamed in data else data

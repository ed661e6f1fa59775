"""Masked cells become NaN, wherever they lie. NumPy itself drops the masks of arrays in a list."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def unmasked(source: Any) -> Any:
    """The source with NaN in each masked cell. It is not changed itself."""
    if isinstance(source, np.ma.MaskedArray):
        return _filled(source)
    if isinstance(source, list | tuple) and not all(isinstance(item, float | int | str) for item in source):
        return [unmasked(item) for item in source]
    if isinstance(source, dict):
        return {name: unmasked(value) for name, value in source.items()}
    if isinstance(source, np.ndarray) and source.dtype == object and source.ndim == 1:
        return np.fromiter(map(unmasked, source), dtype=object, count=len(source))
    if hasattr(source, "set_auto_mask") and not isinstance(source, Mapping):  # a variable of netCDF4
        return unmasked(source[...])
    return source


def _filled(array: np.ma.MaskedArray) -> Any:
    if array.dtype.names:
        return pd.DataFrame({name: _filled(np.ma.atleast_1d(array[name])) for name in array.dtype.names})
    if array.dtype.kind == "c":
        return array.data  # refused later, as complex
    holding_nan = float if array.dtype.kind in "fiub" else object
    return np.where(np.ma.getmaskarray(array), np.nan, array.data.astype(holding_nan))[()]

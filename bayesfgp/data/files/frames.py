"""Turn what users hold in memory into a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.dimensions import run_dim
from bayesfgp.data.files.labels import is_label_name, is_run_name
from bayesfgp.data.files.masks import unmasked
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError


def default_names(count: int) -> list[str]:
    """Names for inputs that came without any."""
    return [f"x{k + 1}" for k in range(count)]


def default_output_names(count: int) -> list[str]:
    """Names for outputs that came without any."""
    return [f"y{k + 1}" for k in range(count)] if count > 1 else ["y"]


def has_names(frame: pd.DataFrame) -> bool:
    """Whether the columns were named by the user, rather than x1, x2, ... by the reader."""
    return not (frame.attrs.get("unnamed") and list(frame.columns) == default_names(frame.shape[1]))


def is_xarray(source: object) -> bool:
    """Whether something is a DataArray or a Dataset, found without importing xarray."""
    return hasattr(source, "coords") and hasattr(source, "dims")


def as_array(source: Any) -> Array | None:
    """An array or nested lists as an array, with masked cells as NaN. None for records with names."""
    source = unmasked(source)
    if isinstance(source, pd.DataFrame):
        return None
    if isinstance(source, list | tuple) and source and isinstance(source[0], Mapping | pd.Series):
        return None
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError(
            "The rows have different lengths. Pad the short ones with NaN, or give curves that have their "
            "own steps as a table with the columns run, time and value."
        ) from None
    return None if array.dtype.names else array


def to_frame(source: Any) -> pd.DataFrame:
    """A table from a DataFrame, Series, dict, xarray object, array or list. The source is not changed."""
    source = unmasked(source)
    if isinstance(source, pd.DataFrame):
        return source.copy(deep=False)
    if isinstance(source, pd.Series):
        # A Series indexed by text is a row of a table, unless its index is said to hold runs.
        if source.index.inferred_type == "string" and not (
            is_run_name(source.index.name) or (isinstance(source.name, str) and source.index.name)
        ):
            return _from_mapping({name: [cell] for name, cell in source.items()})
        return source.to_frame()
    if is_xarray(source):
        return _from_xarray(source)
    if isinstance(source, Mapping):
        return _from_mapping(source)
    if hasattr(source, "to_pandas"):  # Arrow and Polars
        return to_frame(source.to_pandas())
    array = as_array(source)
    if array is None:
        return pd.DataFrame(np.atleast_1d(source) if isinstance(source, np.ndarray) else list(source))
    if array.ndim not in (1, 2):
        got = f"an array of shape {array.shape}" if array.ndim else f"{source!r:.60}"
        raise InputError(
            f"Expected a table with one row a run (a file, DataFrame or 2-D array), but got {got}."
        )
    return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)


def _from_mapping(source: Mapping[Any, Any]) -> pd.DataFrame:
    """Each value is a column, a single cell to repeat, or a 2-D array with one curve a row."""
    columns: dict[Any, Any] = {}
    for name, value in source.items():
        if is_xarray(value):
            value = value.to_pandas()
        if isinstance(value, np.ndarray):
            value = as_array(value)
        if isinstance(value, pd.DataFrame):
            plain = isinstance(value.columns, pd.RangeIndex)
            value = list(value.to_numpy()) if plain else [row for _, row in value.iterrows()]
        elif isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        elif isinstance(value, np.ndarray) and value.ndim > 1:
            value = value.ravel() if value.shape[1:] == (1,) else list(value)
        columns[name] = value
    lengths = {name: len(value) for name, value in columns.items() if pd.api.types.is_list_like(value)}
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"The columns have different lengths: {lengths}. Give each one value a run, or a single value. "
            "A curve's vector goes in a list, one vector a run."
        )
    return pd.DataFrame(columns, index=None if lengths else pd.RangeIndex(1))


def _from_xarray(source: Any) -> pd.DataFrame:
    runs = run_dim(source)
    if hasattr(source, "data_vars") and len(source) == 1 and len(source.dims) == 2 and is_label_name(runs):
        matrix = next(iter(source.values()))
        if all(matrix[dim].dtype.kind in "OU" for dim in matrix.dims if dim != runs):  # of named inputs
            source = matrix
    if hasattr(source, "data_vars"):
        if len(source.dims) > 1 and all(array.ndim == len(source.dims) for array in source.values()):
            return source.to_dataframe().reset_index()  # a grid, as in a long table
        columns = {name: v.transpose(runs, ..., missing_dims="ignore") for name, v in source.items()}
        frame = _from_mapping(columns)
    elif source.ndim == 1 and not is_run_name(runs) and source[runs].dtype.kind in "OU":
        return to_frame(source.to_series().rename_axis(None))
    elif source.ndim == 1:
        frame = source.to_series().to_frame()
    elif source.ndim == 2:
        frame = source.transpose(runs, ...).to_pandas()
    else:
        raise InputError(f"Expected a table with one row a run, but got the dimensions {source.dims}.")
    return frame if runs in source.coords else frame.reset_index(drop=True)

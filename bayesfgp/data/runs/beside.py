"""Further tables that have a row for each run."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import to_matrix
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.data.runs.aligning import align
from bayesfgp.data.runs.keys import by_shared_key
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.matching import match_rows
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.outputs import OutputTable
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError


def columns_beside(inputs: pd.DataFrame, table: pd.DataFrame, columns: list[str], notes: list[str]) -> Array:
    """Some columns of a table, with its rows matched to the inputs' as those of the outputs would be."""
    indexed = all(one.attrs.get("indexed") for one in (inputs, table))
    inputs, table = by_shared_key(inputs, table, notes)
    block = OutputTable(to_matrix(table, columns, missing=True), Layout(), table)
    return match_rows(inputs, block, indexed=indexed, notes=notes)


def rows_beside(inputs: pd.DataFrame, values: Array, source: Any, option: str, notes: list[str]) -> Array:
    """The `values` (n, …) of a pandas or xarray `source`, in the order of the inputs. Others go by position."""
    if is_xarray(source) and source.ndim:
        labels = source.get_index(source.dims[0])
        if source.dims[0] not in source.coords:
            return values
    elif isinstance(source, pd.Series | pd.DataFrame):
        labels = source.index
    else:
        return values
    rows = pd.DataFrame(index=labels)
    rows.attrs["source"] = f"`{option}`"
    block = OutputTable(values.reshape(len(values), -1), Layout(), rows)
    matched = match_rows(inputs, block, indexed=bool(inputs.attrs.get("indexed")), notes=notes)
    return matched.reshape(-1, *values.shape[1:])


def as_numbers_array(given: object, option: str) -> Array:
    try:
        values: Array = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"`{option}` must hold numbers, but is {given!r:.60}.") from None
    if np.isinf(values).any():
        raise InputError(f"`{option}` holds an infinite value. Correct it.")
    return values


def in_output_order(values: Array, layout: Layout) -> Array:
    """An array (n, …) whose columns came in the order of the user's outputs, as (n, layout.size)."""
    flat = values.reshape(len(values), -1)
    if isinstance(layout, MeshLayout) and not layout.origin:
        if values.shape[1:] == layout.shape and len(layout.shape) > 1:
            return layout.flattened(values)
        return (
            flat
            if layout.order is None
            else flat.reshape(-1, len(layout.order))[:, layout.order].reshape(flat.shape)
        )
    return align(OutputTable(flat, layout, pd.DataFrame(index=range(len(flat))), named=False), layout, [])

"""Reading the gradients of the runs: the slope of each output in each numeric input."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.files.cells import source_of
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.limits import check_cells
from bayesfgp.data.files.table import as_table, open_source
from bayesfgp.data.runs.beside import as_numbers_array, columns_beside, in_output_order, rows_beside
from bayesfgp.data.runs.labelled import by_label
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.markers import without_markers
from bayesfgp.data.space import Continuous, Space
from bayesfgp.data.space.encoding import in_order_of
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing, match_name

_SLOPE = re.compile(r"d_.+_d_.+", re.IGNORECASE)


def slope_columns(table: pd.DataFrame) -> list[str]:
    """Those that are named as d_OUTPUT_d_INPUT."""
    return [name for name in table.columns if _SLOPE.fullmatch(name)]


def _numeric(space: Space) -> list[str]:
    return [item.name for item in space if isinstance(item, Continuous) and not item.period]


def _from_columns(
    table: pd.DataFrame, frame: pd.DataFrame, space: Space, layout: Layout, notes: list[str]
) -> dict[str, Array]:
    inputs = _numeric(space)
    wanted = [f"d_{label}_d_{name}" for name, label in product(inputs, layout.labels)]
    found = find_names(wanted, table.columns)
    unknown = sorted({*slope_columns(table)} - {*found})
    if unknown or not any(found):
        what = f"the column {listing(unknown)} names no slope" if unknown else "no column names a slope"
        raise InputError(
            f"In {source_of(table)}, {what}. Name each d_OUTPUT_d_INPUT, with an output among "
            f"{listing(layout.labels, most=6)} and a plain numeric input among {listing(inputs)}."
        )
    values = np.full((len(frame), len(wanted)), np.nan)
    given = [name for name in found if name is not None]
    values[:, [name is not None for name in found]] = columns_beside(frame, table, given, notes)
    return dict(zip(inputs, np.hsplit(values, len(inputs)), strict=True))


def _from_array(
    source: object, frame: pd.DataFrame, space: Space, layout: Layout, notes: list[str]
) -> dict[str, Array]:
    """The inputs are those that its coordinate names; or else the table's, or only its numeric ones, in order."""
    ordered = [item.name for item in in_order_of(frame, space)]
    options = [ordered, [name for name in ordered if name in _numeric(space)]]
    if isinstance(source, xr.DataArray) and "input" in source.coords:
        options = [[match_name(name, space.names, what="input") for name in source["input"].values]]
        source = source.transpose(..., "input", *(dim for dim in layout.dims if dim in source.dims))
    values, n = as_numbers_array(source, "gradients"), len(frame)
    if isinstance(source, xr.DataArray) and layout.dims and {*layout.dims} <= {*source.coords}:
        source = source.transpose(..., *layout.dims)
        values = as_numbers_array(by_label(source, layout.coords, "`gradients`"), "gradients")
        layout = replace(layout, origin=None)
    values = rows_beside(frame, values, source, "gradients", notes)
    for names in options:
        whole = (n, len(names), *layout.shape)
        shapes = [whole, (n, len(names), layout.size), tuple(size for size in whole if size > 1)]
        if values.shape in shapes or (layout.size == 1 and values.shape == whole[:2]):
            each = values.reshape(n, len(names), -1)
            return {name: in_output_order(each[:, k], layout) for k, name in enumerate(names)}
    raise InputError(
        f"`gradients` has shape {values.shape}, but {whole} is needed: runs, inputs, and then any outputs. Or give "
        "a table with the columns d_OUTPUT_d_INPUT."
    )


def read_gradients(
    source: object,
    frame: pd.DataFrame,
    space: Space,
    layout: Layout,
    missing: Sequence[float],
    notes: list[str],
) -> Array:
    """Slopes (n, space.width, m) in the user's units, for each row of the inputs' table. NaN marks one not given."""
    check_cells("The gradients", len(frame) * space.width * layout.size)
    if isinstance(source, str | os.PathLike | pd.DataFrame | Mapping):
        opened = open_source(source, "gradients")
        source = opened.content
        if isinstance(source, pd.DataFrame | Mapping):
            source = table = as_table(opened)
            notes += table.attrs["notes"]
    if isinstance(source, pd.DataFrame) and has_names(source):
        by_input = _from_columns(source, frame, space, layout, notes)
    else:
        by_input = _from_array(source, frame, space, layout, notes)
    gradients = np.full((len(frame), space.width, layout.size), np.nan)
    for name, values in by_input.items():
        if name in _numeric(space):
            gradients[:, space.slices[name].start] = values
        elif np.any(np.nan_to_num(values)):
            raise InputError(
                f"Input {name!r} is a level, a curve or periodic, and takes no slope. Give NaN for it."
            )
    return without_markers(gradients.reshape(len(frame), -1), missing, notes).reshape(gradients.shape)

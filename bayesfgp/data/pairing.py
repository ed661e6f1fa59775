"""Bring inputs and outputs together, from two sources or from one."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.arrays import Array
from bayesfgp.data.aligning import align
from bayesfgp.data.cells import has_labels, source_of
from bayesfgp.data.curves import curve_columns
from bayesfgp.data.frames import has_names, is_xarray
from bayesfgp.data.layout import Layout
from bayesfgp.data.longform import from_long_form, index_names, long_form
from bayesfgp.data.matching import match_rows, settle_header
from bayesfgp.data.names import find_name, find_names, listing, match_name
from bayesfgp.data.outputs import Block, curve_label, from_arrays, from_table, header_point, in_order
from bayesfgp.data.table import (
    Opened,
    as_table,
    open_source,
    read_inputs,
    starts_with_index,
    with_first_row_as_header,
)
from bayesfgp.errors import InputError


class Pairs(NamedTuple):
    """A table of inputs, the outputs (n, m) of its rows, and their layout."""

    inputs: pd.DataFrame
    y: Array
    layout: Layout


def read_pairs(
    inputs: Any, outputs: Any, *, index: Any, layout: Layout | None, known: Sequence[str], notes: list[str]
) -> Pairs:
    """Read and match runs. `layout` is given for further runs, and `known` names inputs that are expected."""
    indexed = all(isinstance(source, pd.DataFrame | pd.Series) for source in (inputs, outputs))
    first = open_source(inputs, "inputs")
    if outputs is None or _are_names(outputs, first):
        first, second = _split(first, outputs, index, layout, known)
    else:
        second = open_source(outputs, "outputs")
    frame = read_inputs(first)
    notes.extend(frame.attrs["notes"])
    block = _read_block(second, frame, index, layout, notes)
    if layout is not None:
        block = block._replace(y=align(block, layout, notes), layout=layout)
        if len(block.y) != len(block.rows):  # a single run came as a vector
            block = block._replace(rows=block.rows.iloc[: len(block.y)].reset_index(drop=True))
    y = match_rows(frame, block, indexed=indexed, notes=notes)
    if not has_labels(frame) and has_labels(block.rows) and len(block.rows) == len(frame):
        # The outputs' labels serve both, in the order in which they were matched.
        order = block._replace(y=np.arange(len(frame), dtype=float)[:, None])
        frame = frame.set_axis(
            block.rows.index[match_rows(frame, order, indexed=False, notes=[])[:, 0].astype(int)]
        )
    return Pairs(frame, y, block.layout)


def read_alone(layout: Layout, source: Any, notes: list[str]) -> Array:
    """Outputs without their inputs, as (n, layout.size)."""
    return align(_read_block(open_source(source, "outputs"), None, None, layout, notes), layout, notes)


def _read_block(
    opened: Opened, inputs: pd.DataFrame | None, index: Any, layout: Layout | None, notes: list[str]
) -> Block:
    block = from_arrays(opened, index)
    if block is None:
        frame = as_table(opened)
        if inputs is not None:
            frame = _without_inputs(settle_header(frame, len(inputs)), inputs, notes)
        elif layout is not None and layout.is_curve and starts_with_index(frame):
            frame = with_first_row_as_header(frame)
        notes.extend(frame.attrs["notes"])
        replicates = inputs is not None and len(inputs) == len(frame)
        if not replicates and (layout is None or layout.is_curve) and (long := long_form(frame)) is not None:
            if layout is not None:
                index = {dim: layout.coords[dim] for dim in layout.index_dims}
            return from_long_form(long, index, notes)
        if layout is not None and has_names(frame) and (columns := _columns_of(layout, frame)):
            frame = frame[columns]
        block = from_table(frame)
    if index_names(index):
        raise InputError(
            f"`index` names the column {listing(index_names(index))}, which needs a long table with a 'run' "
            f"column, but {source_of(block.rows)} has one row a run. Give the index as numbers."
        )
    return block if layout else in_order(block, index, notes)


def _columns_of(layout: Layout, frame: pd.DataFrame) -> list[str]:
    """The columns of a table that hold a known layout's outputs, if they can be told from the rest."""
    for labels in (layout.origin[0] if layout.origin else (), () if layout.is_curve else layout.labels):
        found = [name for name in find_names(list(dict.fromkeys(labels)), frame.columns) if name]
        if labels and len(found) == len(set(labels)):
            return found
    if not layout.is_curve:
        return []
    named = [
        name for name in frame.columns if (at := curve_label(name)) and find_name(at[0], layout.output_names)
    ]
    return named or [name for name in frame.columns if header_point(name) is not None]


def _without_inputs(frame: pd.DataFrame, inputs: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop the copies of the inputs that many solvers write beside their results."""
    if not (has_names(frame) and has_names(inputs)) or len(frame) != len(inputs):
        return frame
    copies = []
    for name, column in zip(inputs.columns, find_names(list(inputs.columns), frame.columns), strict=True):
        if column is None:
            continue
        ours, theirs = inputs[name], frame[column]
        if has_labels(frame) and has_labels(inputs) and frame.index.is_unique:
            theirs = theirs.reindex(inputs.index)
        if _same(ours, theirs):
            copies.append(column)
        elif ours.dtype.kind in "fiu" and _same(ours.sort_values(), theirs.sort_values(key=_numbers)):
            raise InputError(
                f"Column {name!r} has the same values in {source_of(inputs)} and {source_of(frame)}, but in another "
                "order, so the rows do not match. Sort both alike, or add a column 'run' to both."
            )
    if len(copies) == frame.shape[1]:
        raise InputError(
            f"Every column of {source_of(frame)} is also an input. If one table holds both, give the names of "
            "the output columns in place of the outputs."
        )
    if copies:
        notes.append(f"In {source_of(frame)}, {listing(copies)} only repeated the inputs and went unread.")
    return frame.drop(columns=copies)


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce")


def _same(one: pd.Series, other: pd.Series) -> bool:
    if one.dtype.kind in "fiu" and other.dtype.kind in "fiu":
        a, b = (column.to_numpy(dtype=float, na_value=np.nan) for column in (one, other))
        return bool(
            np.allclose(a, b, rtol=0, atol=1e-4 * np.ptp(np.nan_to_num(a)) if len(a) else 0, equal_nan=True)
        )
    return list(map(str, one)) == list(map(str, other))


def _are_names(outputs: Any, first: Opened) -> bool:
    """Whether `outputs` names columns. Text that is neither a column nor a file is judged by its look."""
    if not isinstance(outputs, str):
        return bool(index_names(outputs))
    if os.path.isfile(outputs):
        return False
    content = first.content
    names = map(str, content) if isinstance(content, pd.DataFrame | Mapping) else []
    return find_name(outputs, names) is not None or not any(mark in outputs for mark in "./\\")


def _split(
    opened: Opened, outputs: Any, index: Any, layout: Layout | None, known: Sequence[str]
) -> tuple[Opened, Opened]:
    """One source as two, the inputs and the outputs."""
    content, names = opened.content, index_names(outputs)
    if isinstance(content, Mapping) and (names or layout):  # a dict or a Dataset, whose curves fit no table
        keys = {str(key): key for key in content}
        wanted = [keys[match_name(name, keys)] for name in names or (layout.output_names if layout else [])]
        if any(np.ndim(content[key]) > 1 for key in wanted):
            if is_xarray(content):
                ours, theirs = content.drop_vars(wanted), content[wanted]  # type: ignore[attr-defined]
                ours = ours[list(ours.data_vars)]
            else:
                ours, theirs = (
                    {k: v for k, v in content.items() if k not in wanted},
                    {k: content[k] for k in wanted},
                )
            return Opened(ours, opened.name), Opened(theirs, opened.name)
    frame = read_inputs(opened)
    long = long_form(frame) if layout is None or layout.is_curve else None
    frame = frame if long is None else long
    columns = _output_columns(frame, names, layout, known)
    inputs, results = frame.drop(columns=columns), frame[columns]
    if long is not None:
        varying = (inputs.groupby(level=0).nunique(dropna=False) > 1).any()
        if steps := list(varying.index[varying]):
            if len(steps) > max(1, len(index_names(index)), len(layout.index_dims) if layout else 0):
                raise InputError(
                    f"In {opened.name}, a run has several rows, in which {listing(steps)} vary. Only the steps and "
                    "the outputs may vary within a run: name all the outputs, or give each run its own label."
                )
            inputs, results = inputs.drop(columns=steps)[~inputs.index.duplicated()], frame[steps + columns]
            inputs.attrs.pop("lines", None)
        elif len(columns) > 1 and (index_names(index) or find_name("time", columns)):
            inputs = inputs[~inputs.index.duplicated()]
    if not inputs.shape[1]:
        raise InputError(f"Every column of {opened.name} is an output, which leaves no inputs.")
    results.attrs |= {"notes": [], "unnamed": False}
    return Opened(inputs, opened.name), Opened(results, opened.name)


def _output_columns(
    frame: pd.DataFrame, names: list[str], layout: Layout | None, known: Sequence[str]
) -> list[str]:
    if not names and layout is not None:
        if columns := _columns_of(layout, frame):
            return columns
        names = layout.output_names
    if names:
        columns = []
        for name in names:
            curve = [c for c in frame.columns if (at := curve_label(c)) and find_name(name, at[:1])]
            exact = find_name(name, frame.columns)
            columns += (
                curve if curve and not exact else [match_name(name, frame.columns, what="file or column")]
            )
        return list(dict.fromkeys(columns))
    columns = [name for name in frame.columns if header_point(name) is not None]
    if not columns and known and has_names(frame):
        taken = {column for name in known for column in curve_columns(frame, name)}
        columns = [name for name in frame.columns if name not in taken]
    if not columns:
        raise InputError(
            f"No outputs were given. Give a second table, or say which columns of {source_of(frame)} are outputs: "
            f"it has {listing(frame.columns, most=30)}."
        )
    return columns

"""Bring inputs and outputs together, from two sources or from one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.files.cells import has_labels, source_of
from bayesfgp.files.frames import has_names
from bayesfgp.files.labels import without_remarks
from bayesfgp.files.limits import check_size
from bayesfgp.files.table import (
    Opened,
    as_table,
    open_source,
    read_inputs,
)
from bayesfgp.runs.aligning import align
from bayesfgp.runs.layout import Layout
from bayesfgp.runs.longform import from_long_form, index_names, long_form
from bayesfgp.runs.markers import without_markers
from bayesfgp.runs.matching import match_rows, settle_header
from bayesfgp.runs.outputs import Block, from_arrays, from_table, in_order
from bayesfgp.runs.splitting import are_names, columns_of, split_source
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing


class Pairs(NamedTuple):
    """A table of inputs, the outputs (n, m) of its rows, and their layout."""

    inputs: pd.DataFrame
    y: Array
    layout: Layout


def read_pairs(
    inputs: Any,
    outputs: Any,
    *,
    index: Any,
    layout: Layout | None,
    known: Sequence[str],
    missing: Sequence[float],
    notes: list[str],
) -> Pairs:
    """Read and match runs. `layout` is given for further runs, and `known` names inputs that are expected."""
    indexed = all(isinstance(source, pd.DataFrame | pd.Series) for source in (inputs, outputs))
    first = open_source(inputs, "inputs")
    if outputs is None or are_names(outputs, first):
        first, second = split_source(first, outputs, index, layout, known)
    else:
        second = open_source(outputs, "outputs")
    frame = without_remarks(read_inputs(first), list(known), notes)
    notes.extend(frame.attrs["notes"])
    block = _read_block(second, frame, index, layout, missing, notes)
    block = block._replace(y=without_markers(block.y, missing, notes))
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


def _read_block(
    opened: Opened,
    inputs: pd.DataFrame,
    index: Any,
    layout: Layout | None,
    missing: Sequence[float],
    notes: list[str],
) -> Block:
    content = opened.content
    if isinstance(content, pd.Series) and (layout is None or layout.size == 1 < len(content)):
        opened = opened._replace(content=content.to_frame())  # one value a run, even under text labels
    block = from_arrays(opened, index)
    if block is None:
        if isinstance(content, np.ndarray) and content.ndim == 2:
            check_size(*content.shape)
        frame = without_remarks(as_table(opened), [], notes)
        frame = _without_inputs(settle_header(frame, len(inputs), notes), inputs, notes)
        notes.extend(frame.attrs["notes"])
        replicates = len(inputs) == len(frame)
        if not replicates and (layout is None or layout.is_curve) and (long := long_form(frame)) is not None:
            if layout is not None:
                index = {dim: layout.coords[dim] for dim in layout.index_dims}
            return from_long_form(long, index, missing, notes)
        if layout is not None and has_names(frame) and (columns := columns_of(layout, frame)):
            frame = frame[columns]
        block = from_table(frame)
    if index_names(index):
        raise InputError(
            f"`index` names the column {listing(index_names(index))}, which needs a long table with a 'run' "
            f"column, but {source_of(block.rows)} has one row a run. Give the index as numbers."
        )
    return block if layout else in_order(block, index, notes)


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
                f"Column {name!r} has the same values in {source_of(inputs)} and {source_of(frame)}, but in "
                "another order, so the rows do not match. Sort both alike, or add a column 'run' to both."
            )
    if len(copies) == frame.shape[1]:
        raise InputError(
            f"Every column of {source_of(frame)} is also an input. If one table holds both, give the names "
            "of the output columns in place of the outputs."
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

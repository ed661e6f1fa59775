"""Bring inputs and outputs together, from two sources or from one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import has_labels, name_rows, source_of, to_numbers
from bayesfgp.data.files.frames import has_names, is_xarray
from bayesfgp.data.files.labels import is_failure_flag, without_remarks
from bayesfgp.data.files.limits import check_size
from bayesfgp.data.files.table import Opened, as_table, open_source, read_inputs, turned_table
from bayesfgp.data.files.turning import first_run_column
from bayesfgp.data.files.units import Units, stated_units
from bayesfgp.data.meshes.netcdf import as_dataset, holds_fields
from bayesfgp.data.meshes.reading import is_mesh_source
from bayesfgp.data.runs.aligning import align
from bayesfgp.data.runs.ensembles import along_runs
from bayesfgp.data.runs.fields import (
    align_field,
    arrays_on_nodes,
    from_dataset,
    nodes_of,
    table_on_nodes,
    without_void,
)
from bayesfgp.data.runs.keys import by_shared_key, copies_of_inputs, note_copies
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.longform import from_long_form, long_form
from bayesfgp.data.runs.markers import without_markers
from bayesfgp.data.runs.matching import match_rows, settle_header
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.nodes import Nodes, lists_nodes, read_nodes
from bayesfgp.data.runs.outputs import OutputTable, from_arrays, from_table, in_order, with_only
from bayesfgp.data.runs.per_run.fields import are_fields, gather_fields
from bayesfgp.data.runs.per_run.finding import names_files
from bayesfgp.data.runs.per_run.gathering import RunFiles, gather
from bayesfgp.data.runs.splitting import are_names, columns_of, split_source
from bayesfgp.data.runs.steps import index_names
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing
from bayesfgp.support.types import IndexLike


class Pairs(NamedTuple):
    """A table of inputs, the outputs (n, m) of its rows, and their layout."""

    inputs: pd.DataFrame
    y: Array
    layout: Layout


@dataclass(frozen=True)
class Expected:
    """What is known before reading: the options of `load_runs`, or for further runs the `layout` of the first."""

    inputs: Sequence[str]
    missing: Sequence[float]
    outputs: Sequence[str] = ()
    index: IndexLike | None = None
    layout: Layout | None = None


def read_pairs(inputs: object, outputs: object, expected: Expected, notes: list[str]) -> Pairs:
    """Read and match runs. The inputs' `attrs["units"]` has the units that either source states."""
    indexed = [isinstance(source, pd.DataFrame | pd.Series) for source in (inputs, outputs)]
    layout, first = expected.layout, open_source(inputs, "inputs")
    units = stated_units(first.content)
    if outputs is None or are_names(outputs, first):
        names = outputs or list(expected.outputs)
        first, outputs = split_source(first, names, expected.index, layout, expected.inputs)
    frame = without_remarks(read_inputs(first), list(expected.inputs), notes)
    notes.extend(frame.attrs["notes"])
    frame, block = _read_outputs(outputs, frame, expected, units, notes)
    block = block._replace(y=without_markers(block.y, expected.missing, notes))
    if layout is None:
        block = without_void(block)
    elif isinstance(layout, MeshLayout):
        block = block._replace(y=align_field(block, layout, notes), layout=layout)
    else:
        block = block._replace(y=align(block, layout, notes), layout=layout)
        if len(block.y) != len(block.rows):  # a single run came as a vector
            block = block._replace(rows=block.rows.iloc[: len(block.y)].reset_index(drop=True))
    y = match_rows(frame, block, indexed=all(indexed), notes=notes)
    if not has_labels(frame) and has_labels(block.rows) and len(block.rows) == len(frame):
        # The outputs' labels serve both, in the order in which they were matched.
        order = block._replace(y=np.arange(len(frame), dtype=float)[:, None])
        rows = match_rows(frame, order, indexed=False, notes=[])[:, 0].astype(int)
        frame = frame.set_axis(block.rows.index[rows])
    frame.attrs |= {"indexed": any(indexed), "units": units}
    return Pairs(frame, y, block.layout)


def _read_outputs(
    source: object, inputs: pd.DataFrame, expected: Expected, units: Units, notes: list[str]
) -> tuple[pd.DataFrame, OutputTable]:
    """The inputs, whose labels the outputs may have shown, and the outputs. Their units are added to `units`."""
    layout = expected.layout
    wanted = expected.outputs if layout is None else layout.output_names
    nodes = read_nodes(expected.index) if lists_nodes(expected.index) else None
    units |= (nodes and nodes.units) or {}
    nodes = nodes_of(layout) if isinstance(layout, MeshLayout) else nodes
    if isinstance(source, str | PathLike) and is_mesh_source(source) and not names_files(source):
        source = [Path(source)]  # of a single run
    if not isinstance(source, Opened) and names_files(source):
        files = RunFiles.of(source, inputs, notes)
        if are_fields(list(files.rows), isinstance(layout, MeshLayout)):
            return files.inputs, gather_fields(files, wanted, nodes and nodes.mesh, units, notes)
        steps = expected.index if layout is None else dict.fromkeys(layout.index_dims) or None
        inputs, opened = files.inputs, gather(files, None if nodes else steps, wanted, notes)
    else:
        opened = open_source(source, "outputs")
    notes.extend(opened.notes)
    content = opened.content
    units |= stated_units(content)
    if isinstance(content, pd.Series) and (layout is None or layout.size == 1 < len(content)):
        opened = opened._replace(content=content.to_frame())  # one value a run, even under text labels
    if is_xarray(content):
        inputs, opened = along_runs(opened, inputs, wanted, notes)
    inputs, block = _block(opened, inputs, expected, nodes, notes)
    block.rows.attrs = {"stored": opened.is_stored, **block.rows.attrs, "ensemble": is_xarray(content)}
    units |= block.rows.attrs["units"] if block.rows.attrs.get("long_form") else {}
    if block.rows.attrs.get("long_form") or isinstance(block.layout, MeshLayout):
        return inputs, with_only(block, expected.outputs)
    if index_names(expected.index):
        raise InputError(
            f"`index` names the column {listing(index_names(expected.index))}, which needs a long table with a "
            f"'run' column, but {source_of(block.rows)} has one row a run. Give the index as numbers."
        )
    return inputs, block if layout else with_only(in_order(block, expected.index, notes), expected.outputs)


def _block(
    opened: Opened, inputs: pd.DataFrame, expected: Expected, nodes: Nodes | None, notes: list[str]
) -> tuple[pd.DataFrame, OutputTable]:
    """The outputs in an array, an xarray object or a table. They are on the `nodes`, unless they say where they lie."""
    layout = expected.layout
    if is_xarray(opened.content) and expected.index is None:
        data = as_dataset(opened.content)
        is_mapped = nodes is not None and nodes.mesh.grid and {*nodes.mesh.names} <= {*data.coords}
        if is_mapped or holds_fields(data):
            return inputs, from_dataset(
                opened, data, [*(layout.output_names if layout else expected.outputs)], notes
            )
    if nodes is None or (layout is not None and layout.origin):
        block = from_arrays(opened, expected.index)
        return _from_table(opened, inputs, expected, notes) if block is None else (inputs, block)
    if (block := arrays_on_nodes(opened, nodes)) is not None:
        return inputs, block
    inputs, block = _from_table(opened, inputs, replace(expected, index=None, layout=None), notes)
    is_map = bool(nodes.mesh.grid) and len(block.layout.index_dims) == 2
    return inputs, block if is_map else table_on_nodes(block, nodes)


def _from_table(
    opened: Opened, inputs: pd.DataFrame, expected: Expected, notes: list[str]
) -> tuple[pd.DataFrame, OutputTable]:
    layout = expected.layout
    if isinstance(opened.content, np.ndarray) and opened.content.ndim == 2:
        check_size(*opened.content.shape)
    frame = without_remarks(as_table(opened), [], notes)
    if (start := first_run_column(frame, inputs.index)) is not None:
        frame = turned_table(frame, start)
    inputs, frame = by_shared_key(inputs, settle_header(frame, len(inputs), notes), notes)
    wanted = expected.outputs if layout is None else layout.output_names
    frame = _without_failures(_without_inputs(frame, inputs, notes), wanted, notes)
    notes.extend(frame.attrs["notes"])
    replicates = len(inputs) == len(frame) and "steps" not in frame.attrs
    if not replicates and (layout is None or layout.is_curve) and (long := long_form(frame)) is not None:
        index = expected.index if layout is None else layout.axes
        return inputs, from_long_form(long, index, expected.missing, notes)
    if layout is not None and has_names(frame) and (columns := columns_of(layout, frame)):
        frame = frame[columns]
    block = from_table(frame)
    # A table that was gathered from a Command's files has the names of their steps beside it.
    names = dict(zip(block.layout.index_dims, frame.attrs.get("axes", ()), strict=False))
    return inputs, block._replace(layout=block.layout.renamed(names)) if names else block


def _without_failures(frame: pd.DataFrame, wanted: Sequence[str], notes: list[str]) -> pd.DataFrame:
    """The table without its flags of failure, and blank in the rows that they mark."""
    flags = [name for name in frame.columns[:200] if is_failure_flag(name) and not find_name(name, wanted)]
    for name in flags:
        has_failed = np.nan_to_num(to_numbers(frame, name, missing=True)) != 0
        frame = frame.drop(columns=name)
        if has_failed.any():
            rows = name_rows(frame, np.flatnonzero(has_failed))
            notes.append(f"{name!r} marks {rows} of {source_of(frame)} as failed.")
            cells = np.broadcast_to(has_failed[:, None], frame.shape)
            frame = frame[~has_failed] if frame.index.has_duplicates else frame.mask(cells)
    return frame


def _without_inputs(frame: pd.DataFrame, inputs: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    copies = copies_of_inputs(frame, inputs)
    if copies and len(copies) == frame.shape[1]:
        raise InputError(
            f"Every column of {source_of(frame)} is also an input. If one table holds both, give the names "
            "of the output columns in place of the outputs."
        )
    note_copies(source_of(frame), copies, notes)
    return frame.drop(columns=copies)

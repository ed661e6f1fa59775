"""Outputs that are fields: put them on their nodes, leave out the sites that have no values, and match further runs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import source_of
from bayesfgp.data.files.frames import as_array, default_output_names, is_xarray
from bayesfgp.data.files.labels import as_labels
from bayesfgp.data.files.limits import check_field
from bayesfgp.data.files.table import Opened
from bayesfgp.data.meshes.carrying import carried, carrying_note
from bayesfgp.data.meshes.netcdf import fields_in
from bayesfgp.data.runs.aligning import align, by_name
from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout, as_mesh_layout
from bayesfgp.data.runs.nodes import Nodes
from bayesfgp.data.runs.outputs import OutputTable, as_block
from bayesfgp.support.arrays import Array, BoolArray, varies
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, listing


def _mismatch(source: str, shape: tuple[int, ...], nodes: Nodes) -> InputError:
    steps = "".join(f" at {len(points):,} times" for points in nodes.times.values())
    turned = " It looks transposed: each row must be one run." * (len(shape) == 2 and shape[0] == nodes.size)
    return InputError(
        f"There are {nodes.mesh.all_sites:,} nodes{steps}, but {source} has the shape {shape}. Give each run one value "
        f"for each, and several fields as a dict by name.{turned}"
    )


def _arrays(content: Any) -> dict[str, Any] | None:
    """By name; "y" is an array that has none."""
    if is_xarray(content):
        content = content if hasattr(content, "data_vars") else {content.name or "y": content}
        return {
            str(name): own.transpose("run", ..., missing_dims="ignore").values
            for name, own in content.items()
        }
    if isinstance(content, Mapping) and all(np.ndim(own) > 1 for own in content.values()):
        return {str(name): np.asarray(own) for name, own in content.items()}
    array = as_array(content) if isinstance(content, np.ndarray | list | tuple) else None
    return None if array is None else {"y": np.atleast_2d(array)}


def arrays_on_nodes(opened: Opened, nodes: Nodes) -> OutputTable | None:
    """Outputs (runs, [fields,] [times,] nodes), or a dict of those. None for a table."""
    if (arrays := _arrays(opened.content)) is None:
        return None
    first, steps = next(iter(arrays.values())), [len(points) for points in nodes.times.values()]
    shapes = [(nodes.size,), (*steps, nodes.mesh.all_sites), nodes.mesh.grid and (*steps, *nodes.mesh.grid)]
    if list(arrays) == ["y"] and first.shape[1:] not in shapes and first.shape[2:] in shapes[:2]:
        arrays = dict(zip(default_output_names(first.shape[1]), first.swapaxes(0, 1), strict=True))
    for name, own in arrays.items():
        if own.shape[1:] not in shapes or own.ndim < 2 or len(own) != len(first):
            raise _mismatch(opened.name + f" ({name})" * (len(arrays) > 1), own.shape, nodes)
    content = opened.content
    labels = content["run"].values if is_xarray(content) and "run" in content.coords else None
    check_field(len(first), len(arrays) * nodes.size)
    parts = [own if own.ndim > 2 or nodes.order is None else own[:, nodes.order] for own in arrays.values()]
    return as_block(
        [own.reshape(len(own), -1) for own in parts], nodes.layout(list(arrays)), opened.name, labels
    )


def table_on_nodes(block: OutputTable, nodes: Nodes) -> OutputTable:
    """A table's columns are the nodes in order, unless they are named by the nodes' labels."""
    names, y = block.layout.output_names if block.layout.is_curve else ["y"], block.y
    if y.shape[1] != len(names) * nodes.size:
        raise _mismatch(source_of(block.rows), y.shape, nodes)
    if block.named and y.shape[1] == len(nodes.labels):
        columns = pd.Index(block.layout.labels)
        if None not in (found := find_names(as_labels(nodes.labels).astype(str).tolist(), columns)):
            y = y[:, columns.get_indexer(pd.Index(found))]
    if nodes.order is not None:
        y = y.reshape(len(y), len(names), -1)[:, :, nodes.order].reshape(y.shape)
    return block._replace(y=y, layout=nodes.layout(names), named=True)


def nodes_of(layout: MeshLayout) -> Nodes:
    """All the sites of a layout, for further runs that come by position."""
    mesh = replace(layout.mesh, kept=None)
    return Nodes(
        mesh,
        np.arange(mesh.all_sites) if mesh.grid else layout.coords[layout.dims[-1]],
        layout.times,
        layout.order,
    )


def from_dataset(opened: Opened, data: Any, wanted: list[str], notes: list[str]) -> OutputTable:
    """The fields of all the runs, which lie along "run"."""
    fields = fields_in(data if "run" in data.dims else data.expand_dims("run"), opened.name, wanted)
    notes += fields.notes
    layout = MeshLayout.of(list(fields.values), fields.mesh, fields.times, fields.axes)
    parts = [own.reshape(len(own), -1) for own in fields.values.values()]
    check_field(len(parts[0]), layout.size)
    block = as_block(parts, layout, opened.name, data["run"].values if "run" in data.coords else None)
    return without_masked(block, fields.mask)


def keeping(block: OutputTable, has_values: BoolArray) -> OutputTable:
    """With only some of its sites."""
    layout, sites = as_mesh_layout(block.layout), len(has_values)
    y = block.y.reshape(len(block.y), -1, sites)[:, :, has_values].reshape(len(block.y), -1)
    error = None if layout.carried is None else layout.carried.reshape(-1, sites)[:, has_values].ravel()
    return block._replace(y=y, layout=replace(layout, mesh=layout.mesh.keeping(has_values), carried=error))


def without_masked(block: OutputTable, mask: BoolArray | None) -> OutputTable:
    """Models mark land by 1 or by 0. It is the side of the `mask` on which the outputs are one value throughout."""
    for side in () if mask is None or mask.all() or not mask.any() else (mask, ~mask):
        values = block.y.reshape(len(block.y), len(block.layout.output_names), -1, len(side))[..., side]
        if not varies(np.moveaxis(values, 1, -1).reshape(-1, values.shape[1])).any():
            return keeping(block, ~side)
    return block


def without_void(block: OutputTable) -> OutputTable:
    """A map or a field, without the sites at which no run has any value."""
    layout = block.layout
    if block.y.size and layout.is_field:
        has_values = ~np.isnan(np.fmax.reduce(block.y))
        if has_values.any() and not has_values.all():
            has_values = has_values.reshape(-1, len(as_mesh_layout(layout).mesh)).any(axis=0)
            return block if has_values.all() else keeping(block, has_values)
    return block


def align_field(block: OutputTable, layout: MeshLayout, notes: list[str]) -> Array:
    """Further runs' outputs as (n, layout.size). Those on another mesh are carried to the layout's."""
    own: Layout = block.layout
    source = source_of(block.rows)
    if layout.origin and not isinstance(own, MeshLayout):  # a map whose axes were sorted
        return layout.flattened(
            align(block, Layout(layout.name, layout.dims, layout.coords, layout.origin), notes).reshape(
                -1, *layout.shape
            )
        )
    if not own.is_field:
        raise InputError(
            f"Expected fields on {layout.extent}, but {source} has {listing(own.labels, most=5)}."
        )
    own = as_mesh_layout(own)
    steps = [np.concatenate([np.zeros(0), *one.times.values()]) for one in (own, layout)]
    if steps[0].shape != steps[1].shape or not np.allclose(steps[0], steps[1], rtol=1e-6, atol=0):
        raise InputError(
            f"{source} has the times {listing(steps[0], most=4)}, but the fitted runs have "
            f"{listing(steps[1], most=4)}. Write the results at the same times."
        )
    y = block.y.reshape(len(block.y), len(own.output_names), -1)[
        :, by_name(own.output_names, layout.output_names, source)
    ]
    y, mesh = y.reshape(len(y), -1, len(own.mesh)), own.mesh
    if mesh.is_like(layout.mesh):
        return layout.mesh.picked(mesh.placed(y)).reshape(len(y), -1)
    if {*mesh.names} == {*layout.mesh.names}:
        mesh = replace(
            mesh, names=layout.mesh.names, points=mesh.points[:, [*map(mesh.names.index, layout.mesh.names)]]
        )
    values, variance = carried(y, mesh, layout.mesh, source)
    if variance.any():
        notes.append(
            carrying_note(f"The runs of {source} are on another mesh", layout.output_names, values, variance)
        )
    return values.reshape(len(y), -1)

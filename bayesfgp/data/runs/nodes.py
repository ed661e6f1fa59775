"""Read `index=` where it lists places: the nodes of the runs' fields, or the places at which to predict."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import name_rows, source_of, to_matrix
from bayesfgp.data.files.dates import with_dates_counted
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.table import read_table
from bayesfgp.data.files.units import Units, split_units, stated_units
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.meshes.reading import is_mesh_source, read_mesh
from bayesfgp.data.runs.layout import Layout, as_index, index_parts
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.runs.steps import is_time_name
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, find_names, listing
from bayesfgp.support.types import IndexLike

_AXES = ["x", "y", "z"]


class Nodes(NamedTuple):
    """A `mesh`, the `labels` of its sites and any `times`. `order` is as for a `MeshLayout`."""

    mesh: Mesh
    labels: Array
    times: dict[str, Array]
    order: IntArray | None = None
    units: Units | None = None

    @property
    def size(self) -> int:
        return self.mesh.all_sites * int(np.prod([len(points) for points in self.times.values()]))

    def layout(self, names: list[str]) -> MeshLayout:
        axes = {"cell" if self.mesh.on_cells else "node": self.labels}
        return replace(MeshLayout.of(names, self.mesh, self.times, axes), order=self.order)


def _is_table(index: object) -> bool:
    is_file = isinstance(index, os.PathLike) or (isinstance(index, str) and os.path.isfile(index))
    return is_file or isinstance(index, pd.DataFrame) or is_mesh_source(index)


def _parts(index: object) -> list[tuple[str | None, Any]]:
    is_pair = isinstance(index, tuple | list) and len(index) == 2
    return [(None, part) for part in index] if is_pair else index_parts(index)  # type: ignore[attr-defined]


def lists_nodes(index: object) -> bool:
    """Whether it is a table of coordinates or a mesh, alone or after some times."""
    return _is_table(index) or (isinstance(index, tuple | list | Mapping) and _is_table(_parts(index)[-1][1]))


def _table(index: object) -> pd.DataFrame:
    """With the dates counted, and without a column that only numbers the nodes."""
    frame = with_dates_counted(read_table(index))  # type: ignore[arg-type]
    frame.attrs["source"] = "`index`" if source_of(frame) == "the table" else source_of(frame)
    label = find_name("node", frame.columns) or find_name("sensor", frame.columns)
    return frame.set_index(label) if label and frame.shape[1] > 1 else frame


def _refuse_repeats(frame: pd.DataFrame, points: Array) -> None:
    site, firsts = number_sites(points + 0.0)
    if len(firsts) < len(points):
        repeat = np.flatnonzero(firsts[site] != np.arange(len(site)))[0]
        raise InputError(
            f"In {source_of(frame)}, {len(points) - len(firsts):,} nodes repeat others, such as "
            f"{name_rows(frame, [firsts[site[repeat]], repeat])}. Keep each once, and add any coordinate "
            "that tells them apart. The two faces of a crack need a mesh file, which has the cells."
        )


def _from_table(index: object) -> Nodes:
    frame = _table(index)
    if not has_names(frame) and frame.shape[1] <= len(_AXES):
        frame = frame.set_axis(_AXES[: frame.shape[1]], axis=1)
    time = [name for name in frame.columns if is_time_name(name) or name in frame.attrs.get("dates", ())][:1]
    time = time if frame.shape[1] > 1 else []
    names = [name for name in frame.columns if name not in time]
    if not 0 < len(names) <= len(_AXES) or not len(frame):
        raise InputError(
            f"Nodes have one to three coordinates, and perhaps a column 'time', but {source_of(frame)} has "
            f"{len(frame):,} rows of {listing(frame.columns)}. Give a row for each value, with only those columns."
        )
    points, units = to_matrix(frame, [*time, *names]), stated_units(frame) | frame.attrs.get("dates", {})
    _refuse_repeats(frame, points)
    if not time:
        return Nodes(Mesh(tuple(names), points), frame.index.to_numpy(), {}, None, units)
    site, firsts = number_sites(points[:, 1:] + 0.0)
    site, firsts = np.argsort(np.argsort(firsts))[site], np.sort(firsts)
    times, step = np.unique(points[:, 0], return_inverse=True)
    if len(times) * len(firsts) != len(points):
        raise InputError(
            f"{source_of(frame)} has {len(firsts):,} nodes and {len(times):,} values of {time[0]!r}, but only "
            f"{len(points):,} rows. Give every node at every time."
        )
    order = np.lexsort((site, step))
    is_sorted = bool(np.all(np.diff(order) > 0))
    mesh = Mesh(tuple(names), points[firsts, 1:])
    return Nodes(mesh, np.arange(len(firsts)), {time[0]: times}, None if is_sorted else order, units)


def read_nodes(index: Any) -> Nodes:
    """Those of an `index` that `lists_nodes`."""
    if is_mesh_source(index):
        mesh = read_mesh(index)
        return Nodes(mesh, np.arange(mesh.all_sites), {})
    if _is_table(index):
        return _from_table(index)
    *before, (_, table) = _parts(index)
    nodes = read_nodes(table)
    times = {name or "time": as_index(points, name or "time") for name, points in before}
    if len(times) + len(nodes.times) > 1 or any(np.any(np.diff(own) <= 0) for own in times.values()):
        raise InputError("Beside its nodes, a field has at most one list of times, which must increase.")
    return nodes._replace(times=times | nodes.times)


def find_coordinates(names: Sequence[str], columns: Sequence[str]) -> list[str | None]:
    """The column of each coordinate, with or without its units."""
    bare = {split_units(column)[0]: column for column in columns}
    found = find_names([split_units(name)[0] for name in names], bare)
    return [
        exact or (own and bare[own]) for exact, own in zip(find_names(names, columns), found, strict=True)
    ]


def _at_places(layout: Layout, index: Any) -> MeshLayout:
    names, times = layout.coordinates, layout.times if isinstance(layout, MeshLayout) else {}
    if is_mesh_source(index):
        mesh = read_mesh(index)
        if len(mesh.names) != len(names) - len(times):
            raise InputError(
                f"That mesh has the coordinates {listing(mesh.names)}, but the fields have {listing(names)}."
            )
        return MeshLayout.of(layout.output_names, replace(mesh, names=names[len(times) :]), times)
    frame = _table(index)
    if not has_names(frame) and frame.shape[1] in (len(names), len(names) - len(times)):
        frame = frame.set_axis(names[-frame.shape[1] :], axis=1)
    columns = find_coordinates(names, list(frame.columns))
    if times and columns[0] is None:
        names, columns = names[1:], columns[1:]
    else:
        times = {}
    if None in columns or not len(frame):
        raise InputError(
            f"Give `index` a row for each place, with the columns {listing(names)}. It has {len(frame):,} rows of "
            f"{listing(frame.columns)}."
        )
    mesh = Mesh(names, to_matrix(frame, [str(column) for column in columns]))
    return replace(
        MeshLayout.of(layout.output_names, mesh, times, {"node": frame.index.to_numpy()}), is_whole=False
    )


def _gives_axes(layout: MeshLayout, index: object) -> bool:
    """Whether it has points along a map's axes, rather than places."""
    if isinstance(index, Mapping):
        return layout.by_axes is layout or None not in find_names(list(index), layout.index_dims)
    return isinstance(index, tuple) and not lists_nodes(index)


def at_index(layout: Layout, index: IndexLike) -> Layout:
    """The layout of the same outputs at other points of a curve or a map, or at any list of places."""
    if not isinstance(layout, MeshLayout):
        is_listed = layout.is_curve and _is_table(index)
        target = _at_places(layout, index) if is_listed else layout.with_index(index)
    elif layout.mesh.grid and _gives_axes(layout, index):
        plain = layout.with_index(index)
        axes = {dim: plain.coords[dim] for dim in layout.mesh_dims}
        times = {dim: plain.coords[dim] for dim in layout.times}
        is_same = all(np.array_equal(axes[dim], layout.coords[dim]) for dim in axes)
        mesh = Mesh.of_axes(axes)
        mesh = replace(mesh, names=layout.mesh.names, points=layout.located(mesh.points))
        target = MeshLayout.of(layout.output_names, layout.mesh if is_same else mesh, times, axes)
    elif isinstance(index, Mapping) and [find_name(name, layout.times) for name in index] == [*layout.times]:
        times = {dim: as_index(points, dim) for dim, points in zip(layout.times, index.values(), strict=True)}
        target = replace(layout, coords=layout.coords | times)
    elif isinstance(index, tuple | Mapping) and lists_nodes(index) and layout.times:
        (_, steps), (_, table) = _parts(index)
        return at_index(at_index(layout, table), dict.fromkeys(layout.times, steps))
    else:
        target = _at_places(layout, index)
    return replace(target, name=layout.name, units=layout.units)

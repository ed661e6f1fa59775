"""Read the fields in a solver's file of results: VTK, VTU, XDMF, Exodus or Gmsh, through meshio."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesfgp.data.files.limits import check_file
from bayesfgp.data.files.units import Units
from bayesfgp.data.meshes.cells import split_of
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing, tidy

FORMATS = {".vtk": "vtk", ".vtu": "vtu", ".xdmf": "xdmf", ".xmf": "xdmf", ".msh": "gmsh"}
FORMATS |= dict.fromkeys((".e", ".exo", ".ex2"), "exodus")
_BOOKKEEPING = ("gmsh:", "vtk", "medit:")  # begin the names of arrays that only tag nodes and cells
_ENDS = {"gmsh": b"$End", "vtu": b"</VTKFile>"}  # lie in the last line of a whole file


class Fields(NamedTuple):
    """One run's `values` by name, each (times, sites) or (sites,). `times` has one entry or none.

    `axes` label the sites of a map, and a `mask` (sites,) marks either those that have values or the others.
    """

    mesh: Mesh
    values: dict[str, Array]
    times: dict[str, Array]
    units: Units
    notes: list[str]
    axes: dict[str, Array] | None = None
    mask: Array | None = None


class NoLibrary(InputError):
    """Every other file of the kind would fail alike."""


def library(name: str, why: str) -> Any:
    """One that the extra "mesh" installs."""
    try:
        return import_module(name)
    except ImportError:
        raise NoLibrary(
            f"{why} needs the library {name}. Install it with: pip install meshio netCDF4"
        ) from None


def is_mesh_source(source: object) -> bool:
    """Whether it is the path of such a file, or one of meshio's meshes."""
    is_path = isinstance(source, str | os.PathLike)
    return Path(source).suffix.lower() in FORMATS if is_path else hasattr(source, "cells_dict")  # type: ignore[arg-type]


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    """meshio has many ways to fail, and where it leaves something out it only prints that."""
    printed = io.StringIO()
    try:
        with redirect_stderr(printed):
            yield
        if any(word in printed.getvalue() for word in ("corrupt", "cannot handle", "not closed")):
            raise ValueError(" ".join(printed.getvalue().split()))
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, cut short, or of a kind that meshio cannot read ({type(error).__name__}: "
            f"{error!s:.120}). Write it again."
        ) from None


def _xdmf_steps(meshio: Any, path: Path) -> tuple[Any, Array]:
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        mesh = meshio.Mesh(*reader.read_points_cells())
        times, on_nodes, on_cells = zip(*map(reader.read_data, range(reader.num_steps)), strict=True)
    mesh.point_data = {name: np.array([step[name] for step in on_nodes]) for name in on_nodes[0]}
    mesh.cell_data = {
        name: [np.array(block) for block in zip(*(step[name] for step in on_cells), strict=True)]
        for name in on_cells[0]
    }
    return mesh, np.array(times)


def _exodus_steps(meshio: Any, path: Path) -> tuple[Any, Array]:
    """meshio reads only the first step, which is often the state before any load."""
    netcdf, mesh = library("netCDF4", "Reading Exodus"), meshio.exodus.read(path)
    with netcdf.Dataset(path) as file:
        file.set_auto_chartostring(False)
        found = file.variables

        def names(key: str) -> Iterator[tuple[int, str]]:
            rows = np.ma.filled(found[key][:], b"") if key in found else ()
            return enumerate((row.tobytes().split(b"\0")[0].decode() for row in rows), 1)

        def values(key: str) -> Array:
            return np.ma.filled(found[key][:].astype(float), np.nan)

        blocks = [key.removeprefix("connect") for key in found if key.startswith("connect")]
        mesh.point_data = {
            name: values("vals_nod_var")[:, k - 1] if "vals_nod_var" in found else values(f"vals_nod_var{k}")
            for k, name in names("name_nod_var")
        }
        keys = {
            name: [f"vals_elem_var{k}eb{block}" for block in blocks] for k, name in names("name_elem_var")
        }
        mesh.cell_data = {name: [*map(values, own)] for name, own in keys.items() if {*own} <= {*found}}
        return mesh, values("time_whole")


def _gmsh(meshio: Any, path: Path, notes: list[str]) -> Any:
    """meshio keeps the last step, and ignores the tags that say which node a value in a text file is of."""
    mesh, content = meshio.gmsh.read(path), path.read_bytes()
    parts = [part.splitlines() for part in re.findall(rb"\$NodeData\s+(.*?)\$End", content, re.DOTALL)]
    if len(parts) > len({lines[1] for lines in parts}):
        notes.append(f"{path} has several steps, of which the last was read.")
    version, is_binary = content.split(maxsplit=3)[1:3]
    if is_binary == b"0":
        rows = [
            line.split() for line in content.partition(b"$Nodes")[2].partition(b"$End")[0].splitlines()[2:]
        ]
        tags = [int(row[0]) for row in rows if len(row) == (4 if version < b"3" else 1)]
        for name, lines in {lines[1].decode().strip().strip('"'): lines for lines in parts}.items():
            place = {int(line.split()[0]): k for k, line in enumerate(lines[-len(mesh.points) :])}
            mesh.point_data[name] = mesh.point_data[name][[place[tag] for tag in tags or sorted(place)]]
    return mesh


def _opened(path: Path, notes: list[str]) -> tuple[Any, Array | None]:
    """meshio's mesh, and any times. With those, its arrays have them on a first axis."""
    meshio, kind = library("meshio", f"Reading {path}"), FORMATS[path.suffix.lower()]
    check_file(path)
    with _guarded(path):
        if kind in _ENDS:
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 200, 0))
                if _ENDS[kind] not in file.read().rstrip().rpartition(b"\n")[2]:
                    raise EOFError("its end is missing")
        if kind == "exodus":
            return _exodus_steps(meshio, path)
        if kind == "xdmf" and b"Temporal" in path.read_bytes():
            return _xdmf_steps(meshio, path)
        return _gmsh(meshio, path, notes) if kind == "gmsh" else getattr(meshio, kind).read(path), None


def _geometry(mesh: Any, source: str, notes: list[str]) -> tuple[Mesh, list[int]]:
    """The nodes and the cells of the highest dimension, and which of meshio's blocks those are."""
    points = np.asarray(mesh.points, dtype=float)
    if not len(points) or not np.isfinite(points).all():
        raise InputError(f"{source} has no nodes, or coordinates that are blank. Write it again.")
    varies = np.ptp(points, axis=0) > 1e-12 * np.ptp(points, axis=0).max()
    names = tuple(np.array(["x", "y", "z"])[: points.shape[1]][varies].tolist())
    most = max((block.dim for block in mesh.cells), default=0)
    used = [k for k, block in enumerate(mesh.cells) if block.dim == most > 0 and len(block)]
    kinds = [mesh.cells[k].type for k in used]
    if unknown := [kind for kind in kinds if split_of((kind, np.zeros((1, 3)))) is None]:
        notes.append(
            f"In {source}, cells of the kind {unknown[0]!r} are not known here. Only the nodes were read."
        )
        used = []
    cells = tuple((mesh.cells[k].type, np.asarray(mesh.cells[k].data, dtype=np.int64)) for k in used)
    if any(nodes.min() < 0 or nodes.max() >= len(points) for _, nodes in cells):
        raise InputError(f"{source} is damaged: its cells have nodes that it lacks. Write it again.")
    return Mesh(names, np.ascontiguousarray(points[:, varies]), cells), used


def read_mesh(source: Any) -> Mesh:
    """The mesh alone, from a file or from meshio."""
    is_path = isinstance(source, str | os.PathLike)
    return _geometry(_opened(Path(source).expanduser(), [])[0] if is_path else source, str(source), [])[0]


def _components(arrays: Mapping[str, Array], leading: int) -> dict[str, dict[str, Array]]:
    """Each array's scalar fields. The components of "u" are "u_x", "u_y" and "u_z", or "u_1" and so on beyond three."""
    found = {}
    for name, array in arrays.items():
        if not name.startswith(_BOOKKEEPING):
            parts = np.moveaxis(array.reshape(*array.shape[: leading + 1], -1), -1, 0)
            ends = [""] if len(parts) == 1 else ["_x", "_y", "_z"] if len(parts) <= 3 else []
            ends = ends or [f"_{k + 1}" for k in range(len(parts))]
            found[tidy(name)] = {tidy(name) + end: part for end, part in zip(ends, parts, strict=False)}
    return found


def _chosen(arrays: dict[str, dict[str, Array]], wanted: list[str]) -> dict[str, Array]:
    """Whole arrays or single components by name. With no names, all but those that hold whole numbers, as tags do."""
    every = {name: values for parts in arrays.values() for name, values in parts.items()}
    if not wanted:
        return {name: values for name, values in every.items() if values.dtype.kind == "f"}
    named = arrays | {name: {name: values} for name, values in every.items()}
    found = [find_name(name, named) for name in wanted]
    return (
        {}
        if None in found
        else {part: values for name in found if name for part, values in named[name].items()}
    )


def read_fields(path: Path, wanted: list[str]) -> Fields:
    """The `wanted` fields, or else all those at the nodes; or, if there are none, all those in the cells."""
    notes: list[str] = []
    opened, times = _opened(path, notes)
    (mesh, used), leading = _geometry(opened, str(path), notes), int(times is not None)
    with _guarded(path):
        on_nodes = _components(opened.point_data, leading)
        joined = {
            name: np.concatenate([own[k] for k in used], leading)
            for name, own in opened.cell_data.items()
            if used
        }
        on_cells = _components(joined, leading)
    if not (values := _chosen(on_nodes, wanted)):
        values, mesh = _chosen(on_cells, wanted), Mesh(mesh.names, mesh.points, mesh.cells, on_cells=True)
    if not values:
        held = f"{listing(on_nodes) or 'nothing'} at its nodes, and {listing(on_cells) or 'nothing'} in its cells"
        cure = "Name fields of one of those kinds." if wanted else "It must hold results, as real numbers."
        raise InputError(f"{path} has {held}. {cure}")
    if any(own.shape[-1] != mesh.all_sites for own in values.values()):
        raise InputError(
            f"{path} is damaged: its fields do not have a value for each node or cell. Write it again."
        )
    tags = _chosen(on_cells, [])
    if not wanted and not mesh.on_cells and (unread := [name for name in tags if name not in values]):
        notes.append(
            f"In {path}, {listing(unread)} went unread, being in the cells. Choose with `output_names`."
        )
    if times is None or len(times) == 1:
        return Fields(mesh, {name: own.ravel() for name, own in values.items()}, {}, {}, notes)
    return Fields(mesh, values, {"time": times}, {}, notes)

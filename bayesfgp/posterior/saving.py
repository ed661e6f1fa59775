"""Write a prediction's results as netCDF, or as fields on their mesh."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.files.writing import atomic_path
from bayesfgp.data.meshes.reading import library
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout, as_mesh_layout
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import unused_name
from bayesfgp.support.types import PathLike
from bayesfgp.version import __version__

NETCDF, MESHES = (".nc", ".nc4"), (".vtu", ".vtk")
_MOST_ARRAYS = 2000  # in a mesh file, where each is an entry of a menu


def _distinct(names: list[str], unsafe: str) -> list[str]:
    """With "_" for each `unsafe` sign, and more of those to keep the names apart."""
    safe: list[str] = []
    for name in names:
        safe.append(unused_name(re.sub(unsafe, "_", name), safe))
    return safe


def write_netcdf(results: xr.Dataset, inputs: pd.DataFrame, level: float, path: PathLike) -> None:
    """The inputs become coordinates along "run"."""
    data = results.assign_attrs(level=level, written_by=f"bayesfgp {__version__}")
    data = data.assign_coords(
        {name: ("run", own.to_numpy()) for name, own in inputs.items() if name not in data.variables}
    )
    texts = {name: own.astype(str) for name, own in data.coords.items() if own.dtype.kind == "O"}
    names = [str(name) for name in data.variables]
    safe = dict(zip(names, _distinct(names, r"[/\s]|^\W"), strict=True))
    content = data.assign_coords(texts).rename(safe).to_netcdf(engine="h5netcdf")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def _mesh(meshio: Any, results: xr.Dataset, layout: MeshLayout) -> Any:
    """An array for each result, such as "mean". With several, it also names the field, the run and the time."""
    mesh = layout.mesh
    rest = [dim for dim in results["mean"].dims if dim not in layout.mesh_dims]
    arrays, names = [], []
    for at in np.ndindex(*(results.sizes[dim] for dim in rest)):
        one = results.isel(dict(zip(rest, at, strict=True)))
        field = [str(one["output"].item())] if "output" in rest else []
        where = [f"{dim}_{one[dim].item()}" for dim in rest if dim != "output" and results.sizes[dim] > 1]
        names += ["_".join([*field, str(kind), *where]) for kind in one]
        arrays += [own.values.ravel() for own in one.values()]
    named = dict(zip(_distinct(names, r"[^A-Za-z0-9_.+-]"), arrays, strict=True))
    # A map's last axis runs from left to right.
    points = mesh.points[:, ::-1] if mesh.names == layout.mesh_dims else mesh.points[:, -3:]
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    cells = (
        list(mesh.blocks)
        if mesh.has_cells or layout.is_whole
        else [("vertex", np.arange(len(points))[:, None])]
    )
    if not mesh.on_cells:
        return meshio.Mesh(points, cells, point_data=named)
    ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
    return meshio.Mesh(points, cells, cell_data={name: np.split(own, ends) for name, own in named.items()})


def mesh_writer(layout: Layout, runs: int, path: PathLike) -> Callable[[xr.Dataset], None]:
    """What writes the results of so many runs. Whatever would stop it is found now, before those are worked out."""
    if not layout.is_field:
        raise InputError(f"Only fields and maps have a mesh. End {path} in .nc or .csv instead.")
    own = as_mesh_layout(layout)
    if (arrays := 4 * runs * own.size // len(own.mesh)) > _MOST_ARRAYS:
        raise InputError(
            f"{path} would hold {arrays:,} arrays, and the limit is {_MOST_ARRAYS:,}. Predict fewer runs or times at "
            "once, or end it in .nc."
        )
    meshio = library("meshio", f"Writing {path}")

    def write(results: xr.Dataset) -> None:
        with atomic_path(path) as temporary, redirect_stderr(io.StringIO()):
            meshio.write(temporary, _mesh(meshio, results, own), Path(path).suffix.lower()[1:])

    return write

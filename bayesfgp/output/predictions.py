"""Write a prediction as netCDF, as a mesh with fields on it, or as a table."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfgp.data.files.units import units_attribute
from bayesfgp.data.files.writing import atomic_path, check_name, check_writable, write_table
from bayesfgp.data.meshes.reading import library
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.mesh_layout import MeshLayout, as_mesh_layout
from bayesfgp.support.errors import InputError
from bayesfgp.support.types import PathLike
from bayesfgp.version import __version__

if TYPE_CHECKING:
    from bayesfgp.posterior.prediction import Prediction

NETCDF, MESHES = (".nc", ".nc4"), (".vtu", ".vtk")
_MOST_ARRAYS = 2000  # in a mesh file, where each is an entry of a menu


def _results(prediction: "Prediction", level: float) -> xr.Dataset:
    lower, upper = prediction.interval(level)
    return xr.Dataset({"mean": prediction.mean, "sd": prediction.sd, "lower": lower, "upper": upper})


def _distinct(names: list[str], unsafe: str) -> list[str]:
    """With "_" for each `unsafe` sign, and more of those to keep the names apart."""
    safe: list[str] = []
    for name in names:
        name = re.sub(unsafe, "_", name)
        while name in safe:
            name += "_"
        safe.append(name)
    return safe


def _netcdf(prediction: "Prediction", level: float) -> bytes:
    data = _results(prediction, level).assign_attrs(level=level, written_by=f"bayesfgp {__version__}")
    for item in prediction._posterior.space if hasattr(prediction._posterior, "models") else ():
        if len(item.columns) == 1 and item.name not in data.variables:
            data.coords[item.name] = (
                "run",
                prediction.inputs[item.name].to_numpy(),
                units_attribute(item.units),
            )
    texts = {name: own.astype(str) for name, own in data.coords.items() if own.dtype.kind == "O"}
    names = [str(name) for name in data.variables]
    safe = dict(zip(names, _distinct(names, r"[/\s]|^\W"), strict=True))
    return bytes(data.assign_coords(texts).rename(safe).to_netcdf(engine="h5netcdf"))


def _mesh(meshio: Any, prediction: "Prediction", layout: MeshLayout, level: float) -> Any:
    """An array for each result, such as "mean". With several, it also names the field, the run and the time."""
    results, mesh = _results(prediction, level), layout.mesh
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


def _as_field(layout: Layout, runs: int, path: PathLike) -> MeshLayout:
    if not layout.is_field:
        raise InputError(f"Only fields and maps have a mesh. End {path} in .nc or .csv instead.")
    layout = as_mesh_layout(layout)
    if (arrays := 4 * runs * layout.size // len(layout.mesh)) > _MOST_ARRAYS:
        raise InputError(
            f"{path} would hold {arrays:,} arrays, and the limit is {_MOST_ARRAYS:,}. Predict fewer runs or times at "
            "once, or end it in .nc."
        )
    return layout


def save_prediction(prediction: "Prediction", path: PathLike, level: float) -> None:
    """See `Prediction.save`."""
    suffix = Path(path).suffix.lower()
    check_writable(path)
    if suffix in NETCDF:
        content = _netcdf(prediction, level)
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
    elif suffix in MESHES:
        layout, meshio = (
            _as_field(prediction._layout, len(prediction), path),
            library("meshio", f"Writing {path}"),
        )
        mesh = _mesh(meshio, prediction, layout, level)
        with atomic_path(path) as temporary, redirect_stderr(io.StringIO()):
            meshio.write(temporary, mesh, suffix[1:])
    else:
        check_name(path, "table")
        write_table(prediction.to_frame(level).reset_index(), path)

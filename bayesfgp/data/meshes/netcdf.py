"""Fields in xarray objects and netCDF: maps with a mask, with curved lines or through time, and lists of nodes."""

import re
from typing import Any

import numpy as np

from bayesfgp.data.files.units import split_units, stated_units
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.meshes.reading import Fields
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_names, fold, listing

# The names of coordinates, in the order in which a mesh has them.
_COORDINATES = [
    re.compile(pattern)
    for pattern in (r".*lon(g|gitude)?(rho|cell)?|xc?", r".*lat(itude)?(rho|cell)?|yc?", r"z|depth|height")
]
_NODES = re.compile(r".*(node|cell|point|vert(ex|ice))s?")


def _rank(name: object) -> int | None:
    bare = fold(split_units(str(name))[0])
    return next((k for k, pattern in enumerate(_COORDINATES) if pattern.fullmatch(bare)), None)


def as_dataset(data: Any) -> Any:
    """With a variable for each named output, and with those variables that are coordinates marked so."""
    if not hasattr(data, "data_vars"):
        text = [
            dim
            for dim in data.dims
            if dim != "run" and data[dim].dtype.kind in "OU" and _NODES.fullmatch(dim) is None
        ]
        name = "value" if (data.name or "y") in data.coords else data.name or "y"
        data = data.to_dataset(text[0]) if text else data.to_dataset(name=name)
    is_ensemble = "run" in data.dims
    places = [
        name
        for name, own in data.data_vars.items()
        if "run" not in own.dims and _rank(name) is not None and (is_ensemble or _rank(name) != 2)
    ]
    return data.set_coords(places) if 1 < len(places) < len(data.data_vars) else data


def _is_mask(name: object) -> bool:
    return "mask" in fold(name) or fold(name) == "lsm"


def _names(data: Any) -> list[Any]:
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    return [
        name
        for name, own in data.data_vars.items()
        if name not in bounds and own.dtype.kind in "fiub" and not _is_mask(name)
        if "run" in own.dims or "run" not in data.dims
    ]


def _places(array: Any) -> list[Any]:
    """The coordinates that say where the values lie, if the dimensions do not."""
    named = [name for name, own in array.coords.items() if name not in array.dims and own.dtype.kind in "fiu"]
    named = [name for name in named if array[name].ndim and "run" not in array[name].dims]
    curved = [name for name in named if array[name].ndim == 2]
    listed = [name for name in named if array[name].ndim == 1 and _NODES.fullmatch(fold(array[name].dims[0]))]
    for own in (curved, listed):
        known = sorted((name for name in own if _rank(name) is not None), key=lambda name: _rank(name) or 0)
        known = list({_rank(name): name for name in known}.values())[: 2 if own is curved else 3]
        chosen = known if len(known) > 1 or own is listed else own if len(own) == 2 else []
        if chosen and len({frozenset(array[name].dims) for name in chosen}) == 1:
            return chosen
    return []


def _squeezed(data: Any) -> Any:
    return data.squeeze([dim for dim in data.dims if dim != "run" and data.sizes[dim] == 1], drop=True)


def holds_fields(data: Any) -> bool:
    """Whether a Dataset has outputs that a plain map cannot stand for, or a mask."""
    data = _squeezed(data)
    if not (names := _names(data)):
        return False
    array = max((data[name] for name in names), key=np.ndim)
    axes = [dim for dim in array.dims if dim != "run" and data[dim].dtype.kind not in "OU"]
    is_masked = any(map(_is_mask, data.variables)) or ("run" not in array.dims and bool(array.isnull().any()))
    return bool(_places(array)) or len(axes) == 3 or (len(axes) == 2 and is_masked)


def fields_in(data: Any, source: str, wanted: list[str]) -> Fields:
    """Those of a Dataset. If it has the dimension "run", the values have that as a further first axis."""
    data = _squeezed(data)
    names = _names(data)
    names = found if wanted and None not in (found := find_names(wanted, names)) else names
    if not names:
        raise InputError(f"{source} has no numbers.")
    first = max((data[name] for name in names), key=np.ndim)
    places, free = _places(first), [dim for dim in first.dims if dim != "run"]
    timeless = sorted(free, key=lambda dim: "time" not in fold(dim) and dim != "t")
    across = [dim for dim in free if dim in (first[places[0]].dims if places else timeless[-2:])]
    along = [dim for dim in free if dim not in across]
    if len(along) > 1 or not (places or len(across) == 2):
        raise InputError(
            f"A run's output can be at most several maps through time, but {source} has the dimensions {first.dims}. "
            "Choose one level of the others, as with `.sel`."
        )
    axes = {dim: data[dim].values for dim in across}
    if places:
        points = np.stack([data[name].transpose(*across).values.ravel() for name in places], axis=1).astype(
            float
        )
        grid = tuple(data.sizes[dim] for dim in across) if len(across) == 2 else ()
        mesh = Mesh(tuple(map(str, places)), points, grid=grid)
    else:
        mesh = Mesh.of_axes({str(dim): own.astype(float) for dim, own in axes.items()})
    if not np.isfinite(mesh.points).all():
        raise InputError(
            f"In {source}, {listing(mesh.names)} have blanks. Give every cell its place, on land too."
        )
    kept = [name for name in names if set(data[name].dims) == set(first.dims)]
    order = [*(dim for dim in first.dims if dim == "run"), *along, *across]
    arrays = {str(name): data[name].transpose(*order).values for name in kept}
    values = {name: own.reshape(*own.shape[: -len(across)], -1) for name, own in arrays.items()}
    unread = [name for name in names if name not in kept]
    notes = [
        f"In {source}, {listing(unread)} went unread, having other dimensions. Choose with `output_names`."
    ]
    masks = [own for name, own in data.variables.items() if _is_mask(name) and set(own.dims) == set(across)]
    mask = masks[0].transpose(*across).values.ravel() != 0 if masks else None
    times = {str(dim): data[dim].values for dim in along}
    return Fields(mesh, values, times, stated_units(data), notes * bool(unread), axes, mask)

"""How the flat columns of the outputs are labelled."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import number_text
from bayesfgp.data.files.dates import counted, with_dates_counted
from bayesfgp.data.files.units import Units, listed_units, split_units, units_attribute, with_units
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name
from bayesfgp.support.types import IndexLike

if TYPE_CHECKING:
    import xarray as xr

_RESERVED = ("run", "draw", "chain", "sample", "input", "output")


def index_dim(name: object) -> str:
    """The user's name for an index, changed only if results use that name for something else."""
    return f"{name}_index" if name in _RESERVED else str(name)


def check_inside(dim: str, grid: Array, points: Array) -> None:
    """Refuse points beyond the ends of an axis."""
    low, high, slack = grid.min(), grid.max(), 1e-9 * np.ptp(grid)
    if points.min() < low - slack or points.max() > high + slack:
        raise InputError(
            f"The simulator's {dim!r} runs from {low:g} to {high:g}, but {points.min():g} to "
            f"{points.max():g} was asked for. Curves are not extrapolated: keep the points inside."
        )


def as_index(values: object, dim: str = "index") -> Array:
    """The points of an index as a new 1-D float array."""
    try:
        array = np.atleast_1d(np.asarray(values))
        if array.dtype.kind in "OU" and array.ndim == 1:
            array = with_dates_counted(pd.DataFrame({dim: array}))[dim].to_numpy()
        if array.dtype.kind == "c":
            raise TypeError
        array = counted(array)[0] if array.dtype.kind in "Mm" else array
        # Going through text makes the float32 0.1 the 0.1 that the user meant.
        array = (array.astype(str) if array.dtype == np.float32 else array).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"The points of {dim!r} must be numbers, or dates such as 2024-12-31, but got {values!r:.60}."
        ) from None
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise InputError(
            f"The points of {dim!r} must be a 1-D list of finite numbers, but got {values!r:.60}."
        )
    return array


def index_parts(index: object) -> list[tuple[str | None, Any]]:
    """The name, if any, and the points of each axis in an `index=` argument."""
    if isinstance(index, Mapping):
        return list(index.items())
    if isinstance(index, tuple | list) and index and all(np.ndim(part) == 1 for part in index):
        return [(None, part) for part in index]
    return [(None, index)]


@dataclass(frozen=True, eq=False)
class Layout:
    """The labels of the m outputs of a run, flattened in C order.

    Attributes
    ----------
    name : str
        The name of the output as a whole.
    dims : tuple of str
        () for one number, ("output",) for several, one index for a curve and two for a map.
        "output" comes first where there are several curves or maps.
    coords : dict of str to array
        Text for "output", and floats for an index.
    origin : (tuple of str, tuple of int), optional
        If the user's columns were sorted or relabelled: their labels as they came, and which of them each
        output is. Test outputs that come the same way are read the same way.
    units : dict of str to str
        By output or index, where they are known. By default they are what a name ends in, as in "drag [N]".
    """

    name: str = "y"
    dims: tuple[str, ...] = ()
    coords: dict[str, Array] = field(default_factory=dict)
    origin: tuple[tuple[str, ...], tuple[int, ...]] | None = field(default=None, repr=False)
    units: Units = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        given = self.coords
        coords = {
            d: np.array(given[d], str) if d == "output" else self._points(d, given[d]) for d in self.dims
        }
        if len(set(coords.get("output", ()))) < len(coords.get("output", ())):
            raise InputError(f"Each output needs its own name, but got {listing(coords['output'])}.")
        object.__setattr__(self, "dims", tuple(self.dims))
        object.__setattr__(self, "coords", coords)
        units = {
            name: self.units.get(name) or split_units(name)[1]
            for name in (*self.output_names, *self.coordinates)
        }
        object.__setattr__(self, "units", {name: text for name, text in units.items() if text})

    def _points(self, dim: str, given: Any) -> Array:
        return as_index(given, dim)

    def __eq__(self, other: object) -> bool:
        return type(other) is Layout and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.name, *((dim, *points.tolist()) for dim, points in self.coords.items())

    @property
    def index_dims(self) -> tuple[str, ...]:
        """The numeric dimensions."""
        return tuple(dim for dim in self.dims if dim != "output")

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names by which users say where on a curve or a map a value lies."""
        return self.index_dims

    def places(self, cells: IntArray | None = None) -> Array:
        """Those coordinates (cells, coordinates) of one output's values, or of some of them."""
        grids = np.meshgrid(np.zeros(1), *self.axes.values(), indexing="ij")
        every = np.stack(grids, axis=-1).reshape(-1, len(grids))[:, 1:]
        return every if cells is None else every[cells]

    def columns_at(self, cells: IntArray) -> IntArray:
        """The flat columns of these among each output's values."""
        return (np.arange(0, self.size, self.size // len(self.output_names))[:, None] + cells).ravel()

    @property
    def kind(self) -> str:
        """What each named output is, in a word."""
        return ("number", "curve", "map")[len(self.index_dims)]

    @property
    def extent(self) -> str:
        """How many points there are, in words."""
        return " by ".join(f"{len(points)} points of {dim}" for dim, points in self.axes.items())

    @property
    def is_large(self) -> bool:
        """Whether it is a field with so many values that only some are fitted."""
        return False

    @property
    def axes(self) -> dict[str, Array]:
        """The points of each numeric dimension."""
        return {dim: self.coords[dim] for dim in self.index_dims}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one run's output."""
        return tuple(len(self.coords[dim]) for dim in self.dims)

    @property
    def size(self) -> int:
        """The number m of flat columns."""
        return math.prod(self.shape)

    @property
    def is_curve(self) -> bool:
        """Whether there is an index."""
        return bool(self.index_dims)

    @property
    def is_field(self) -> bool:
        """Whether the outputs are maps, or lie on a mesh."""
        return len(self.index_dims) > 1

    @property
    def is_grid(self) -> bool:
        """Whether the outputs are curves or maps with a value at every point of their axes."""
        return self.is_curve

    @property
    def by_axes(self) -> "Layout":
        """The same, but that a map with curved lines has its two axes for coordinates."""
        return self

    @property
    def output_names(self) -> list[str]:
        """The name of each number, curve or map."""
        return self.coords["output"].tolist() if "output" in self.dims else [self.name]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A label for each flat column: a name, a point such as "0.25", or both, as in "stress(0.25)"."""
        if not self.is_curve:
            return tuple(self.output_names)
        axes = [[number_text(point) for point in self.coords[dim]] for dim in self.index_dims]
        if len(self.dims) == 1:
            return tuple(axes[0])
        return tuple(f"{name}({', '.join(at)})" for name, *at in itertools.product(self.output_names, *axes))

    def heading(self, name: str) -> str:
        """An output or an index with its units, for an axis or a column."""
        return with_units(name, self.units.get(name, ""))

    def shaped(self, values: Array) -> Array:
        """Values (..., m) as (..., *shape)."""
        return values.reshape(values.shape[:-1] + self.shape)

    def flattened(self, values: Array) -> Array:
        """The inverse of `shaped`."""
        return values.reshape(*values.shape[: values.ndim - len(self.shape)], self.size)

    def wrap(self, values: Array, leading: Mapping[str, Any] | None = None) -> "xr.DataArray":
        """Label `values` (..., m). `leading` gives the coordinates, or None, of each leading dimension."""
        import xarray as xr

        values, leading = np.asarray(values), leading or {}
        coords: dict[str, Any] = {
            dim: np.asarray(points) for dim, points in leading.items() if points is not None
        }
        coords |= {dim: (dim, at, units_attribute(self.units.get(dim))) for dim, at in self.coords.items()}
        return xr.DataArray(self.shaped(values), dims=(*leading, *self.dims), coords=coords, name=self.name)

    def in_units(self, values: Array, leading: Mapping[str, Any] | None = None) -> "xr.DataArray":
        """As `wrap`, for values that have the outputs' units. Where those differ, the attribute lists each."""
        text = listed_units({name: self.units.get(name, "") for name in self.output_names})
        return self.wrap(values, leading).assign_attrs(units_attribute(text))

    def with_index(self, index: IndexLike) -> "Layout":
        """The same layout on other points: an array, or for maps a dict from dimension to array."""
        if not self.is_curve:
            raise InputError(
                "The output is not a curve, so it has no index. Fit with `index=` to make it one."
            )
        parts, coords = index_parts(index), dict(self.coords)
        if not isinstance(index, Mapping) and len(parts) != len(self.index_dims):
            raise InputError(f"Give the index as a dict with points for {listing(self.index_dims)}.")
        for position, (name, points) in enumerate(parts):
            dim = self.index_dims[position] if name is None else index_dim(name)
            coords[match_name(dim, self.index_dims, what="index")] = points
        return Layout(self.name, self.dims, coords, units=self.units)

    def only(self, names: list[str]) -> "Layout":
        """That of these outputs, on the same index."""
        several = {"output": np.array(names)} if len(names) > 1 else {}
        return Layout(
            "y" if several else names[0], (*several, *self.axes), several | self.axes, units=self.units
        )

    def renamed(self, names: Mapping[str, str]) -> "Layout":
        """The same layout with other names for the output as a whole, or for its index."""
        coords = {index_dim(names[dim]) if dim in names else dim: at for dim, at in self.coords.items()}
        units = {names.get(name, name): text for name, text in self.units.items()}
        return Layout(names.get(self.name, self.name), tuple(coords), coords, self.origin, units)

    def to_dict(self) -> dict[str, Any]:
        """A description made of JSON's types."""
        coords = {dim: points.tolist() for dim, points in self.coords.items()}
        origin = self.origin and [list(part) for part in self.origin]
        return {
            "name": self.name,
            "dims": list(self.dims),
            "coords": coords,
            "origin": origin,
            "units": self.units,
        }

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> "Layout":
        """The inverse of `to_dict`."""
        origin = description.get("origin")
        origin = (tuple(origin[0]), tuple(origin[1])) if origin else None
        return cls(
            description["name"],
            tuple(description["dims"]),
            description["coords"],
            origin,
            description.get("units", {}),
        )

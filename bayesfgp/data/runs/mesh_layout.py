"""The labels of outputs that are fields on a mesh, or on a map that has a mask or curved lines."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfgp.data.files.units import units_attribute
from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.runs.layout import Layout, as_index, check_inside, index_dim
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.names import count, joined

if TYPE_CHECKING:
    import xarray as xr

# Values a run. A field that has more is fitted on some of its sites, and questions about it take short cuts.
LARGE = 3000


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshLayout(Layout):
    """`dims` are any "output", then any time, and last "node" or "cell", or the two axes of a map.

    Sites that have no values have no flat columns either. They are NaN in labelled results.

    Attributes
    ----------
    order : optional
        If the rows of `index=` were not by time and then by node: which of them each of a field's values is.
    carried : (m,), optional
        The mean variance of the errors with which the runs were carried to this mesh from their own.
    is_whole : bool
        Whether the sites fill a domain, rather than lie here and there in one as sensors do.
    """

    mesh: Mesh
    order: IntArray | None = field(default=None, repr=False)
    carried: Array | None = field(default=None, repr=False)
    is_whole: bool = True

    @classmethod
    def of(
        cls, names: list[str], mesh: Mesh, times: Mapping[str, Array], axes: Mapping[str, Array] | None = None
    ) -> "MeshLayout":
        """Of some named fields. `times` has one entry or none, and `axes` label the sites if numbers will not do."""
        axes = axes or {"cell" if mesh.on_cells else "node": np.arange(mesh.all_sites)}
        coords = {"output": np.array(names)} if len(names) > 1 else {}
        coords |= {index_dim(dim): points for dim, points in {**times, **axes}.items()}
        mesh = replace(mesh, names=own) if (own := tuple(map(index_dim, mesh.names))) != mesh.names else mesh
        return cls(names[0] if len(names) == 1 else "y", tuple(coords), coords, mesh=mesh)

    def _points(self, dim: str, given: Any) -> Array:
        return np.asarray(given) if dim == self.dims[-1] and not self.mesh.grid else as_index(given, dim)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeshLayout) or (self.name, self.dims) != (other.name, other.dims):
            return False
        arrays = [(own.mesh.sites, *own.coords.values()) for own in (self, other)]
        return self is other or all(map(np.array_equal, *arrays))

    def __hash__(self) -> int:
        return hash((self.name, self.dims))

    @property
    def mesh_dims(self) -> tuple[str, ...]:
        """The dimensions that run over the sites."""
        return self.dims[-2:] if self.mesh.grid else self.dims[-1:]

    @property
    def times(self) -> dict[str, Array]:
        """The name and the points of the time, or nothing."""
        return {dim: self.coords[dim] for dim in self.index_dims if dim not in self.mesh_dims}

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.times, *self.mesh.names)

    @cached_property
    def size(self) -> int:
        return int(np.prod(self.shape[: -len(self.mesh_dims)])) * len(self.mesh)

    @property
    def is_field(self) -> bool:
        return True

    @property
    def is_grid(self) -> bool:
        is_whole_map = len(self.index_dims) == len(self.mesh.grid) and self.mesh.kept is None
        return is_whole_map and all(np.all(np.diff(points) > 0) for points in self.axes.values())

    @cached_property
    def by_axes(self) -> "MeshLayout":
        if not self.mesh.grid or self.mesh.names == self.mesh_dims:
            return self
        straight = Mesh.of_axes({dim: self.coords[dim] for dim in self.mesh_dims})
        return replace(self, mesh=replace(straight, kept=self.mesh.kept))

    def located(self, places: Array) -> Array:
        """The coordinates of places (..., 2 or 3) on a map that are given `by_axes`, after any time."""
        from scipy.interpolate import RegularGridInterpolator

        axes = [self.coords[dim] for dim in self.mesh_dims]
        for dim, own, asked in zip(self.mesh_dims, axes, np.moveaxis(places, -1, 0)[-2:], strict=True):
            check_inside(dim, own, asked)
        points = self.mesh.points.reshape(*self.mesh.grid, -1)
        found = RegularGridInterpolator(axes, points, bounds_error=False, fill_value=None)(places[..., -2:])
        return np.concatenate([places[..., :-2], found], axis=-1)

    @property
    def is_large(self) -> bool:
        return self.size > LARGE

    def places(self, cells: IntArray | None = None) -> Array:
        cells = np.arange(self.size // len(self.output_names)) if cells is None else cells
        step, site = np.divmod(cells, len(self.mesh))
        return np.column_stack([*(points[step] for points in self.times.values()), self.mesh.sites[site]])

    @cached_property
    def labels(self) -> tuple[str, ...]:
        places = [", ".join(f"{value:.6g}" for value in place) for place in self.by_axes.places().tolist()]
        return tuple(f"{name}({place})" for name in self.output_names for place in places)

    @property
    def kind(self) -> str:
        return "map" if self.mesh.grid else "field"

    @property
    def extent(self) -> str:
        sites = count(len(self.mesh), "cell" if self.mesh.grid or self.mesh.on_cells else "node")
        steps = [f"{len(points)} points of {dim}" for dim, points in self.times.items()]
        return " by ".join([*steps, f"{sites} in {joined(self.mesh.names)}"])

    def shaped(self, values: Array) -> Array:
        by_site = values.reshape(*values.shape[:-1], self.size // len(self.mesh), len(self.mesh))
        return self.mesh.placed(by_site).reshape(values.shape[:-1] + self.shape)

    def flattened(self, values: Array) -> Array:
        by_site = values.reshape(*values.shape[: -len(self.shape)], -1, self.mesh.all_sites)
        return self.mesh.picked(by_site).reshape(*by_site.shape[:-2], self.size)

    def wrap(self, values: Array, leading: Mapping[str, Any] | None = None) -> "xr.DataArray":
        shape, mesh = self.shape[-len(self.mesh_dims) :], self.mesh
        coords = {
            name: (self.mesh_dims, own.reshape(shape), units_attribute(self.units.get(name)))
            for name, own in zip(mesh.names, mesh.places.T, strict=True)
            if name not in self.dims and name not in (leading or ())
        }
        return super().wrap(values, leading).assign_coords(coords)

    def in_units(self, values: Array, leading: Mapping[str, Any] | None = None) -> "xr.DataArray":
        """A field that has no name is called "y", and must not take the units of that coordinate."""
        is_nameless = self.output_names == ["y"] and "y" in self.mesh.names
        return (self.wrap if is_nameless else super().in_units)(values, leading)

    def only(self, names: list[str]) -> "MeshLayout":
        axes = {dim: self.coords[dim] for dim in self.mesh_dims}
        return replace(
            self.of(names, self.mesh, self.times, axes),
            units=self.units,
            order=self.order,
            is_whole=self.is_whole,
        )

    def at_cells(self, cells: IntArray) -> "MeshLayout":
        """The layout of some of each field's values, as nodes that have any time as a coordinate."""
        some = self.of(self.output_names, Mesh(self.coordinates, self.places(cells)), {}, {"node": cells})
        carried = None if self.carried is None else self.carried[self.columns_at(cells)]
        return replace(some, name=self.name, units=self.units, carried=carried)

    def renamed(self, names: Mapping[str, str]) -> "MeshLayout":
        units = {names.get(name, name): text for name, text in self.units.items()}
        return replace(self, name=names.get(self.name, self.name), units=units)


def as_mesh_layout(layout: Layout) -> MeshLayout:
    """That of a field as it is, and that of a rectangular map with its mesh."""
    if isinstance(layout, MeshLayout):
        return layout
    own = {"origin": layout.origin, "units": layout.units, "mesh": Mesh.of_axes(layout.axes)}
    return MeshLayout(layout.name, layout.dims, layout.coords, **own)  # type: ignore[arg-type]

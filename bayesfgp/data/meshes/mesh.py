"""Where a field's values lie, and which of those places are neighbours."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesfgp.data.meshes.cells import Block, grid_cells, hull_cells, split_of, volumes
from bayesfgp.support.arrays import Array, BoolArray, IntArray

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes at `points` (P, coordinates). A field has a value at each *site*: each node, or each cell's centre.

    Attributes
    ----------
    names : those of the coordinates
    cells : all of one dimension. If none are known, the domain is the nodes' convex hull.
    grid : the shape of a map, whose nodes these are in C order. Its cells are then the quadrilaterals between them.
    on_cells : whether the sites are the cells
    kept : the sites that have values, if some have none, as on the land in a map of the sea
    """

    names: tuple[str, ...]
    points: Array
    cells: tuple[Block, ...] = ()
    grid: tuple[int, ...] = ()
    on_cells: bool = False
    kept: IntArray | None = None

    @classmethod
    def of_axes(cls, axes: dict[str, Array]) -> "Mesh":
        """That of a rectangular map."""
        grids = np.meshgrid(*axes.values(), indexing="ij")
        return cls(tuple(axes), np.stack(grids, axis=-1).reshape(-1, len(axes)), grid=grids[0].shape)

    def __len__(self) -> int:
        """The number of sites that have values."""
        return self.all_sites if self.kept is None else len(self.kept)

    @property
    def all_sites(self) -> int:
        return sum(len(nodes) for _, nodes in self.cells) if self.on_cells else len(self.points)

    @property
    def has_cells(self) -> bool:
        return bool(self.cells or self.grid)

    def has_cells_of(self, other: "Mesh") -> bool:
        """Whether the two have the same nodes in the same cells, wherever those lie."""
        if (self.grid, self.on_cells, self.points.shape) != (other.grid, other.on_cells, other.points.shape):
            return False
        pairs = zip(self.cells, other.cells, strict=False)
        return len(self.cells) == len(other.cells) and all(np.array_equal(a[1], b[1]) for a, b in pairs)

    def is_like(self, other: "Mesh") -> bool:
        """Whether the two are one mesh, to single precision, whichever sites they keep."""
        slack = 2e-7 * np.abs(self.points).max(axis=0)
        return self.has_cells_of(other) and bool(np.all(np.abs(self.points - other.points) <= slack))

    def keeping(self, has_values: BoolArray) -> "Mesh":
        """With values at only some of the sites that have them now."""
        return replace(self, kept=self.picked(np.arange(self.all_sites))[has_values])

    def picked(self, values: Array) -> Array:
        """Values (..., all sites) at the sites that are kept."""
        return values if self.kept is None else values[..., self.kept]

    def placed(self, values: Array) -> Array:
        """Values (..., sites kept) at all the sites, with NaN at the others."""
        if self.kept is None:
            return values
        out = np.full((*values.shape[:-1], self.all_sites), np.nan)
        out[..., self.kept] = values
        return out

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The cells, or those that stand in for them."""
        if self.grid and min(self.grid) > 1:
            return (grid_cells(self.grid),)
        return self.cells or (hull_cells(self.points),)

    @cached_property
    def _splits(self) -> list[IntArray]:
        return [split for split in map(split_of, self.blocks) if split is not None]

    @cached_property
    def simplices(self) -> tuple[IntArray, IntArray]:
        """The nodes (S, dimension + 1) of each simplex, and the cell (S,) that it is part of."""
        parts = [nodes[:, split] for (_, nodes), split in zip(self.blocks, self._splits, strict=True)]
        each = np.concatenate([np.full(len(own), own.shape[1]) for own in parts])
        nodes = np.vstack([own.reshape(-1, own.shape[2]) for own in parts])
        return nodes, np.repeat(np.arange(len(each)), each)

    @property
    def dimension(self) -> int:
        """That of the cells, which for a shell or a frame is less than the number of coordinates."""
        return self._splits[0].shape[1] - 1

    def _of_cells(self, nodes: list[IntArray]) -> "sparse.csr_array":
        from scipy import sparse

        ends = np.cumsum(np.concatenate([[0], *(np.full(len(own), own.shape[1]) for own in nodes)]))
        flat = np.concatenate([own.ravel() for own in nodes])
        return sparse.csr_array((np.ones(len(flat)), flat, ends), (len(ends) - 1, len(self.points)))

    @cached_property
    def members(self) -> "sparse.csr_array":
        """One (cells, nodes) where a cell has a node."""
        return self._of_cells([nodes for _, nodes in self.blocks])

    @cached_property
    def places(self) -> Array:
        """The coordinates of all the sites."""
        return (
            self.members @ self.points / self.members.sum(axis=1)[:, None] if self.on_cells else self.points
        )

    @cached_property
    def sites(self) -> Array:
        """The coordinates of the sites that are kept."""
        return self.picked(self.places.T).T

    @cached_property
    def weights(self) -> Array:
        """The length, area or volume that each site stands for. A cell's is shared evenly among its corners."""
        nodes, cell = self.simplices
        sizes = np.bincount(cell, volumes(self.points[nodes]))
        if self.on_cells:
            return self.picked(sizes)
        pairs = zip(self.blocks, self._splits, strict=True)
        corners = self._of_cells([own[:, : split.max() + 1] for (_, own), split in pairs])
        return self.picked(sizes / corners.sum(axis=1) @ corners)

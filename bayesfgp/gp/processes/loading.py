"""Loadings: linear maps from q independent latent processes to the m outputs. Each acts on a last axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.gp.solvers.roots import DenseRoot, GridRoot
from bayesfgp.support.arrays import Array, IntArray, Matrix

_BLOCK = 4096  # outputs at a time, whose values stay in the processor's cache


@dataclass(frozen=True, eq=False)
class DenseLoading:
    """y = z @ matrix, with `matrix` (q, m)."""

    matrix: Array

    @property
    def rank(self) -> int:
        return len(self.matrix)

    def apply(self, z: Array) -> Array:
        return z @ self.matrix

    def apply_squared(self, variances: Array) -> Array:
        return variances @ self.matrix**2

    def log_volume(self, columns: IntArray) -> float:
        """log |det| of the map onto these outputs, which are as many as the latent processes."""
        return float(np.linalg.slogdet(self.matrix[:, columns])[1])

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes


@dataclass(frozen=True, eq=False)
class GridLoading:
    """A Kronecker or diagonal `root`, whose results go to `columns` of `size` outputs."""

    root: GridRoot
    columns: IntArray
    size: int

    @property
    def rank(self) -> int:
        return len(self.columns)

    @property
    def matrix(self) -> Array:
        """The same map as a (q, m) matrix."""
        return self.apply(np.eye(self.rank))

    def apply(self, z: Array) -> Array:
        return scatter(self.root.apply(z), self.columns, self.size)

    def apply_squared(self, variances: Array) -> Array:
        return scatter(self.root.apply_squared(variances), self.columns, self.size)

    def log_volume(self, columns: IntArray) -> float:
        return self.root.log_determinant

    @property
    def nbytes(self) -> int:
        return sum(root.matrix.nbytes for root in self.root.roots if isinstance(root, DenseRoot))


@dataclass(frozen=True, eq=False)
class FactoredLoading:
    """y = z @ `small` (q, r) @ `shapes` (r, m). The shapes are large, and shared by all the draws."""

    small: Array
    shapes: Array

    @property
    def rank(self) -> int:
        return len(self.small)

    @property
    def matrix(self) -> Array:
        return self.small @ self.shapes

    @cached_property
    def _direction(self) -> Array:
        return self.matrix

    def apply(self, z: Array) -> Array:
        return z @ self._direction if self.rank == 1 else z @ self.small @ self.shapes

    def apply_squared(self, variances: Array) -> Array:
        blocks = np.array_split(self.shapes, self.shapes.shape[1] // _BLOCK + 1, axis=1)
        return np.concatenate([variances @ (self.small @ block) ** 2 for block in blocks], axis=-1)

    def log_volume(self, columns: IntArray) -> float:
        return DenseLoading(self.matrix).log_volume(columns)

    @property
    def nbytes(self) -> int:
        """With the diagonal that its component keeps."""
        return self.small.nbytes + self.shapes[:2].nbytes


Loading = DenseLoading | GridLoading | FactoredLoading


def through(loading: Loading, matrix: Matrix) -> Array:
    """The loading's matrix times another (m, k), which may be sparse."""
    if isinstance(loading, FactoredLoading):
        return loading.small @ (loading.shapes @ matrix)
    return loading.matrix @ matrix


def scatter(values: Array, columns: IntArray, size: int) -> Array:
    """Put the last axis of `values` in the increasing `columns` of `size` zeros."""
    if len(columns) == size:
        return values
    out = np.zeros((*values.shape[:-1], size))
    out[..., columns] = values
    return out

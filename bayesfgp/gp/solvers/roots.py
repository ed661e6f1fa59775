"""Roots L of covariances along the outputs, K = LLᵀ. Each acts on the last axis of an array."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dtbtrs

from bayesfgp.support.arrays import Array


@dataclass(frozen=True, eq=False)
class DenseRoot:
    """A stored root: lower `triangular`, or with orthogonal columns."""

    matrix: Array
    triangular: bool

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def log_determinant(self) -> float:
        factors = np.diag(self.matrix) if self.triangular else np.linalg.norm(self.matrix, axis=0)
        return float(np.log(factors).sum())

    def apply(self, rows: Array) -> Array:
        return rows @ self.matrix.T

    def apply_squared(self, rows: Array) -> Array:
        return rows @ (self.matrix**2).T

    def solve(self, rows: Array) -> Array:
        if self.triangular:
            return solve_triangular(self.matrix, rows.T, lower=True, check_finite=False).T
        return rows @ self.matrix / np.sum(self.matrix**2, axis=0)


@dataclass(frozen=True, eq=False)
class MarkovRoot:
    """The exponential kernel's root, y_j = ρ_j y_{j−1} + s_j z_j with ρ = exp(−steps): O(m) a row."""

    steps: Array

    def __len__(self) -> int:
        return len(self.steps) + 1

    @cached_property
    def _chain(self) -> tuple[Array, Array]:
        return np.exp(-self.steps), np.sqrt(np.r_[1, -np.expm1(-2 * self.steps)])

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._chain[1]).sum())

    def _run(self, rows: Array, power: int) -> Array:
        rho, sd = self._chain
        bands = np.array([np.ones(len(self)), np.r_[-(rho**power), 0]])
        return dtbtrs(bands, (rows * sd**power).T, uplo="L")[0].T if len(rows) else rows

    def apply(self, rows: Array) -> Array:
        return self._run(rows, 1)

    def apply_squared(self, rows: Array) -> Array:
        return self._run(rows, 2)

    def solve(self, rows: Array) -> Array:
        rho, sd = self._chain
        return np.column_stack([rows[:, 0], rows[:, 1:] - rho * rows[:, :-1]]) / sd


@dataclass(frozen=True, eq=False)
class GridRoot:
    """diag(scale) (L_1 ⊗ L_2 ⊗ …), applied one axis at a time."""

    roots: tuple[DenseRoot | MarkovRoot, ...]
    scale: Array

    @property
    def log_determinant(self) -> float:
        with np.errstate(divide="ignore"):
            own = np.log(self.scale).sum()
        return float(own + sum(len(self.scale) / len(root) * root.log_determinant for root in self.roots))

    def _each_axis(self, values: Array, action: Callable[[DenseRoot | MarkovRoot, Array], Array]) -> Array:
        grids = values.reshape(-1, *map(len, self.roots))
        for axis, root in enumerate(self.roots, start=1):
            moved = np.moveaxis(grids, axis, -1)
            grids = np.moveaxis(action(root, moved.reshape(-1, len(root))).reshape(moved.shape), -1, axis)
        return grids.reshape(values.shape)

    def apply(self, z: Array) -> Array:
        """Lz."""
        return self._each_axis(z, lambda root, rows: root.apply(rows)) * self.scale

    def apply_squared(self, variances: Array) -> Array:
        """The variances of Lz, given those of independent z."""
        return self._each_axis(variances, lambda root, rows: root.apply_squared(rows)) * self.scale**2

    def solve(self, y: Array) -> Array:
        """L⁻¹y."""
        return self._each_axis(y / self.scale, lambda root, rows: root.solve(rows))

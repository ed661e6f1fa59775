"""Solvers: the factorisation of the runs' covariance, behind the few things that kriging asks of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from bayesfgp.support.arrays import Array, IntArray, for_compiled

_WIDE = 2  # columns for each run, beyond which BLAS solves more quickly from the right
# Our own substitution beats BLAS up to a few hundred runs. It takes 16 columns at a time and redoes some in its last
# group, which would be much of the work with fewer than two groups.
_FEW_RUNS, _FEW_COLUMNS = 400, 32


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    """The runs of latent process j have the inverse covariance Tᵀ diag(gain[:, j]) T.

    Usually one column of ones serves all the processes. Truncated curves have gains of zero and one, and white
    noise gives each process its own. So there are g columns, where g is 1 or the number of processes.

    Attributes
    ----------
    gain : (n, g)
    white_noise : (g,) the variance that a process has on each run, beyond the covariance's own noise
    """

    gain: Array
    white_noise: Array

    @abstractmethod
    def whiten(self, columns: Array, *, adjoint: bool = False) -> Array:
        """T @ columns, or Tᵀ @ columns."""

    @abstractmethod
    def extended(self, matrix: Array) -> "Solver":
        """The solver for the covariance `matrix` of some complete new runs, followed by its own."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""

    def take(self, latents: IntArray) -> Self:
        """The solver of some of the latent processes."""
        return replace(self, gain=self.gain[:, latents], white_noise=self.white_noise[latents])


@dataclass(frozen=True, eq=False)
class CholeskySolver(Solver):
    """T = L⁻¹, where K = LLᵀ. The first rows of T use only the first runs, so a gain of zero drops the last ones."""

    _root: Array

    @classmethod
    def of(cls, matrix: Array, observed: Array | None = None) -> "CholeskySolver":
        """Factorise a `matrix`, which is overwritten. `observed` (n, g) is a staircase of runs for each process."""
        gain = np.ones((len(matrix), 1)) if observed is None else observed.astype(float)
        # SciPy's checked wrappers would cost more than the arithmetic for a few dozen runs.
        root, failed = dpotrf(matrix.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The correlation matrix of the runs is not positive definite.")
        return cls(gain, np.zeros(gain.shape[1]), root)

    def whiten(self, columns: Array, *, adjoint: bool = False) -> Array:
        is_wide = columns.ndim == 2 and columns.shape[1] > _WIDE * len(columns) > 0
        if is_wide and not adjoint and len(columns) <= _FEW_RUNS and columns.shape[1] > _FEW_COLUMNS:
            from bayesfgp.gp.solvers.native.substitution import whiten_columns  # imports Numba

            return whiten_columns(*for_compiled(self._root.T, columns))
        if is_wide:
            return dtrsm(1.0, self._root, columns.T, side=1, lower=1, trans_a=not adjoint).T
        return dtrsm(1.0, self._root, columns, lower=1, trans_a=adjoint) if columns.size else columns

    def extended(self, matrix: Array) -> "CholeskySolver":
        observed = np.pad(self.gain, ((len(matrix) - len(self.gain), 0), (0, 0)), constant_values=1)
        return self.of(matrix, observed)

    @property
    def nbytes(self) -> int:
        return self._root.nbytes + self.gain.nbytes


@dataclass(frozen=True, eq=False)
class EigenSolver(Solver):
    """T holds the eigenvectors of K, which serve K + τ_j I for every process's white noise τ_j."""

    _vectors: Array

    @classmethod
    def of(cls, matrix: Array, white_noise: Array) -> "EigenSolver":
        values, vectors = np.linalg.eigh(matrix)
        return cls(1 / (values[:, None] + white_noise), white_noise, vectors)

    def whiten(self, columns: Array, *, adjoint: bool = False) -> Array:
        return (self._vectors if adjoint else self._vectors.T) @ columns

    def extended(self, matrix: Array) -> "EigenSolver":
        return self.of(matrix, self.white_noise)

    @property
    def nbytes(self) -> int:
        return self._vectors.nbytes + self.gain.nbytes

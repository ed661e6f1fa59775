"""Gaussian processes of unit variance, conditioned on the runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from bayesfgp.arrays import Array
from bayesfgp.kernels.product import Correlation


@dataclass(frozen=True, eq=False)
class Process:
    """Latent processes z_j(x) = f(x)ᵀβ_j + GP(0, r), each observed at the runs with its own precision.

    Process j's runs have the inverse covariance Tᵀ diag(gain[:, j]) T, where T is `whiten`. Usually T is
    the inverse Cholesky factor and there is one column of ones, which serves all. A staircase has gains of
    zero and one; white noise has eigenvectors for T. So `gain` has g columns, where g is 1 or the number
    of processes, and whatever differs between processes has a last axis of length g.

    Attributes
    ----------
    x : (n, width) encoded runs
    f : (n, p) trend terms whose coefficients are integrated out
    beta_root : (0 or p, p) a root of their prior precision
    noise : (g,) the variance of the noise on a run
    """

    correlation: Correlation
    x: Array
    f: Array
    beta_root: Array
    factor: Array
    triangular: bool
    gain: Array
    noise: Array

    @classmethod
    def of(
        cls,
        correlation: Correlation,
        x: Array,
        f: Array,
        *,
        beta_root: Array | None = None,
        observed: Array | None = None,
        white_noise: Array | None = None,
    ) -> "Process":
        """Condition on the runs, or on a staircase of `observed` (n, g), or with more `white_noise` (g,)."""
        k, noise = correlation.matrix(x), np.array([correlation.nugget])
        beta_root = np.zeros((0, f.shape[1])) if beta_root is None else beta_root
        if white_noise is not None:
            values, vectors = np.linalg.eigh(k)
            gain = 1 / (values[:, None] + white_noise)
            return cls(correlation, x, f, beta_root, vectors.T, False, gain, noise + white_noise)
        gain = np.ones((len(x), 1)) if observed is None else observed.astype(float)
        # SciPy's checked wrappers would cost more than the arithmetic for a few dozen runs.
        root, failed = dpotrf(k.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The correlation matrix of the runs is not positive definite.")
        return cls(correlation, x, f, beta_root, root, True, gain, np.repeat(noise, gain.shape[1]))

    def whiten(self, columns: Array, *, adjoint: bool = False) -> Array:
        """T @ columns, or Tᵀ @ columns."""
        if not self.triangular:
            return (self.factor.T if adjoint else self.factor) @ columns
        return dtrsm(1.0, self.factor, columns, lower=1, trans_a=adjoint) if columns.size else columns

    @cached_property
    def _trend(self) -> Array:
        return self.whiten(self.f)

    @cached_property
    def beta_spread(self) -> Array:
        """U (g, p, p), where U_j U_jᵀ = (fᵀK_j⁻¹f + V⁻¹)⁻¹ is the covariance of β_j."""
        rows = np.sqrt(self.gain.T[:, :, None]) * self._trend
        if len(self.beta_root):
            rows = np.concatenate(
                [rows, np.broadcast_to(self.beta_root, (len(rows), *self.beta_root.shape))], axis=1
            )
        if self.f.shape[1] <= 1:  # the usual case, which needs no factorisation
            return 1 / np.sqrt(rows.mT @ rows)
        return np.linalg.inv(np.linalg.qr(rows, mode="r"))

    def regress(self, z: Array) -> tuple[Array, Array]:
        """For data z (n, q): β̂ (p, q), and the residuals T(z − fβ̂)."""
        white, spread = self.whiten(z), self.beta_spread
        along = (self._trend.T @ (white * self.gain)).T[:, :, None]
        beta = (spread @ (spread.mT @ along))[:, :, 0].T
        return beta, white - self._trend @ beta

    def weights(self, residual: Array) -> Array:
        """K_j⁻¹(z_j − fβ̂_j), from the whitened residuals."""
        return self.whiten(residual * self.gain, adjoint=True)

    def solve(self, z: Array) -> tuple[Array, Array]:
        """B (p, q) and A (n, q) of the kriging mean f(x)ᵀB + r(x)ᵀA of data z (n, q)."""
        beta, residual = self.regress(z)
        return beta, self.weights(residual)

    def features(self, r: Array, f: Array) -> tuple[Array, Array]:
        """v (N, n) and u (g, N, p), where c_j(x, x′) = r(x, x′) − Σ_i gain_ij v_i v′_i + u_j · u′_j.

        `r` (N, n) holds the points' correlations with the runs and `f` (N, p) their trend terms.
        """
        v = self.whiten(r.T).T
        explained = v @ (self.gain.T[:, :, None] * self._trend).transpose(1, 0, 2).reshape(len(self.x), -1)
        left = f - explained.reshape(len(v), self.gain.shape[1], f.shape[1]).transpose(1, 0, 2)
        return v, left @ self.beta_spread

    def variance(self, r: Array, f: Array) -> Array:
        """c_j(x, x), shape (N, g), without noise."""
        v, u = self.features(r, f)
        # Rounding can leave a few ulps below zero at a run.
        return np.maximum(1 - (v * v) @ self.gain + np.sum(u * u, axis=2).T, 0)

    def precision(self, j: int = 0) -> Array:
        """P_j (n, n): the precision of the runs with the trend integrated out."""
        root = self.precision_root(j)
        return root.T @ root

    def precision_root(self, j: int = 0) -> Array:
        """W with WᵀW = P_j. It is T, with the prior's rows below, less its projection on the trend."""
        weight = np.sqrt(self.gain[:, j : j + 1])
        root = np.vstack(
            [weight * self.whiten(np.eye(len(self.x))), np.zeros((len(self.beta_root), len(self.x)))]
        )
        basis = np.vstack([weight * self._trend, self.beta_root]) @ self.beta_spread[j]
        return root - basis @ (basis.T @ root)

    def precision_diagonal(self) -> Array:
        """P_j[i, i], shape (n, g): one over the variance of run i given the others."""
        t = self.whiten(np.eye(len(self.x)))
        _, u = self.features(np.eye(len(self.x)), np.zeros(self.f.shape))
        whole = (t * t).T @ self.gain
        diagonal = whole - np.sum(u * u, axis=2).T
        return np.where(diagonal > 1e-11 * whole, diagonal, 0.0)  # zero if the trend needs that run

"""Normal errors at new points, given their sum at the measurements.

Each source of error is a correlation over the points times a covariance over the columns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bayesfgp.gp.processes.component import semidefinite_root
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Error:
    """One source of error: its `correlation` among the settings and then the new points, and its covariance
    `among` the rows (R, R), `across` the new columns and the rows (m, R), and `along` the new columns (m,).

    `root` gives a matrix (rank, R + m) whose square is that whole covariance.
    """

    correlation: Array
    among: Array
    across: Array
    along: Array
    root: Callable[[], Array]

    @classmethod
    def loaded(cls, correlation: Array, rows: Array, new: Array) -> "Error":
        root = partial(np.hstack, [rows, new])
        return cls(correlation, rows.T @ rows, new.T @ rows, np.sum(new**2, axis=0), root)


@dataclass(frozen=True, eq=False)
class Conditional:
    """The target (N, m) at one draw: `mean`, plus each error times its gain, plus `white` variance.

    The rows' `residual` is the sum of all the errors, plus noise of this covariance.
    """

    setting: IntArray
    residual: Array
    noise: Array
    errors: list[Error]
    gains: list[Array | None]
    mean: Array
    white: Array

    @cached_property
    def _wanted(self) -> list[tuple[Error, Array]]:
        return [(e, gain) for e, gain in zip(self.errors, self.gains, strict=True) if gain is not None]

    @property
    def among_rows(self) -> Array:
        """The covariance of the residual."""
        at = np.ix_(self.setting, self.setting)
        return sum((error.correlation[at] * error.among for error in self.errors), self.noise)

    @cached_property
    def _whiten(self) -> Callable[[Array], Array]:
        root = cholesky(self.among_rows, lower=True)
        return partial(solve_triangular, root, lower=True, check_finite=False)

    @property
    def _new(self) -> IntArray:
        """The places of the new points in a correlation, counted from its end."""
        return np.arange(-len(self.mean), 0)

    @cached_property
    def _explained(self) -> Array:
        """The covariance of the whitened rows with the target, (R, N·m)."""
        across = np.zeros((*self.mean.shape, len(self.setting)))
        for error, gain in self._wanted:
            correlation = error.correlation[np.ix_(self._new, self.setting)]
            across += correlation[:, None] * error.across * gain[:, :, None]
        return self._whiten(across.reshape(-1, len(self.setting)).T)

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance given the measurements."""
        explained, shape = self._explained, self.mean.shape
        prior = sum(np.diag(e.correlation)[self._new, None] * e.along * gain**2 for e, gain in self._wanted)
        variance = np.maximum(prior - np.sum(explained**2, axis=0).reshape(shape), 0) + self.white
        return self.mean + (self._whiten(self.residual) @ explained).reshape(shape), variance

    def covariance(self) -> Array:
        total = np.diag(self.white.ravel()) - self._explained.T @ self._explained
        for error, gain in self._wanted:
            root, new = error.root()[:, len(self.setting) :], np.ix_(self._new, self._new)
            total += np.kron(error.correlation[new], root.T @ root) * np.outer(gain, gain)
        return total

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        """Joint draws (count, N, m): paths of the prior, corrected by their misfit to the rows."""
        size = len(self.setting)
        out = self.mean + np.sqrt(self.white) * rng.standard_normal((count, *self.mean.shape))
        misfit = self.residual - rng.standard_normal((count, size)) @ cholesky(self.noise)
        for error, gain in zip(self.errors, self.gains, strict=True):
            left, right = semidefinite_root(error.correlation), error.root()
            latent = left @ rng.standard_normal((count, left.shape[1], len(right)))
            misfit -= np.einsum("caq,qa->ca", latent[:, self.setting], right[:, :size])
            if gain is not None:
                out += gain * (latent[:, self._new] @ right[:, size:])
        return out + (self._whiten(misfit.T).T @ self._explained).reshape(out.shape)

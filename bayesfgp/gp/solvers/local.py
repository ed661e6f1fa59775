"""Kriging from each point's nearest sites."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.gp.solvers.native.local import krige
from bayesfgp.gp.solvers.neighbours import Blocks, scaled
from bayesfgp.gp.solvers.replicates import Replicates
from bayesfgp.gp.solvers.solver import CholeskySolver
from bayesfgp.gp.solvers.vecchia import Passes, VecchiaSolver
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.parallel import run_tasks

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_POINTS = 64  # in one task. Each needs a factorisation of its own, so that many outweigh the cost of a task
_JOINT_SITES = 2000  # for joint draws, whose matrix then takes 32 MB and a fraction of a second to factorise
# The errors that set a point's variance: enough sites for a steady mean square, yet all close by. Further outputs
# would add to the cost at every point, and little to that mean.
_CHECKED_SITES, _CHECKED_PROCESSES = 30, 8
# Errors at sites so close together are worth about half as many independent ones. This is (t₁₅/normal)² at 97.5%.
_INFLATION = 1.18
_LEAST_RATIO = 0.003  # so that a flat stretch keeps a band, of about a twentieth of the usual width


class Local(NamedTuple):
    """Of N points: the `mean` (N, q) of some values; c(x, x) with β known; and u (N, p), whose squares β adds.

    `ratio` is the factor on that `variance` which the errors nearby ask for.
    """

    mean: Array
    variance: Array
    u: Array
    ratio: Array

    @property
    def total(self) -> Array:
        """c(x, x), shape (N, 1)."""
        return (self.ratio * self.variance + np.sum(self.u**2, axis=1))[:, None]


@dataclass(frozen=True, eq=False)
class LocalKriging(Kriging):
    """β and σ² come from Vecchia's approximation, and a point is predicted from so many `neighbours`.

    Each point has weights of its own, so those of `weights` are simply the residuals at the sites. So many runs
    show where a simulator is rougher or smoother than elsewhere, and the variance follows that.
    """

    _solver: VecchiaSolver
    neighbours: int

    @classmethod
    def through(
        cls,
        blocks: Blocks,
        covariance: Covariance,
        theta: Array,
        x: Array,
        f: Array,
        *,
        beta_root: Array | None = None,
        known: Array | None = None,
    ) -> "LocalKriging":
        """As `Kriging.of`."""
        site, firsts = number_sites(x)
        if beta_root is None:
            beta_root = np.zeros((0, f.shape[1]))
        solver = VecchiaSolver.of(Passes.of(covariance, x, site, known, blocks), theta, len(firsts))
        replicates = Replicates(site, covariance.noise_variance(theta, x, known))
        return cls(covariance, theta, x[firsts], f[firsts], beta_root, solver, replicates, blocks.neighbours)

    def weights(self, residual: Array) -> Array:
        return self._solver.colour(residual[: len(self.x)])

    @cached_property
    def _features(self) -> Array:
        return self.correlation.features(self.x)

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(scaled(self.correlation, self.x), leafsize=64)

    def _nearest(self, x: Array, count: int) -> IntArray:
        count = min(count, len(self.x))
        return self._tree.query(scaled(self.correlation, x), count)[1].reshape(len(x), count)

    def _piece(self, x: Array, rows: Array, checked: tuple[int, int], without: IntArray | None) -> Array:
        near = self._nearest(x, self.neighbours + (without is not None))
        if without is not None:
            others = np.argsort(near == without[:, None], axis=1, kind="stable")[:, :-1]
            near = np.take_along_axis(near, others, axis=1)
        r, noise, nearest_last = self.correlation, self._replicates.site_noise, near[:, ::-1].copy()
        return krige(r.table, r.theta, self._features, noise, rows, r.features(x), nearest_last, checked)

    def predict(self, x: Array, f: Array, values: Array, *, leaving_out: bool = False) -> Local:
        """From `values` (sites, q), at points with these trend terms. If `leaving_out`, the points are the sites."""
        rows, q = np.vstack([values.T, self.f.T]).copy(order="C"), values.shape[1]
        pieces = np.array_split(np.arange(len(x)), len(x) // _POINTS + 1)
        is_whole = self.neighbours + leaving_out >= len(self.x)
        checked = (min(q, _CHECKED_PROCESSES), 0 if is_whole else min(_CHECKED_SITES, self.neighbours))
        tasks = [(x[at], rows, checked, at if leaving_out else None) for at in pieces]
        _ = self._tree, self._features  # made once, rather than by each thread
        found = np.vstack(run_tasks(self._piece, tasks))
        if np.isnan(found).any():
            raise np.linalg.LinAlgError(
                "The correlation matrix of a point's neighbours is not positive definite."
            )
        mean, trend, explained, errors = np.split(found, [q, -2, -1], axis=1)
        variance = np.maximum(self.correlation.diagonal(x) - explained[:, 0], 0)
        u = (f[:, : self.f.shape[1]] - trend) @ self.beta_spread[0]
        ratio = np.ones(len(x)) if is_whole else _INFLATION * (errors[:, 0] / checked[1] + _LEAST_RATIO)
        return Local(mean, variance, u, ratio)

    def among(self, x: Array, local: Local) -> Array:
        """c among the points (N, N). They have their own variances, and correlate as given all their nearest sites."""
        by_rank = self._nearest(x, self.neighbours).T.ravel()
        sites = by_rank[np.sort(np.unique(by_rank, return_index=True)[1])][:_JOINT_SITES]
        r, noise = self.correlation, self._replicates.site_noise[sites]
        solver = CholeskySolver.of(self.covariance.matrix(self.theta, self.x[sites], noise))
        v = solver.whiten(r(self.x[sites], x))
        c = r(x, x) - v.T @ v
        # Where a variance is near zero, its rounding must not be magnified.
        shares = local.variance / np.maximum(np.diag(c), np.maximum(local.variance / 4, 1e-300))
        c *= np.sqrt(np.outer(shares * local.ratio, shares * local.ratio))
        np.fill_diagonal(c, local.ratio * local.variance)
        return c + local.u @ local.u.T

    def left_out(self, values: Array) -> tuple[Array, Array]:
        """P values (sites, q), and the diagonal of P (observations, 1), each site having its nearest others."""
        local = self.predict(self.x, self.f, values, leaving_out=True)
        variance = local.ratio * local.variance + self._replicates.site_noise
        precision = 1 / np.maximum(variance, 1e-300)[:, None]
        taken = np.sum((local.u * precision) ** 2, axis=1, keepdims=True)
        return (values - local.mean) * precision, self._less_trend(precision, taken)

    def held_out(self, block: IntArray, values: Array, scatter: Array) -> tuple[Array, Array]:
        """The residuals (b, q) and variances (b, 1) of some observations, given the other sites. β is held."""
        site, noise = self._replicates.site[block], self._replicates.noise[block, None]
        rest = np.setdiff1d(np.arange(len(self.x)), site)
        others = replace(
            self,
            x=self.x[rest],
            f=self.f[rest, :0],
            beta_root=np.zeros((0, 0)),
            _solver=replace(self._solver, gain=self._solver.gain[rest]),
            _replicates=Replicates.none(self._replicates.site_noise[rest]),
        )
        local = others.predict(self.x[site], self.f[site], values[rest])
        observed = values[site] + (scatter[block] * np.sqrt(noise) if len(scatter) else 0)
        return observed - local.mean, local.total + noise

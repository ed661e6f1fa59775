"""Gaussian processes of unit variance, conditioned on the runs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.slopes import stacked
from bayesfgp.gp.solvers.replicates import Replicates
from bayesfgp.gp.solvers.solver import CholeskySolver, Solver
from bayesfgp.support.arrays import Array, BoolArray, IntArray


class Features(NamedTuple):
    """v (N, n) and u (g, N, p), where c_j(x, x′) = r(x, x′) − Σ_i gain_ij v_i v′_i + u_j · u′_j."""

    v: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Kriging:
    """Latent processes z_j(x) = f(x)ᵀβ_j + GP(0, r), observed with noise at the runs.

    They have the conditional correlations c_j. Whatever differs between them has an axis of length g, which is
    1 if they are all observed alike. An observation is a value or a slope, and several may share a site.

    Attributes
    ----------
    x : (n, ·) the distinct sites, with a column for their slopes if there are any
    f : (n, p) trend terms whose coefficients are integrated out
    beta_root : (0 or p, p) a root of their prior precision
    """

    covariance: Covariance
    theta: Array
    x: Array
    f: Array
    beta_root: Array
    _solver: Solver
    _replicates: Replicates

    @classmethod
    def of(
        cls,
        covariance: Covariance,
        theta: Array,
        x: Array,
        f: Array,
        *,
        beta_root: Array | None = None,
        solver: Solver | None = None,
        known: Array | None = None,
    ) -> "Kriging":
        """Condition on observations at x with this `known` noise: by default on all, under a flat prior on β.

        Given a `solver`, each observation is a site of its own.
        """
        if beta_root is None:
            beta_root = np.zeros((0, f.shape[1]))
        noise = covariance.noise_variance(theta, x, known)
        if solver is not None:
            return cls(covariance, theta, x, f, beta_root, solver, Replicates.none(noise))
        site, firsts = number_sites(x)
        replicates = Replicates(site, noise)
        try:
            solver = CholeskySolver.of(covariance.matrix(theta, x[firsts], replicates.site_noise))
        except np.linalg.LinAlgError:
            # The nugget's floor suits a variance of one. A large ρ between fidelities makes rounding errors exceed it.
            floor = covariance.noise.floor * covariance.correlation(theta).diagonal(x)
            replicates = Replicates(site, noise + floor)
            solver = CholeskySolver.of(covariance.matrix(theta, x[firsts], replicates.site_noise))
        return cls(covariance, theta, x[firsts], f[firsts], beta_root, solver, replicates)

    @cached_property
    def correlation(self) -> Correlation:
        return self.covariance.correlation(self.theta)

    def noise(self, x: Array) -> Array:
        """The variance of the noise on a new run at each point, shape (N, g)."""
        return self.covariance.noise_variance(self.theta, x)[:, None] + self._solver.white_noise

    @property
    def site_noise(self) -> Array:
        """The variance of the noise on the mean at each site, shape (n, g)."""
        return self._replicates.site_noise[:, None] + self._solver.white_noise

    @property
    def n_kinds(self) -> int:
        """g: how many conditional correlations there are."""
        return self._solver.gain.shape[1]

    @property
    def information(self) -> Array:
        """How well each process is observed, shape (g,). The gains are nested, so their sums order them."""
        return self._solver.gain.sum(axis=0)

    @property
    def nbytes(self) -> int:
        return self._solver.nbytes

    def take(self, latents: IntArray) -> "Kriging":
        """Some of the latent processes."""
        return self if self.n_kinds == 1 else replace(self, _solver=self._solver.take(latents))

    def unobserved(self, theta: Array) -> "Kriging":
        """The prior at this θ, with known coefficients. The runs keep their places, with a gain of zero."""
        solver = replace(self._solver, gain=np.zeros(self._solver.gain.shape))
        return replace(self, theta=theta, f=self.f[:, :0], beta_root=np.zeros((0, 0)), _solver=solver)

    def with_runs(self, x: Array, f: Array) -> "Kriging":
        """Conditioned on further complete runs. They go first, which keeps a staircase one."""
        noise = np.r_[self.covariance.noise_variance(self.theta, x), self._replicates.site_noise]
        x = stacked(x, self.x)
        f = np.vstack([f[:, : self.f.shape[1]], self.f])
        solver = self._solver.extended(self.covariance.matrix(self.theta, x, noise))
        return replace(self, x=x, f=f, _solver=solver, _replicates=Replicates.none(noise))

    @cached_property
    def _trend(self) -> Array:
        return self._solver.whiten(self.f)

    @cached_property
    def beta_spread(self) -> Array:
        """U (g, p, p), where U_j U_jᵀ = (fᵀK_j⁻¹f + V⁻¹)⁻¹ is the covariance of β_j."""
        rows = np.sqrt(self._solver.gain.T[:, :, None]) * self._trend
        if len(self.beta_root):
            prior = np.broadcast_to(self.beta_root, (len(rows), *self.beta_root.shape))
            rows = np.concatenate([rows, prior], axis=1)
        if self.f.shape[1] <= 1:  # the usual case, which needs no factorisation
            return 1 / np.sqrt(rows.mT @ rows)
        return np.linalg.inv(np.linalg.qr(rows, mode="r"))

    def regress(self, z: Array) -> tuple[Array, Array]:
        """For data z (observations, q): β̂, and the whitened residuals of the sites, above any scatter about them."""
        beta, residual = self.regress_sites(self._replicates.means(z))
        return beta, np.vstack([residual, self._replicates.scatter(z)])

    def regress_sites(self, z: Array) -> tuple[Array, Array]:
        """For the sites' means z (n, q): β̂ (p, q), and the whitened residuals T(z − fβ̂)."""
        white = self._solver.whiten(z)
        along = (self._trend.T @ (white * self._solver.gain)).T[:, :, None]
        beta = (self.beta_spread @ (self.beta_spread.mT @ along))[:, :, 0].T
        return beta, white - self._trend @ beta

    def squares(self, residual: Array) -> float:
        """The generalised sum of squares of whitened residuals."""
        return float(np.sum(residual**2 * self._solver.gain))

    def weights(self, residual: Array) -> Array:
        """K_j⁻¹(z_j − fβ̂_j), from the whitened residuals."""
        return self._solver.whiten(residual[: len(self.x)] * self._solver.gain, adjoint=True)

    def observation_weights(self, weights: Array, scatter: Array | None) -> Array:
        """The same for the observations, from the sites' `weights` and the rest of the whitened residuals."""
        return self._replicates.shared_out(weights, scatter)

    def features(self, r: Array, f: Array) -> Features:
        """Of points that have the correlations r (N, n) with the runs, and trend terms that begin with `self.f`'s."""
        gain, p = self._solver.gain, self.f.shape[1]
        v = self._solver.whiten(r.T).T
        explained = v @ (gain.T[:, :, None] * self._trend).transpose(1, 0, 2).reshape(len(self.x), -1)
        left = f[:, :p] - explained.reshape(len(v), self.n_kinds, p).transpose(1, 0, 2)
        return Features(v, left @ self.beta_spread)

    def variance(self, x: Array, features: Features) -> Array:
        """c_j(x, x), shape (N, g), without noise."""
        # Rounding can leave a few ulps below zero at a run.
        return np.maximum(self.paired(self.correlation.diagonal(x), features, features), 0)

    def paired(self, prior: Array, first: Features, second: Features) -> Array:
        """c_j between each point of one set and its partner in another, shape (N, g), given the `prior` (N,)."""
        explained = (first.v * second.v) @ self._solver.gain
        return prior[:, None] - explained + np.sum(first.u * second.u, axis=2).T

    def conditional(self, prior: Array, first: Features, second: Features) -> Array:
        """c_j between two sets of points, shape (g, N, M), given their `prior` correlations."""
        return prior - (first.v * self._solver.gain.T[:, None, :]) @ second.v.T + first.u @ second.u.mT

    def low_rank(self, terms: int) -> tuple[Array, Array]:
        """W (n + terms, k) and signs (g, k), where c_j(x, x′) = r(x, x′) + Σ_i signs_ji w_i(x) w_i(x′).

        Here w(x) = [r(x), f(x)] W, for a trend f with this many `terms`.
        """
        n, p = self.f.shape
        v, u = self.features(np.eye(n + terms, n), np.eye(n + terms, p, -n))
        signs = np.hstack([-self._solver.gain.T, np.repeat(np.eye(self.n_kinds), p, axis=1)])
        return np.hstack([v, *u]), signs

    def precision(self) -> Array:
        """P: the precision of the observations with the trend integrated out, for the first process."""
        root = self.precision_root()
        return root.T @ root

    def precision_root(self) -> Array:
        """W with WᵀW = P. It is T, with the prior's rows below, less its projection on the trend."""
        n, weight = len(self.x), np.sqrt(self._solver.gain[:, :1])
        root = np.vstack([weight * self._solver.whiten(np.eye(n)), np.zeros((len(self.beta_root), n))])
        basis = np.vstack([weight * self._trend, self.beta_root]) @ self.beta_spread[0]
        root = root - basis @ (basis.T @ root)
        scatter = self._replicates.scatter(np.eye(len(self._replicates.site)))
        return np.vstack([self._replicates.shared_out(root.T).T, scatter])

    def precision_diagonal(self) -> Array:
        """P_j[i, i], shape (observations, g): one over the variance of observation i given the others."""
        v, u = self.features(np.eye(len(self.x)), np.zeros(self.f.shape))
        whole = (v * v) @ self._solver.gain
        return self._less_trend(whole, np.sum(u * u, axis=2).T)

    def _less_trend(self, whole: Array, taken: Array) -> Array:
        """The observations' P_j[i, i], from the sites' `whole` precision and what the trend has `taken` of it."""
        diagonal = whole - taken
        # It is zero if the trend needs that site.
        return self._replicates.precision_diagonal(np.where(diagonal > 1e-11 * whole, diagonal, 0.0))

    def block_roots(self, stacks: Iterable[IntArray]) -> Iterator[tuple[Array, BoolArray]]:
        """For each stack (B, b) of blocks: S (g, B, b, b), where SSᵀ is a block's covariance given all else.

        With it comes (B, b, g) whether each can be predicted: it is observed, and the trend does not need the block.
        """
        v, u = self.features(np.eye(len(self.x)), np.zeros(self.f.shape))
        for rows in stacks:
            own_v, own_u = v[self._replicates.site[rows]], u[:, self._replicates.site[rows]]
            of_sites = (own_v * self._solver.gain.T[:, None, None]) @ own_v.mT - own_u @ own_u.mT
            values, vectors = np.linalg.eigh(self._replicates.precision_block(rows, of_sites))
            informed = (values > 1e-13 * np.maximum(values[..., -1:], 1))[..., None, :]
            roots = vectors * np.where(informed, np.maximum(values[..., None, :], 1e-300) ** -0.5, 0)
            yield roots, np.moveaxis(np.sum(vectors**2 * ~informed, axis=-1), 0, -1) < 1e-6

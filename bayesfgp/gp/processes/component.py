"""The one thing that every question is put to: a component of an emulator, at one posterior draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.special import gammaln

from bayesfgp.gp.kernels.slopes import stacked
from bayesfgp.gp.processes.loading import DenseLoading, Loading, through
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.solvers.kriging import Features, Kriging
from bayesfgp.support.arrays import Array, IntArray, Matrix
from bayesfgp.support.student import t_log_density

_STACKED_VALUES = 4_000_000  # 32 MB


class Widening(Protocol):
    """A factor on the spread at each point."""

    def __call__(self, x: Array) -> Array:
        """The factors (N,) at encoded points."""

    def part(self, columns: Sequence[int] | slice) -> "Widening":
        """The widening that some encoded columns cause alone, as a function of those columns."""


@dataclass(frozen=True, eq=False)
class Component:
    """A Student-t process over the outputs.

        mean(x) = f(x)ᵀ beta + (r(x)ᵀ weights) L        scale(x, x′) = w(x) w(x′) Lᵀ diag_j c_j(x, x′) L

    L is the `loading`, (q, m). r holds the correlations with `kriging.x`, a weighted sum of products.
    c_j is the conditional correlation of latent process j. Usually all j share one c, and the scale is
    w(x) w(x′) c(x, x′) Σ with Σ = LᵀL. So a path is mean(x) + w(x) · deviation(x), and noise comes on top of that.

    Attributes
    ----------
    terms : the trend f. The first `kriging.f.shape[1]` have their coefficients integrated out.
    beta : (p, m)
    weights : (n, q)
    dof : degrees of freedom; infinite when the variance is known
    scaling : what is uncertain in Σ: a variance for "each" latent, a whole "matrix", one "common" factor
        of a Σ that came from the residuals, or one "pooled" σ² of a parametric Σ
    rows : the emulator's runs whose values are observed. Any further observations are slopes.
    slope_rows : the run of each of those
    scatter : the latent processes' whitened scatter about the sites' means, if there are replicates
    widening : w, if it is not one everywhere. The methods here apply it. Code that works from `kriging` must too.
    """

    kriging: Kriging
    terms: Terms
    beta: Array
    weights: Array
    loading: Loading
    dof: float
    scaling: str
    rows: IntArray
    slope_rows: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    scatter: Array | None = None
    widening: Widening | None = None

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of Σ, shape (m,)."""
        return self.loading.apply_squared(np.ones((1, self.loading.rank)))[0]

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""
        return self.kriging.nbytes + self.weights.nbytes + self.beta.nbytes + self.loading.nbytes

    def spread(self, variances: Array) -> Array:
        """The outputs' variances (..., m) from those of the latent processes (..., g)."""
        is_shared = variances.shape[-1] == 1
        return variances * self.diagonal if is_shared else self.loading.apply_squared(variances)

    def widening_at(self, x: Array) -> Array:
        """w at encoded points, shape (N, 1)."""
        return np.ones((len(x), 1)) if self.widening is None else self.widening(x)[:, None]

    def regressors(self, x: Array) -> tuple[Array, Array]:
        """r (N, n) and f (N, p) at encoded points."""
        correlation, runs = self.kriging.correlation, self.kriging.x
        # Many points are quickest along the rows, both here and in whitening them.
        r = correlation(runs, x).T if len(x) > len(runs) else correlation(x, runs)
        return r, self.terms(x)

    def features(self, x: Array) -> Features:
        """What the conditional correlations of encoded points are made from."""
        return self.kriging.features(*self.regressors(x))

    def mean(self, x: Array) -> Array:
        """The mean, shape (N, m)."""
        r, f = self.regressors(x)
        return f @ self.beta + self.loading.apply(r @ self.weights)

    def latent_variances(self, x: Array, features: Features) -> Array:
        """w(x)² c_j(x, x), shape (N, g), at points with these features."""
        return self.kriging.variance(x, features) * self.widening_at(x) ** 2

    def moments(self, x: Array, *, noise: bool) -> tuple[Array, Array]:
        """The mean and squared scale, each (N, m)."""
        r, f = self.regressors(x)
        c = self.latent_variances(x, self.kriging.features(r, f))
        if noise:
            c += self.kriging.noise(x)
        return f @ self.beta + self.loading.apply(r @ self.weights), self.spread(c)

    def _conditional(self, x: Array) -> Array:
        features = self.features(x)
        return self.kriging.conditional(self.kriging.correlation(x, x), features, features)

    def correlations(self, x: Array, *, noise: bool) -> Array:
        """w(x) w(x′) c_j(x, x′) among the points, shape (g, N, N)."""
        w = self.widening_at(x)
        c = self._conditional(x) * (w * w.T)
        if noise:
            c += self.kriging.noise(x).T[:, :, None] * np.eye(len(x))
        return c

    def krige_away(self, at_runs: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Turn prior paths into posterior deviations (Matheron's rule).

        Given independent unit-variance prior paths z_j with values `at_runs` (n, q), returns B (p, q) and
        A (n, q) such that z_j(x) + f(x)ᵀB_j + r(x)ᵀA_j has mean zero and covariance c_j.
        """
        kriging, q = self.kriging, at_runs.shape[1]
        beta = np.zeros((len(self.terms), q))
        prior = np.linalg.pinv(kriging.beta_root) @ rng.standard_normal((len(kriging.beta_root), q))
        noise = np.sqrt(kriging.site_noise) * rng.standard_normal(at_runs.shape)
        fitted, residual = kriging.regress_sites(at_runs + kriging.f @ prior + noise)
        beta[: len(fitted)] = prior - fitted
        return beta, -kriging.weights(residual)

    def thicken(self, deviations: Array, rng: np.random.Generator) -> Array:
        """Make one path's Gaussian latent deviations (..., q) Student-t, by a draw of the uncertain variance."""
        q = self.loading.rank
        if np.isinf(self.dof):
            return deviations
        if self.scaling != "matrix":
            squares = rng.chisquare(self.dof, q if self.scaling == "each" else 1)
            return deviations * np.sqrt(self.dof / squares)
        # Bartlett's factor of a Wishart with dof + q − 1 degrees of freedom.
        bartlett = np.tril(rng.standard_normal((q, q)), -1)
        np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(self.dof + np.arange(q)[::-1])))
        return deviations @ solve_triangular(bartlett, np.sqrt(self.dof) * np.eye(q), lower=True)

    def paths(self, x: Array, count: int, rng: np.random.Generator, *, noise: bool) -> Array:
        """Joint draws at the points, shape (count, N, m)."""
        (r, f), n, q = self.regressors(x), len(self.kriging.x), self.loading.rank
        both = stacked(self.kriging.x, x)
        root, out = semidefinite_root(self.kriging.correlation(both, both)), np.empty((count, len(x), q))
        w, noise_sd = self.widening_at(x), np.sqrt(self.kriging.noise(x)) if noise else 0.0
        for path in out:
            prior = root @ rng.standard_normal((root.shape[1], q))
            beta, weights = self.krige_away(prior[:n], rng)
            white = noise_sd * rng.standard_normal(path.shape)
            path[:] = self.thicken(w * (prior[n:] + f @ beta + r @ weights) + white, rng)
        return f @ self.beta + self.loading.apply(out + r @ self.weights)

    def beta_deviation(self, rng: np.random.Generator) -> Array:
        """A draw of the trend's coefficients about `beta`, shape (p, m)."""
        free, q = self.kriging.f.shape[1], self.loading.rank
        latent = np.zeros((len(self.terms), q))
        latent[:free] = (self.kriging.beta_spread @ rng.standard_normal((q, free, 1)))[:, :, 0].T
        return self.loading.apply(self.thicken(latent, rng))

    @property
    def _observation_weights(self) -> Array:
        return self.kriging.observation_weights(self.weights, self.scatter)

    @property
    def _precision_diagonal(self) -> Array:
        return self.kriging.precision_diagonal()

    @property
    def dof_without_a_run(self) -> float:
        """A run gives a pooled σ² a degree of freedom for each of its cells, and any other variance one."""
        if len(self.slope_rows):
            return self.dof
        return max(self.dof - (self.loading.rank if self.scaling == "pooled" else 1), 1)

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Each run's residual and squared scale, (n, m), when it is predicted from the others; and log densities.

        A run's slopes go with it. Where there are none, the variance is estimated again without the run.
        Cells that the other runs cannot predict are NaN.
        """
        if len(self.slope_rows):
            residual, scale2 = map(np.vstack, zip(*self.held_out(list(self.rows[:, None])), strict=True))
        else:
            residual, scale2 = self._without_each_value()
        return residual, scale2, log_densities(residual, scale2, self.dof_without_a_run)

    def _without_each_value(self) -> tuple[Array, Array]:
        precision = self._precision_diagonal
        variance = np.divide(1, precision, out=np.zeros(precision.shape), where=precision > 0)
        latent, dof = self._observation_weights * variance, self.dof_without_a_run
        residual, scale2 = self.loading.apply(latent), self.spread(variance)
        if self.scaling == "pooled":
            cells = np.broadcast_to(precision > 0, latent.shape).sum(axis=1, keepdims=True)
            squares = np.sum(latent**2 * precision, axis=1, keepdims=True)
            if np.isfinite(self.dof):
                scale2 = scale2 * np.maximum(self.dof - squares, 0) / np.maximum(self.dof - cells, 1)
        elif np.isfinite(self.dof) and self.dof > 1:
            scale2 = np.maximum(self.dof * scale2 - residual**2, 0) / dof
        unknown = self.spread((precision == 0).astype(float)) > 0
        return np.where(unknown, np.nan, residual), np.where(unknown, np.nan, scale2)

    def latent_log_densities(self) -> Array:
        """The log density of each complete run's latent values, given the other runs. Shape (n,).

        It is NaN where there are slopes, which would have to go with their run.
        """
        if len(self.slope_rows):
            return np.full(len(self.rows), np.nan)
        weights = self._observation_weights
        precision = np.broadcast_to(self._precision_diagonal, weights.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = np.where(precision > 0, weights**2 / precision, 0)
            volume = np.sum(np.log(np.where(precision > 0, precision, 1)), axis=1) / 2
            if np.isinf(self.dof):
                return volume - np.sum(squares + np.log(2 * np.pi), axis=1) / 2
            # The ratio of the marginal likelihoods with and without the run. All the runs' squares add up to ν,
            # and each variance scales `size` of the run's values.
            size = 1 if self.scaling == "each" else self.loading.rank
            if self.scaling != "each":
                squares = squares.sum(axis=1, keepdims=True)
            total = self.dof + size - 1 if self.scaling == "matrix" else self.dof
            power = total - 1 if self.scaling == "matrix" else total - size
            logs = gammaln(total / 2) - gammaln((total - size) / 2) - size / 2 * np.log(np.pi * self.dof)
            return volume + np.sum(logs + power / 2 * np.log1p(-squares / self.dof), axis=1)

    def held_out(self, blocks: Sequence[IntArray]) -> Iterator[tuple[Array, Array]]:
        """For each block of the emulator's runs, the residuals and squared scales (b, m) given the other runs.

        The variance keeps its estimate. Cells that the other runs cannot predict are NaN.
        """
        owners, weights = np.r_[self.rows, self.slope_rows], self._observation_weights
        places = _places(owners, blocks)
        groups = _alike_in_size(places, _STACKED_VALUES // (len(owners) * self.kriging.n_kinds))
        stacks, found = [np.array([places[k] for k in group]) for group in groups], dict[int, Array]()
        for group, own, (roots, known) in zip(groups, stacks, self.kriging.block_roots(stacks), strict=True):
            latent = (roots @ (roots.mT @ weights.T[:, own, None])).reshape(-1, own.size).T
            variances = np.sum(roots**2, axis=-1).reshape(-1, own.size).T
            unknown = self.spread(~known.reshape(own.size, -1) * 1.0) > 0
            both = np.where(unknown, np.nan, [self.loading.apply(latent), self.spread(variances)])
            found |= dict(zip(group, both.reshape(2, *own.shape, -1).swapaxes(0, 1), strict=True))
        for k, (block, own) in enumerate(zip(blocks, places, strict=True)):
            both = np.full((2, len(block), len(self.diagonal)), np.nan)
            if len(own):
                values = own < len(self.rows)
                both[:, np.searchsorted(block, self.rows[own[values]])] = found[k][:, values]
            yield both[0], both[1]

    def mapped(self, matrix: Matrix) -> "Component":
        """The component of the linear functions y @ matrix, for `matrix` (m, k)."""
        loading = DenseLoading(through(self.loading, matrix))
        return replace(self, beta=self.beta @ matrix, loading=loading)


def _places(owners: IntArray, blocks: Sequence[IntArray]) -> list[IntArray]:
    """For each block of runs, the positions of the `owners` that are in it."""
    marks, places = np.zeros(np.concatenate([owners, *blocks]).max() + 1, dtype=bool), []
    for block in blocks:
        marks[block] = True
        places.append(marks[owners].nonzero()[0])
        marks[block] = False
    return places


def _alike_in_size(blocks: list[IntArray], most: int) -> list[IntArray]:
    """The positions of blocks that can be worked out together: of one size, and about so many entries at `most`."""
    sizes, groups = np.array([*map(len, blocks)], dtype=np.int64), []
    for size in np.unique(sizes[sizes > 0]):
        own = np.flatnonzero(sizes == size)
        groups += np.array_split(own, min(len(own), 1 + len(own) * size // max(most, 1)))
    return groups


def log_densities(residual: Array, scale2: Array, dof: float) -> Array:
    """Those of Student-t residuals with these squared scales, and zero for any that has no scale."""
    safe = np.where(scale2 > 0, scale2, 1)
    return np.where(scale2 > 0, t_log_density(residual / np.sqrt(safe), np.array(dof)) - np.log(safe) / 2, 0)


def semidefinite_root(matrix: Array) -> Array:
    """G (n, rank) with GGᵀ = matrix to rounding, by pivoted Cholesky. Needs no jitter."""
    factor, pivots, rank, _ = dpstrf(matrix, lower=1)
    root = np.empty((len(matrix), rank))
    root[pivots - 1] = np.tril(factor[:, :rank])
    return root

"""The conditional distribution of missing outputs given the observed ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from bayesfgp.support.arrays import Array, BoolArray


@dataclass(frozen=True, eq=False)
class Effects:
    """Coefficients whose posterior is N(mean, σ² (LLᵀ)⁻¹), and the sum of squares left beside them."""

    mean: Array
    root: Array
    squares: float

    def deviation(self, normals: Array) -> Array:
        """L⁻ᵀ normals: a draw about the mean, at σ² = 1."""
        return solve_triangular(self.root, normals, lower=True, trans="T") if len(normals) else normals


@dataclass(frozen=True, eq=False)
class Whitening:
    """The cells of E = runs @ latent(Y) are independent with precision `gain` (rows, 1 or m), over σ²."""

    runs: Array
    gain: Array
    latent: Callable[[Array], Array]

    def effects(self, y: Array, p: Array, q: Array) -> Effects:
        """The exact posterior of γ in y = Σ γ_a p_a q_aᵀ + process, under a flat prior.

        A missing cell is such an effect: its value is the one that y holds there, less γ.
        """
        white, p, q = self.runs @ self.latent(y), p @ self.runs.T, self.latent(q)
        if self.gain.shape[1] == 1 or not len(p):
            gram = ((p * self.gain[:, 0]) @ p.T) * (q @ q.T)
        else:  # runs of one length have the same gains
            gains, group = np.unique(self.gain, axis=0, return_inverse=True)
            gram = sum((p[:, group == k] @ p[:, group == k].T) * ((q * g) @ q.T) for k, g in enumerate(gains))
        root, mean = cholesky(gram, lower=True), np.zeros(len(p))
        for _ in range(2 * bool(len(p))):  # the second pass mends the rounding of the normal equations
            step = cho_solve((root, True), np.sum((p @ (white * self.gain)) * q, axis=1))
            mean, white = mean + step, white - (p.T * step) @ q
        return Effects(mean, root, float(np.sum(white**2 * self.gain)))

    def sweeps(self, y: Array, holes: BoolArray, sd: float, rng: np.random.Generator) -> Iterator[Array]:
        """Gibbs sweeps over the holes, one run at a time (Hung, Joseph and Melkote, section 3.3).

        `y` holds the starting values, and is yielded after each sweep. With `sd` zero, the sweeps are
        the E-step's, and converge to the conditional mean.
        """
        y, to_latent = y.copy(), self.latent(np.eye(y.shape[1]))
        white, blocks = self.runs @ (y @ to_latent), []
        for i in np.flatnonzero(holes.any(axis=1)):
            cells = to_latent[holes[i]]
            precision = (cells * (self.runs[:, i] ** 2 @ self.gain)) @ cells.T
            blocks.append((i, cells, cholesky(precision, lower=True)))
        while True:
            for i, cells, root in blocks:
                pull = solve_triangular(root, cells @ (self.runs[:, i] @ (white * self.gain)), lower=True)
                whitened = sd * rng.standard_normal(len(pull)) - pull
                step = solve_triangular(root, whitened, lower=True, trans="T")
                y[i, holes[i]] += step
                white += np.outer(self.runs[:, i], step @ cells)
            yield y


def fill_columns(precision: Array, y: Array, normals: Array) -> tuple[Array, Array]:
    """Exact conditionals for independent columns of y (n, m) that have the same precision matrix.

    `normals` has one value for each NaN, in row-major order. Returns y with the conditional means
    filled in, and deviations from them at σ² = 1.
    """
    holes = np.isnan(y)
    mean, deviation = np.where(holes, 0.0, y), np.zeros(y.shape)
    deviation[holes] = normals
    pull = precision @ mean
    for j in np.flatnonzero(holes.any(axis=0)):
        rows = np.flatnonzero(holes[:, j])
        root = cholesky(precision[np.ix_(rows, rows)], lower=True, check_finite=False)
        mean[rows, j] = -cho_solve((root, True), pull[rows, j], check_finite=False)
        own = deviation[rows, j]
        deviation[rows, j] = solve_triangular(root, own, lower=True, trans="T", check_finite=False)
    return mean, deviation


def balanced_normals(pairs: int, size: int, rng: np.random.Generator) -> Array:
    """Standard normals (pairs, size), to be used with both signs.

    The two signs make the mean exact. Given at least `size` pairs, the covariance is made exact too.
    """
    normals = rng.standard_normal((pairs, size))
    if size > pairs:
        return normals
    left, _, right = np.linalg.svd(normals, full_matrices=False)
    return np.sqrt(pairs) * left @ right

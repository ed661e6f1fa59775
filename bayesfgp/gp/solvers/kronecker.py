"""The likelihood of a grid of outputs with a Kronecker covariance, and the whitening behind it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.grid import Grid, Staircase, contrast_steps, contrasts
from bayesfgp.gp.solvers.holes import Whitening
from bayesfgp.gp.solvers.likelihood import (
    KRONECKER_ROUTINE,
    NOISY_ROUTINE,
    Likelihood,
    correlation_cost,
    normaliser,
)
from bayesfgp.gp.solvers.native.layouts import GRID
from bayesfgp.gp.solvers.roots import DenseRoot, GridRoot, MarkovRoot
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.packing import pack


@dataclass(frozen=True, eq=False)
class GridData:
    """Runs in staircase order: points x, trend f (n, p), outputs y (n, m), and further trend terms.

    Each column of f has a coefficient at every cell. Term a is run_terms[:, a] times profiles[a],
    and has one coefficient. All have flat priors.
    """

    x: Array
    f: Array
    y: Array
    staircase: Staircase
    run_terms: Array
    profiles: Array

    @cached_property
    def recursion(self) -> tuple[Array, IntArray]:
        """The contrasts, and the last run that each uses."""
        return contrasts(self.f)

    @property
    def contrasts(self) -> tuple[Array, IntArray]:
        """The contrasts, and how many cells each one covers."""
        rows, last = self.recursion
        return rows, self.staircase.lengths[last]

    @cached_property
    def effects(self) -> tuple[Array, Array]:
        """p (a, n) and q (a, m) of the trend terms and then of the holes."""
        rows, columns = np.nonzero(self.staircase.holes)
        n, m = self.y.shape
        p, q = np.arange(n) == rows[:, None], np.arange(m) == columns[:, None]
        return np.vstack([self.run_terms.T, p]), np.vstack([self.profiles, q])

    @cached_property
    def filled(self) -> Array:
        """y with its column means in place of NaN. The values do not matter, but close ones round less."""
        return np.where(np.isnan(self.y), np.nanmean(self.y, axis=0), self.y)

    @property
    def count(self) -> int:
        """The number of whitened values left when all the effects are integrated out."""
        return int(self.contrasts[1].sum() - len(self.run_terms.T) - self.staircase.holes.sum())


def kronecker_likelihood(grid: Grid, data: GridData, prior: Conjugate) -> Likelihood:
    """The exact likelihood of the observed cells' contrasts, with the one σ² known or integrated out."""
    (rows, lengths), (p, q), (n, m) = data.contrasts, data.effects, data.y.shape
    unit = prior.units(1)[0]
    constant = normaliser(prior.mode, data.count, prior.dof) - data.count * np.log(unit)
    markov = [False, *(grid.is_markov(axis) for axis in grid.axes)]
    own = pack(
        GRID,
        grid.runs.packed(data.x),
        *(axis.covariance.packed(axis.points) for axis in grid.axes),
        axes=np.column_stack([grid.bounds[:-1], grid.bounds[1:], markov]),
        lengths=lengths,
        counts=np.sum(np.arange(m) < lengths[:, None], axis=0),
        contrasts=contrast_steps(data.f, *data.recursion),
        run_effects=p @ rows.T,
        index_effects=np.asarray(q, dtype=float),
        scale_basis=grid.scale_basis,
    )
    cost = 2 * correlation_cost(grid.runs, n) + n * m * (8e-9 + 7e-11 * n)
    for axis in grid.axes:
        if not grid.is_markov(axis):
            length = len(axis.points)
            cost += 1.5 * correlation_cost(axis.covariance, length) + 7e-11 * n * m * length
    if grid.noisy:
        cost = (4 + len(p)) * cost + 3e-10 * len(p) ** 2 * n * m
    else:
        cost += 6e-10 * len(p) ** 2 * (n + m) + 4e-10 * len(p) * n * m
    routine = NOISY_ROUTINE if grid.noisy else KRONECKER_ROUTINE
    y, size = rows @ data.filled / unit, grid.parameters.size
    return Likelihood.of(routine, own, y, prior, size=size, count=data.count, constant=constant, cost=cost)


def index_root(grid: Grid, theta: Array) -> tuple[GridRoot, Array]:
    """A root L of the outputs' covariance over σ², and the white noise of each latent z in y = Lz.

    Without noise L is triangular, as a staircase needs. With it, L is made of eigenvectors.
    """
    roots: list[DenseRoot | MarkovRoot] = []
    spectrum = np.ones(1)
    for axis, start, stop in zip(grid.axes, grid.bounds[1:-1], grid.bounds[2:], strict=True):
        if grid.is_markov(axis):
            roots.append(MarkovRoot(np.diff(axis.points[:, 0]) / np.exp(theta[start])))
            continue
        matrix = axis.covariance.matrix(theta[start:stop], axis.points)
        if grid.noisy:
            values, vectors = np.linalg.eigh(matrix)
            roots.append(DenseRoot(vectors * np.sqrt(values), triangular=False))
            spectrum = np.kron(spectrum, values)
        else:
            roots.append(DenseRoot(cholesky(matrix, lower=True, check_finite=False), triangular=True))
    noise = np.exp(theta[grid.bounds[-1]]) / spectrum if grid.noisy else np.zeros(1)
    return GridRoot(tuple(roots), grid.scale(theta)), noise


def grid_whitening(grid: Grid, data: GridData, theta: Array) -> Whitening:
    """The map from outputs to independent values of variance σ², with the free trend removed."""
    (rows, lengths), (root, noise) = data.contrasts, index_root(grid, theta)
    k = rows @ grid.runs.matrix(theta, data.x) @ rows.T
    if grid.noisy:
        values, vectors = np.linalg.eigh(k)
        return Whitening(vectors.T @ rows, 1 / (values[:, None] + noise), root.solve)
    m = data.y.shape[1]
    gain = np.arange(m) < lengths[:, None] if lengths[-1] < m else np.ones((len(rows), 1))
    return Whitening(solve_triangular(cholesky(k, lower=True), rows, lower=True), gain, root.solve)

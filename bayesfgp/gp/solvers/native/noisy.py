"""The marginal likelihood of σ² (K_x ⊗ K_t ⊗ … + τI) on a full grid, with its gradient.

In the axes' eigenvectors the covariance is diagonal, D = λ_x ⊗ λ_t + τ. The gradient is
tr((aaᵀ − K⁻¹) dK)/2 written in that basis. No eigenvector is differentiated, so repeated
eigenvalues do no harm.
"""

import math

import numpy as np

from bayesfgp.gp.solvers.native import axes
from bayesfgp.gp.solvers.native.dense import orthonormalise, project
from bayesfgp.gp.solvers.native.kronecker import axis_adjoint, axis_matrix, scaled_rows, scaled_rows_adjoint
from bayesfgp.gp.solvers.native.layouts import GRID, LIKELIHOOD, STOP
from bayesfgp.gp.solvers.native.variances import variance_term
from bayesfgp.support.arrays import Array
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.packing import integer, matrix, number, table, vector


@inner
def _rotate(grids: Array, vectors: Array, after: int, back: bool) -> None:
    along = axes.unfold(grids, len(vectors), after)
    axes.fold(la.times(along, vectors) if back else la.times_transposed(along, vectors), after, grids)


@inner
def _times_cells(grids: Array, factors: Array) -> None:
    for a in range(len(grids)):
        for j in range(len(factors)):
            grids[a, j] *= factors[j]


@inner
def likelihood(theta: Array, y: Array, data: Array, by_theta: Array, by_y: Array) -> float:
    """ℓ for y (contrasts, cells). log τ follows the axes' parameters in θ."""
    grid = vector(data, LIKELIHOOD.own)
    spec = table(grid, GRID.axes)
    white_noise = spec[-1, STOP]
    p, (n, m) = matrix(grid, GRID.run_effects), y.shape
    rows, log_scale = scaled_rows(theta, y, grid)
    noise, size, cells = math.exp(theta[white_noise]), len(p), n * m

    # One flattened grid for each effect, and last the data.
    grids = np.empty((size + 1, cells))
    for a in range(size + 1):
        for i in range(n):
            for j in range(m):
                grids[a, i * m + j] = rows[i, j] if a == size else p[a, i] * rows[n + a, j]
    bases, correlations, features, spectra = [rows], [rows], [rows], [log_scale]
    signal, after = np.full(cells, 1.0), cells
    for axis in range(len(spec)):
        vectors, k, z = axis_matrix(theta, grid, axis)
        values = la.eigen(vectors)
        after //= len(values)
        _rotate(grids, vectors, after, np.bool_(False))
        for block in range(cells // after):
            la.scale(signal[block * after : (block + 1) * after], values[block % len(values)])
        bases.append(vectors)
        correlations.append(k)
        features.append(z)
        spectra.append(values)

    value, root = -n * la.dot(log_scale, np.full(m, 1.0)), np.empty(cells)
    for j in range(cells):
        root[j] = 1 / math.sqrt(signal[j] + noise)
        value += math.log(root[j])
    _times_cells(grids, root)
    value -= orthonormalise(grids[:size])
    project(grids[:size], grids[size:])
    squares = number(data, LIKELIHOOD.prior_squares) + la.dot(grids[size], grids[size])
    term, weight = variance_term(integer(data, LIKELIHOOD.mode), number(data, LIKELIHOOD.dof), squares)
    la.scale(grids[size], math.sqrt(weight))

    # 2 ∂ℓ/∂K = Σ a aᵀ − K⁻¹, over the rows a of D^(−½) grids; `white` is D^(½) grids, for the scales.
    white = la.copy(grids)
    _times_cells(grids, root)
    for a in range(size + 1):
        by_theta[white_noise] += 0.5 * noise * la.dot(grids[a], grids[a])
    by_theta[white_noise] -= 0.5 * noise * la.dot(root, root)
    after, others = cells, np.empty(cells)
    for axis in range(len(spec)):
        vectors, length = bases[axis + 1], len(spectra[axis + 1])
        after //= length
        for j in range(cells):
            others[j] = signal[j]
        for block in range(cells // after):  # the other axes' eigenvalues; the floor keeps each positive
            la.scale(others[block * after : (block + 1) * after], 1 / spectra[axis + 1][block % length])
        weighted = la.copy(grids)
        _times_cells(weighted, others)
        inside = la.transposed_times(axes.unfold(weighted, length, after), axes.unfold(grids, length, after))
        for block in range(cells // after):
            for j in range(block * after, (block + 1) * after):
                inside[block % length, block % length] -= others[j] * root[j] * root[j]
        by_k = la.transposed_times(vectors, la.times(inside, vectors))
        axis_adjoint(theta, grid, axis, correlations[axis + 1], features[axis + 1], by_k, by_theta)

    if len(by_y) or len(matrix(grid, GRID.scale_basis)):
        for j in range(cells):
            root[j] = 1 / root[j]
        _times_cells(white, root)
        after = cells
        for axis in range(len(spec)):
            after //= len(bases[axis + 1])
            _rotate(grids, bases[axis + 1], after, np.bool_(True))
            _rotate(white, bases[axis + 1], after, np.bool_(True))
        by_log_scale, by_rows = np.full(m, -1.0 * n), np.empty((n, m))
        for i in range(n):
            for j in range(m):
                by_rows[i, j] = -math.sqrt(weight) * grids[size, i * m + j]
                for a in range(size + 1):
                    by_log_scale[j] += grids[a, i * m + j] * white[a, i * m + j]
        scaled_rows_adjoint(grid, by_log_scale, log_scale, by_rows, by_theta, by_y)
    return value + term

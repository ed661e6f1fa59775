"""The marginal likelihood of σ² K_x ⊗ K_t (⊗ …) on a full grid or a staircase, with its gradient.

The trend with a free coefficient at every index is removed beforehand by orthonormal contrasts C,
so the run axis has the matrix C K_x Cᵀ. Effects p_a q_aᵀ with flat priors are integrated out: they
are the trend terms with one coefficient, and the holes, for which p and q pick one cell.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.covariance import COVARIANCE, covariance, covariance_adjoint
from bayesfgp.gp.solvers.native import axes
from bayesfgp.gp.solvers.native.layouts import GRID, LIKELIHOOD, MARKOV, START, STOP
from bayesfgp.gp.solvers.native.variances import variance_term
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack as la
from bayesfgp.support.native.jit import inner
from bayesfgp.support.native.packing import integer, integers, matrix, number, table, vector


@inner
def _axis(grid: Array, axis: int) -> tuple[Array, int, int]:
    """An axis's packed covariance, and where its parameters start and stop in θ. Axis 0 is the runs."""
    row = table(grid, GRID.axes)[axis]
    return vector(grid, len(GRID) + axis), row[START], row[STOP]


@inner
def _contrast(steps: Array, rows: Array, adjoint: bool) -> Array:
    """C @ rows, or Cᵀ @ rows, by running sums.

    Row i of `steps` is (α, u, f) for run i. Its contrast, if α is not zero, is α e_i − Σ_{j<i} (u · f_j) e_j.
    """
    p, kept = steps.shape[1] // 2, 0
    for i in range(len(steps)):
        kept += steps[i, 0] != 0
    out, sums = np.zeros((len(steps) if adjoint else kept, rows.shape[1])), np.zeros((p, rows.shape[1]))
    at, take, give = (kept - 1, 1 + p, 1) if adjoint else (0, 1, 1 + p)
    for i in range(len(steps) - 1, -1, -1) if adjoint else range(0, len(steps), 1):
        target, source, has = (i, at, steps[i, 0] != 0) if adjoint else (at, i, steps[i, 0] != 0)
        for a in range(p if has or adjoint else 0):
            la.add(out[target], -steps[i, take + a], sums[a])
        for a in range(p if has or not adjoint else 0):
            la.add(sums[a], steps[i, give + a], rows[source])
        if has:
            la.add(out[target], steps[i, 0], rows[source])
            at += -1 if adjoint else 1
    return out


@inner
def _sandwich(steps: Array, symmetric: Array, adjoint: bool) -> Array:
    """C S Cᵀ, or Cᵀ S C."""
    return _contrast(steps, la.transpose(_contrast(steps, symmetric, adjoint)), adjoint)


@inner
def axis_matrix(theta: Array, grid: Array, axis: int) -> tuple[Array, Array, Array]:
    """The matrix to factorise for an axis, and the correlations and features behind it."""
    own, start, stop = _axis(grid, axis)
    k, z = covariance(own, theta[start:stop])
    if axis > 0:
        return la.copy(k), k, z
    la.mirror(k)
    return _sandwich(matrix(grid, GRID.contrasts), k, np.bool_(False)), k, z


@inner
def axis_adjoint(
    theta: Array,
    grid: Array,
    axis: int,
    k: Array,
    z: Array,
    by_k: Array,
    by_theta: Array,
) -> None:
    """Carry twice the gradient in an axis's matrix back to θ."""
    own, start, stop = _axis(grid, axis)
    if axis == 0:
        by_k = _sandwich(matrix(grid, GRID.contrasts), by_k, np.bool_(True))
    covariance_adjoint(own, theta[start:stop], z, k, by_k, by_theta[start:stop])


@inner
def scaled_rows(theta: Array, y: Array, grid: Array) -> tuple[Array, Array]:
    """y above the effects' q, each column over its scale; and the log scales."""
    q = matrix(grid, GRID.index_effects)
    basis = matrix(grid, GRID.scale_basis)
    rows, log_scale = np.empty((len(y) + len(q), y.shape[1])), np.zeros(y.shape[1])
    la.assign(rows, y)
    la.assign(rows[len(y) :], q)
    for b in range(len(basis)):
        la.add(log_scale, theta[len(theta) - len(basis) + b], basis[b])
    if len(basis):
        _divide(rows, log_scale)
    return rows, log_scale


@inner
def _divide(rows: Array, log_scale: Array) -> None:
    factor = np.empty(len(log_scale))
    for j in range(len(factor)):
        factor[j] = math.exp(-log_scale[j])
    for i in range(len(rows)):
        for j in range(len(factor)):
            rows[i, j] *= factor[j]


@inner
def scaled_rows_adjoint(
    grid: Array,
    by_log_scale: Array,
    log_scale: Array,
    by_rows: Array,
    by_theta: Array,
    by_y: Array,
) -> None:
    """Carry the gradients in the log scales and the scaled rows back to θ and y."""
    basis = matrix(grid, GRID.scale_basis)
    for b in range(len(basis)):
        by_theta[len(by_theta) - len(basis) + b] += la.dot(by_log_scale, basis[b])
    la.assign(by_y, by_rows)
    _divide(by_y, log_scale)


@inner
def _staircase_products(p: Array, q: Array, lengths: IntArray, inverse: Array, out: Array) -> None:
    """With S_i = Σ q_j q_jᵀ over row i's observed cells: add Σ p_i p_iᵀ ∘ S_i to `out`, or, given
    the `inverse` of that sum, set out_i = −(inverse ∘ S_i) p_i, the gradient of −½ its log determinant."""
    size = p.shape[1]
    running, done = np.zeros((size, size)), np.int64(0)
    for i in range(len(p) - 1, -1, -1):
        for j in range(done, lengths[i]):
            for a in range(size):
                if q[j, a] != 0:
                    la.add(running[a], q[j, a], q[j])
        done = lengths[i]
        for a in range(size):
            if len(inverse):
                total = 0.0
                for b in range(size):
                    total += inverse[a, b] * running[a, b] * p[i, b]
                out[i, a] = -total
            else:
                for b in range(size):
                    out[a, b] += p[i, a] * running[a, b] * p[i, b]


@inner
def _mask(cells: Array, lengths: IntArray) -> None:
    for i in range(len(lengths)):
        for j in range(lengths[i], cells.shape[1]):
            cells[i, j] = 0.0


@inner
def _whitened_likelihood(
    rows: Array,
    p: Array,
    lengths: IntArray,
    counts: IntArray,
    data: Array,
    by_rows: Array,
    by_p: Array,
) -> tuple[float, float]:
    """ℓ of whitened data and effects, less the axes' determinants, and the estimate of 1/σ². Fills the gradients."""
    n, size = len(lengths), len(p)
    residual, q, value = by_rows[:n], rows[n:], 0.0
    la.assign(residual, rows)
    _mask(residual, lengths)
    gamma, pt, qt = np.zeros((1, size)), la.transpose(p), la.transpose(q)
    gram = np.zeros((size, size))
    if size:
        _staircase_products(pt, qt, lengths, np.zeros((0, size)), gram)
        if not la.cholesky(gram):
            return -np.inf, 0.0
        value -= la.log_determinant(gram)
        for _ in range(2):  # the second pass mends the rounding of the normal equations
            along, step, scaled = la.times(p, residual), np.empty((1, size)), la.copy(p)
            for a in range(size):
                step[0, a] = la.dot(along[a], q[a])
            la.whiten(gram, step)
            la.whiten_adjoint(gram, step)
            la.add(gamma[0], 1.0, step[0])
            for a in range(size):
                la.scale(scaled[a], step[0, a])
            fitted = la.transposed_times(scaled, q)
            for i in range(n):
                la.add(residual[i], -1.0, fitted[i])
            _mask(residual, lengths)
    squares = number(data, LIKELIHOOD.prior_squares)
    for i in range(n):
        squares += la.dot(residual[i], residual[i])
    term, weight = variance_term(integer(data, LIKELIHOOD.mode), number(data, LIKELIHOOD.dof), squares)
    if size:
        la.invert(gram)
        la.mirror(gram)
        by_pt, by_qt = np.empty(pt.shape), np.empty(qt.shape)
        _staircase_products(pt, qt, lengths, gram, by_pt)
        _staircase_products(qt, pt, counts, gram, by_qt)
        la.assign(by_p, la.transpose(by_pt))
        la.assign(by_rows[n:], la.transpose(by_qt))
        along_q, along_p = la.times_transposed(q, residual), la.times(p, residual)
        for a in range(size):
            la.add(by_p[a], weight * gamma[0, a], along_q[a])
            la.add(by_rows[n + a], weight * gamma[0, a], along_p[a])
    for i in range(n):
        la.scale(residual[i], -weight)
    return value + term, weight


@inner
def likelihood(theta: Array, y: Array, data: Array, by_theta: Array, by_y: Array) -> float:
    """ℓ for y (contrasts, cells). Adds its gradient to `by_theta` and fills `by_y`, unless that is empty."""
    grid = vector(data, LIKELIHOOD.own)
    spec = table(grid, GRID.axes)
    lengths, counts = integers(grid, GRID.lengths), integers(grid, GRID.counts)
    n, m = y.shape
    tallies = np.empty(n + m)
    for j in range(n + m):
        tallies[j] = lengths[j] if j < n else counts[j - n]
    rows, log_scale = scaled_rows(theta, y, grid)
    p = la.copy(matrix(grid, GRID.run_effects))
    adjoint = len(by_y) > 0 or len(matrix(grid, GRID.scale_basis)) > 0
    scaled = la.copy(rows if adjoint else p)
    value = -la.dot(tallies[n:], log_scale)

    roots, correlations, features, shapes, after = [p], [p], [p], np.empty((len(spec), 2), np.int64), m
    for axis in range(len(spec)):
        points, markov = matrix(_axis(grid, axis)[0], COVARIANCE.points), spec[axis, MARKOV] == 1
        length = len(points) if axis else n
        after //= length if axis else 1
        shapes[axis, 0], shapes[axis, 1] = length, after
        tally = axes.marginal(tallies[n:], length, after) if axis else tallies[:n]
        if markov:
            root = k = z = axes.markov_root(points, theta[spec[axis, START]])
        else:
            root, k, z = axis_matrix(theta, grid, axis)
            if not la.cholesky(root):
                return -np.inf
        for j in range(length):
            value -= tally[j] * math.log(root[1, j] if markov else root[j, j])
        axes.solve(markov, root, rows if axis else rows[:n], after, np.bool_(False))
        roots.append(root)
        correlations.append(k)
        features.append(z)
    la.whiten(roots[1], p)

    by_rows, by_p = np.zeros(rows.shape), np.zeros(p.shape)
    term, weight = _whitened_likelihood(rows, p, lengths, counts, data, by_rows, by_p)
    plain = len(p) == 0 and lengths[-1] == m

    for axis in range(len(spec)):
        length, after, root = shapes[axis, 0], shapes[axis, 1], roots[axis + 1]
        tally = axes.marginal(tallies[n:], length, after) if axis else tallies[:n]
        if spec[axis, MARKOV] == 1:
            white, by_white = axes.along(rows, length, after), axes.along(by_rows, length, after)
            by_rho = axes.markov_gradient(root, white, by_white)
            for j in range(length):  # with ∂(−log s)/∂ρ = ρ/s²
                by_theta[spec[axis, START]] += (by_rho[j] + tally[j] * root[0, j] / root[1, j] ** 2) * root[
                    2, j
                ]
            continue
        if plain and length * length > n * m // 2:
            by_k = axes.full_gradient(root, axes.along(rows, length, after), weight, tally[0])
        elif axis:
            pull = la.transposed_times(axes.along(by_rows, length, after), axes.along(rows, length, after))
            by_k = axes.cholesky_gradient(root, pull, tally)
        else:
            pull, of_effects = la.times_transposed(by_rows[:n], rows[:n]), la.transposed_times(by_p, p)
            for i in range(n):
                la.add(pull[i], 1.0, of_effects[i])
            by_k = axes.cholesky_gradient(root, pull, tally)
        axis_adjoint(theta, grid, axis, correlations[axis + 1], features[axis + 1], by_k, by_theta)

    if adjoint:
        for axis in range(len(spec)):
            target = by_rows if axis else by_rows[:n]
            axes.solve(spec[axis, MARKOV] == 1, roots[axis + 1], target, shapes[axis, 1], np.bool_(True))
        by_log_scale = np.zeros(m)
        la.add(by_log_scale, -1.0, tallies[n:])
        for i in range(len(rows)):
            for j in range(m):
                by_log_scale[j] -= by_rows[i, j] * scaled[i, j]
        scaled_rows_adjoint(grid, by_log_scale, log_scale, by_rows, by_theta, by_y)
    return value + term

"""A few draws of an emulator at S points: their means, their conditional correlations, and the adjoint.

With h = (r(x), f(x)) and w = Th, a component's mean is linear in h, and each of its terms t has the correlation
C_t = prior − w diag(gain_t) wᵀ + u_t u_tᵀ, where u_t is linear in w. The points differ only in
inputs that stay put, so their prior correlation is data. So is the nugget, which the callers add.
"""

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.calibration.compiled.packing import count, inner, integers, matrix, table, vector, versioned
from bayesfgp.jit import entry
from bayesfgp.kernels.native.features import embed, embed_adjoint
from bayesfgp.kernels.native.pairs import _correlate, _correlate_adjoint
from bayesfgp.solvers.native.lapack import add, assign, dot

# The arrays of an emulator, which its components follow; and those of a component.
SIZES, POINT, COLUMN, CONSTANT, FIRST = np.arange(5)
PLACE, KERNEL, CONSTANTS, THETA, RUNS, WHITEN, POWERS, LEVELS = np.arange(8)
COEFFICIENTS, LOADING, PRIOR, GAIN, TREND = np.arange(8, 13)


@entry
@versioned
def features(kernel: IntArray, constants: Array, theta: Array, x: Array) -> Array:
    """The kernel's features of the runs, which never change."""
    return embed(kernel, constants, theta, x)


@inner
def _term(x: Array, powers: IntArray, levels: IntArray, by: int) -> float:
    """A trend term at a point, or its derivative in column `by` if that is not negative."""
    value = 1.0 if by < 0 else float(powers[by])
    for column in range(len(x)):
        if levels[column] >= 0 and x[column] != levels[column]:
            return 0.0
        for _ in range(powers[column] - (column == by)):
            value *= x[column]
    return value


@inner
def _project(rows: Array, onto: Array) -> Array:
    """rows @ ontoᵀ, where `rows` may have spare columns. These are too small to gain from BLAS."""
    out = np.empty((len(rows), len(onto)))
    for i in range(len(rows)):
        for k in range(len(onto)):
            out[i, k] = dot(onto[k], rows[i])
    return out


@inner
def _project_adjoint(by_out: Array, onto: Array, by_rows: Array) -> None:
    for i in range(len(by_rows)):
        for k in range(len(onto)):
            add(by_rows[i], by_out[i, k], onto[k])


@inner
def _regressors(part: Array, x: Array, h: Array, w: Array) -> None:
    kernel, theta, runs = table(part, KERNEL), vector(part, THETA), matrix(part, RUNS)
    powers, levels, whiten = table(part, POWERS), table(part, LEVELS), matrix(part, WHITEN)
    n, triangular = len(whiten), integers(part, PLACE)[2]
    r = np.empty((len(x), n))
    _correlate(kernel, theta, embed(kernel, vector(part, CONSTANTS), theta, x), runs, np.bool_(False), r)
    assign(h, r)
    for k in range(n):
        row = whiten[k][: k + 1 if triangular else n]
        for i in range(len(x)):
            w[i, k] = dot(row, r[i])
    for i in range(len(x)):
        for k in range(len(powers)):
            h[i, n + k] = w[i, n + k] = _term(x[i], powers[k], levels[k], np.int64(-1))


@inner
def _regressors_adjoint(part: Array, x: Array, h: Array, by_h: Array, by_w: Array, by_x: Array) -> None:
    kernel, theta, runs = table(part, KERNEL), vector(part, THETA), matrix(part, RUNS)
    powers, levels, whiten = table(part, POWERS), table(part, LEVELS), matrix(part, WHITEN)
    n, triangular, constants = len(whiten), integers(part, PLACE)[2], vector(part, CONSTANTS)
    for k in range(n):
        for i in range(len(x)):
            add(by_h[i][: k + 1 if triangular else n], by_w[i, k], whiten[k])
    weight = np.empty((len(x), n))
    for i in range(len(x)):
        for k in range(n):
            weight[i, k] = by_h[i, k] * h[i, k]
        for k in range(len(powers)):
            for column in range(x.shape[1]):
                if powers[k, column]:
                    slope = _term(x[i], powers[k], levels[k], column)
                    by_x[i, column] += slope * (by_h[i, n + k] + by_w[i, n + k])
    z = embed(kernel, constants, theta, x)
    by_z, unused = np.zeros(z.shape), np.zeros(len(theta))
    _correlate_adjoint(kernel, theta, z, runs, np.bool_(False), weight, by_z, np.zeros(runs.shape), unused)
    embed_adjoint(kernel, constants, theta, x, z, by_z, unused, by_x)


@inner
def moments(emulator: Array, x: Array) -> tuple[Array, Array, Array]:
    """Each draw's mean at the cells, (draws, cells); the lower triangles of C, (terms, S²); and h and w."""
    sizes, point, column = integers(emulator, SIZES), integers(emulator, POINT), integers(emulator, COLUMN)
    size, parts, constant = len(x), count(emulator) - FIRST, vector(emulator, CONSTANT)
    mean, c = np.empty((sizes[0], len(point))), np.zeros((sizes[1], size * size))
    saved, scaled = np.empty((2 * parts, size, sizes[2])), np.empty(sizes[2])
    for draw in range(len(mean)):
        for a in range(len(point)):
            mean[draw, a] = constant[column[a]]
    for k in range(parts):
        part, h, w = vector(emulator, FIRST + k), saved[2 * k], saved[2 * k + 1]
        _regressors(part, x, h, w)
        place, coefficients, loading = (
            integers(part, PLACE),
            matrix(part, COEFFICIENTS),
            matrix(part, LOADING),
        )
        # With no loading, the coefficients are those of the outputs themselves.
        left, right = (loading, _project(h, coefficients)) if len(loading) else (coefficients, h)
        for a in range(len(point)):
            mean[place[0], a] += dot(left[column[a]], right[point[a]])
        prior, gain = matrix(part, PRIOR), matrix(part, GAIN)
        u = _project(w, matrix(part, TREND))
        free, n = u.shape[1] // len(gain), gain.shape[1]
        for t in range(len(gain)):
            for i in range(size):
                for j in range(n):
                    scaled[j] = gain[t, j] * w[i, j]
                for j in range(i + 1):
                    value = prior[i, j] - dot(scaled[:n], w[j])
                    for term in range(t * free, (t + 1) * free):
                        value += u[i, term] * u[j, term]
                    c[place[1] + t, i * size + j] = value
    return mean, c, saved


@inner
def moments_adjoint(emulator: Array, x: Array, saved: Array, by_mean: Array, by_c: Array) -> Array:
    """The gradient in x, given those in the results of `moments`."""
    point, column, size = integers(emulator, POINT), integers(emulator, COLUMN), len(x)
    by_x = np.zeros(x.shape)
    for k in range(count(emulator) - FIRST):
        part, h, w = vector(emulator, FIRST + k), saved[2 * k], saved[2 * k + 1]
        place, coefficients, loading = (
            integers(part, PLACE),
            matrix(part, COEFFICIENTS),
            matrix(part, LOADING),
        )
        shape = (size, coefficients.shape[1])
        by_h, by_w = np.zeros(shape), np.zeros(shape)
        left, by_right = (
            (loading, np.zeros((size, len(coefficients)))) if len(loading) else (coefficients, by_h)
        )
        for a in range(len(point)):
            add(by_right[point[a]], by_mean[place[0], a], left[column[a]])
        if len(loading):
            _project_adjoint(by_right, coefficients, by_h)
        gain, trend = matrix(part, GAIN), matrix(part, TREND)
        u = _project(w, trend)
        by_u, free, n = np.zeros(u.shape), u.shape[1] // len(gain), gain.shape[1]
        for t in range(len(gain)):
            for i in range(size):
                for j in range(size):
                    weight = by_c[place[1] + t, max(i, j) * size + min(i, j)] * (1 + (i == j))
                    for run in range(n):
                        by_w[i, run] -= weight * gain[t, run] * w[j, run]
                    for term in range(t * free, (t + 1) * free):
                        by_u[i, term] += weight * u[j, term]
        _project_adjoint(by_u, trend, by_w)
        _regressors_adjoint(part, x, h, by_h, by_w, by_x)
    return by_x

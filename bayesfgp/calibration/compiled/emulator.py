"""A few draws of an emulator at S points: their means, their conditional correlations, and the adjoint.

One linear map takes a component's (r(x), f(x)) to values w. The last of those give its mean, and each of its
terms t has the correlation C_t = prior + w diag(signs_t) wᵀ. The points differ only in inputs that stay put,
so their prior correlation is data. So is the nugget, which the callers add.
"""

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.calibration.compiled.packing import count, inner, integers, matrix, table, vector, versioned
from bayesfgp.jit import entry
from bayesfgp.kernels.native.features import embed, embed_adjoint
from bayesfgp.kernels.native.pairs import correlate, correlate_adjoint
from bayesfgp.solvers.native.lapack import assign, times, times_transposed

# The arrays of an emulator, which its components follow; and those of a component.
SIZES, POINT, COLUMN, CONSTANT, FIRST = np.arange(5)
PLACE, KERNEL, CONSTANTS, THETA, RUNS, POWERS, LEVELS, MAP, LOADING, PRIOR, SIGNS = np.arange(11)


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
def moments(emulator: Array, x: Array) -> tuple[Array, Array, Array]:
    """Each draw's mean at the cells, (draws, cells); C, (terms, S²); and each component's r and w."""
    sizes, point, column = integers(emulator, SIZES), integers(emulator, POINT), integers(emulator, COLUMN)
    size, parts, constant = len(x), count(emulator) - FIRST, vector(emulator, CONSTANT)
    mean, c = np.empty((sizes[0], len(point))), np.empty((sizes[1], size * size))
    saved = np.zeros((2 * parts, size, sizes[2]))
    for draw in range(len(mean)):
        for a in range(len(point)):
            mean[draw, a] = constant[column[a]]
    for k in range(parts):
        part = vector(emulator, FIRST + k)
        kernel, theta, runs = table(part, KERNEL), vector(part, THETA), matrix(part, RUNS)
        powers, levels, n = table(part, POWERS), table(part, LEVELS), runs.shape[1]
        r, both = np.empty((size, n)), np.empty((size, n + len(powers)))
        correlate(kernel, theta, embed(kernel, vector(part, CONSTANTS), theta, x), runs, np.bool_(False), r)
        assign(both, r)
        for i in range(size):
            for j in range(len(powers)):
                both[i, n + j] = _term(x[i], powers[j], levels[j], np.int64(-1))
        w = times_transposed(both, matrix(part, MAP))
        assign(saved[2 * k], r)
        assign(saved[2 * k + 1], w)

        place, loading = integers(part, PLACE), matrix(part, LOADING)
        draw, first_term, first = place[0], place[1], place[2]
        for a in range(len(point)):
            if not len(loading):  # then the map leads to the columns themselves
                mean[draw, a] += w[point[a], first + column[a]]
            for j in range(loading.shape[1]):
                mean[draw, a] += w[point[a], first + j] * loading[column[a], j]
        prior, signs, signed = vector(part, PRIOR), matrix(part, SIGNS), np.empty(w.shape)
        for t in range(len(signs)):
            for i in range(size):
                for j in range(w.shape[1]):
                    signed[i, j] = signs[t, j] * w[i, j]
            change = times_transposed(signed, w)
            for i in range(size):
                for j in range(size):
                    c[first_term + t, i * size + j] = prior[i * size + j] + change[i, j]
    return mean, c, saved


@inner
def moments_adjoint(emulator: Array, x: Array, saved: Array, by_mean: Array, by_c: Array) -> Array:
    """The gradient in x, given those in the results of `moments`."""
    point, column, size = integers(emulator, POINT), integers(emulator, COLUMN), len(x)
    by_x, symmetric = np.zeros(x.shape), np.empty((size, size))
    for k in range(count(emulator) - FIRST):
        part = vector(emulator, FIRST + k)
        place, loading, signs = integers(part, PLACE), matrix(part, LOADING), matrix(part, SIGNS)
        draw, first_term, first = place[0], place[1], place[2]
        by_w = np.zeros((size, signs.shape[1]))
        for a in range(len(point)):
            if not len(loading):
                by_w[point[a], first + column[a]] += by_mean[draw, a]
            for j in range(loading.shape[1]):
                by_w[point[a], first + j] += by_mean[draw, a] * loading[column[a], j]
        for t in range(len(signs)):
            for i in range(size):
                for j in range(size):
                    symmetric[i, j] = by_c[first_term + t, i * size + j] + by_c[first_term + t, j * size + i]
            pulled = times(symmetric, saved[2 * k + 1])
            for i in range(size):
                for j in range(first):
                    by_w[i, j] += signs[t, j] * pulled[i, j]

        kernel, theta, runs = table(part, KERNEL), vector(part, THETA), matrix(part, RUNS)
        powers, levels, n = table(part, POWERS), table(part, LEVELS), runs.shape[1]
        by_both, by_log_r = times(by_w, matrix(part, MAP)), np.empty((size, n))
        for i in range(size):
            for j in range(n):
                by_log_r[i, j] = by_both[i, j] * saved[2 * k, i, j]
            for j in range(len(powers)):
                for at in range(x.shape[1]):
                    if powers[j, at]:
                        by_x[i, at] += by_both[i, n + j] * _term(x[i], powers[j], levels[j], at)
        constants = vector(part, CONSTANTS)
        z = embed(kernel, constants, theta, x)
        by_z, by_runs, by_theta = np.zeros(z.shape), np.zeros(runs.shape), np.zeros(len(theta))
        correlate_adjoint(kernel, theta, z, runs, np.bool_(False), by_log_r, by_z, by_runs, by_theta)
        embed_adjoint(kernel, constants, theta, x, z, by_z, by_theta, by_x)
    return by_x

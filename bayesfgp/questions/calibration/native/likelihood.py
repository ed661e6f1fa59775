"""The normal likelihood of the measurements, with its gradient.

The residuals are rotated into rows, and the rows fall into independent clusters. A pair (a, b) of rows of one
cluster, at the settings i ≥ j, has the covariance

    Σ_t C_t[i, j] term_t + the draws' spread + fixed + σ_a σ_b noise + s_a s_b R[i, j] Σ_m w_m ladder_m

The vector p holds θ on the unit scale, log σ, log s, the log lengths of R, and the log length that sets w. Here σ is
the noise's sd and s the discrepancy's, whose correlation is R over the controls. Along the index it is a blend, with
the weights w, of a ladder of correlations: one rung for each of a few fixed lengths.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.pairs import cross, cross_adjoint
from bayesfgp.gp.scales.native.maps import inverse
from bayesfgp.posterior.native.emulator import moments, moments_adjoint
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack
from bayesfgp.support.native.jit import inlined, inner
from bayesfgp.support.native.lapack import add, dot
from bayesfgp.support.native.packing import integers, matrix, number, slots, table, vector

# The sparse rotation has `starts`, `cells` and `weights`. `counts` has the sizes of the pieces of p. Each pair has
# its stretch of `terms`, which holds the first so many in the `term_order`.
MEASUREMENTS = slots(
    "emulator x parameters counts scales between y replicates starts cells weights group bounds "
    "row_a row_b setting_pair term_order terms term_starts fixed noise ladder rungs kernel constants controls"
)
# The sd, in log length, of the weights on the ladder. It is half the rungs' spacing, so that the weight passes
# smoothly from one rung to the next.
RUNG_WIDTH = 0.6


@inner
def _normal(bounds: IntArray, residual: Array, k: Array) -> float:
    """The log density less its constant. The residuals and the pairs are overwritten with its gradients."""
    total, first = 0.0, 0
    for cluster in range(len(bounds) - 1):
        start, size = bounds[cluster], bounds[cluster + 1] - bounds[cluster]
        root, alpha, pair = np.zeros((size, size)), np.empty((1, size)), first
        for a in range(size):
            alpha[0, a] = residual[start + a]
            for b in range(a + 1):
                root[a, b] = k[pair]
                pair += 1
        if not lapack.cholesky(root):
            return -np.inf
        lapack.whiten(root, alpha)
        total -= 0.5 * dot(alpha[0], alpha[0]) + lapack.log_determinant(root)
        lapack.whiten_adjoint(root, alpha)
        lapack.invert(root)
        for a in range(size):
            residual[start + a] = -alpha[0, a]
            for b in range(a + 1):
                k[first] = (alpha[0, a] * alpha[0, b] - root[a, b]) * (0.5 if a == b else 1.0)
                first += 1
    return total


@inner
def _row_sds(data: Array, logs: Array, default: float) -> Array:
    group = integers(data, MEASUREMENTS.group)
    out = np.empty(len(group))
    for a in range(len(group)):
        out[a] = math.exp(logs[group[a]]) if len(logs) else default
    return out


@inner
def _errors(data: Array, p: Array, k: Array, by_p: Array, adjoint: bool) -> None:
    """Add the noise and discrepancy to the pairs k; or, given the gradient k in the pairs, add to `by_p`."""
    counts = integers(data, MEASUREMENTS.counts)
    group = integers(data, MEASUREMENTS.group)
    rungs = vector(data, MEASUREMENTS.rungs)
    row_a = integers(data, MEASUREMENTS.row_a)
    row_b = integers(data, MEASUREMENTS.row_b)
    at = integers(data, MEASUREMENTS.setting_pair)
    noises, sds, lengths = counts[0], counts[0] + counts[1], counts[0] + counts[1] + counts[2]
    sigma, noise = _row_sds(data, p[noises:sds], np.float64(1)), vector(data, MEASUREMENTS.noise)
    for pair in range(len(k)):
        value = sigma[row_a[pair]] * sigma[row_b[pair]] * noise[pair]
        if not adjoint:
            k[pair] += value
        elif counts[1]:
            by_p[noises + group[row_a[pair]]] += 2 * value * k[pair]
    if not counts[2]:
        return
    s = _row_sds(data, p[sds:lengths], np.float64(0))
    ladder = matrix(data, MEASUREMENTS.ladder)
    x = matrix(data, MEASUREMENTS.controls)
    kernel, constants = table(data, MEASUREMENTS.kernel), vector(data, MEASUREMENTS.constants)
    theta, size = p[lengths : lengths + len(kernel)], len(x)
    r = cross(kernel, constants, theta, x, x) if len(kernel) else np.ones((size, size))
    weights, total, centre = np.empty(len(rungs)), 0.0, 0.0
    for m in range(len(rungs)):
        weights[m] = math.exp(-0.5 * ((p[-1] - rungs[m]) / RUNG_WIDTH) ** 2) if len(rungs) > 1 else 1.0
        total += weights[m]
        centre += weights[m] * rungs[m]
    by_r = np.zeros((size, size))
    flat_r, flat_by = r.reshape(size * size), by_r.reshape(size * size)
    for m in range(len(rungs)):
        by_log_weight = 0.0
        for pair in range(len(k)):
            rest = weights[m] / total * s[row_a[pair]] * s[row_b[pair]] * ladder[m, pair]
            value = rest * flat_r[at[pair]]
            if adjoint:  # rows of different groups are independent, so both have one s
                by_p[sds + group[row_a[pair]]] += 2 * value * k[pair]
                flat_by[at[pair]] += rest * k[pair]
                by_log_weight += value * k[pair]
            else:
                k[pair] += value
        by_p[-1] += by_log_weight * (rungs[m] - centre / total) / RUNG_WIDTH**2
    if adjoint and len(kernel):
        by_theta = cross_adjoint(kernel, constants, theta, x, x, r, by_r)[0]
        add(by_p[lengths : lengths + len(kernel)], np.float64(1), by_theta)


@inner
def _emulator_errors(data: Array, c: Array, k: Array, adjoint: bool) -> None:
    """Add Σ_t C_t term_t to the pairs k; or, given the gradient k in the pairs, fill c with its own."""
    order, at = integers(data, MEASUREMENTS.term_order), integers(data, MEASUREMENTS.setting_pair)
    terms, starts = vector(data, MEASUREMENTS.terms), integers(data, MEASUREMENTS.term_starts)
    ordered = np.zeros((c.shape[1], len(order)))
    for t in range(0 if adjoint else len(order)):
        for both in range(len(ordered)):
            ordered[both, t] = c[order[t], both]
    for pair in range(len(k)):
        own = terms[starts[pair] : starts[pair + 1]]
        if adjoint:
            add(ordered[at[pair], : len(own)], k[pair], own)
        else:
            k[pair] += dot(own, ordered[at[pair], : len(own)])
    for t in range(len(order) if adjoint else 0):
        for both in range(len(ordered)):
            c[order[t], both] = ordered[both, t]


@inner
def _replicates(data: Array, p: Array, by_p: Array) -> float:
    """What the scatter of replicates about their means says of σ."""
    counts, scatter, total = integers(data, MEASUREMENTS.counts), matrix(data, MEASUREMENTS.replicates), 0.0
    for g in range(counts[1]):
        squares = scatter[g, 0] * math.exp(-2 * p[counts[0] + g])
        total -= 0.5 * squares + scatter[g, 1] * p[counts[0] + g]
        by_p[counts[0] + g] += squares - scatter[g, 1]
    return total


@inlined
def log_likelihood(data: Array, p: Array, by_p: Array) -> float:
    """The log likelihood, less a constant. Its gradient is added to `by_p`."""
    emulator = vector(data, MEASUREMENTS.emulator)
    x = lapack.copy(matrix(data, MEASUREMENTS.x))
    parameters = integers(data, MEASUREMENTS.parameters)
    starts = integers(data, MEASUREMENTS.starts)
    cells = integers(data, MEASUREMENTS.cells)
    weights = vector(data, MEASUREMENTS.weights)
    row_a = integers(data, MEASUREMENTS.row_a)
    row_b = integers(data, MEASUREMENTS.row_b)
    at = integers(data, MEASUREMENTS.setting_pair)
    y = vector(data, MEASUREMENTS.y)
    fixed = vector(data, MEASUREMENTS.fixed)
    scales, between = matrix(data, MEASUREMENTS.scales), number(data, MEASUREMENTS.between)
    for i in range(len(x)):
        for j in range(len(parameters)):
            x[i, parameters[j]] = p[j]
    mean, c, saved = moments(emulator, x)
    draws = len(mean)
    slope = np.empty(mean.shape)
    for s in range(draws):
        for cell in range(len(y)):
            mean[s, cell], slope[s, cell] = inverse(scales[cell], mean[s, cell])
    spread, residual, k = np.zeros((len(y), draws)), np.zeros(len(y)), np.empty(len(at))
    for a in range(len(y)):
        for s in range(draws):
            for j in range(starts[a], starts[a + 1]):
                spread[a, s] += weights[j] * (y[cells[j]] - mean[s, cells[j]])
            residual[a] += spread[a, s] / draws
        for s in range(draws):
            spread[a, s] -= residual[a]
    for pair in range(len(k)):
        k[pair] = fixed[pair]
        for s in range(draws):
            k[pair] += between * spread[row_a[pair], s] * spread[row_b[pair], s]
    _emulator_errors(data, c, k, np.bool_(False))
    _errors(data, p, k, by_p, np.bool_(False))

    value = _normal(integers(data, MEASUREMENTS.bounds), residual, k)
    if not np.isfinite(value):
        return -np.inf

    _errors(data, p, k, by_p, np.bool_(True))
    by_c, by_spread, by_mean = np.zeros(c.shape), np.zeros(spread.shape), np.zeros(mean.shape)
    _emulator_errors(data, by_c, k, np.bool_(True))
    for pair in range(len(k)):
        for s in range(draws):
            by_spread[row_a[pair], s] += between * k[pair] * spread[row_b[pair], s]
            by_spread[row_b[pair], s] += between * k[pair] * spread[row_a[pair], s]
    for a in range(len(y)):
        for s in range(draws):
            by_row = by_spread[a, s] + residual[a] / draws
            for j in range(starts[a], starts[a + 1]):
                by_mean[s, cells[j]] -= weights[j] * by_row * slope[s, cells[j]]
    by_x = moments_adjoint(emulator, x, c, saved, by_mean, by_c)
    for i in range(len(x)):
        for j in range(len(parameters)):
            by_p[j] += by_x[i, parameters[j]]
    return value + _replicates(data, p, by_p)

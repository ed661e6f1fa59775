"""The likelihood of one experiment's measurements, with its gradient.

The residuals are rotated into rows, and the rows fall into independent clusters. A pair (a, b) of rows of one
cluster, at the settings i ≥ j, has the covariance

    Σ_t C_t[i, j] term_t + the draws' spread + systematic + fixed + σ_a σ_b noise + s_a s_b R[i, j] Σ_m w_m ladder_m

The vector p holds θ on the unit scale, log σ, log s, the log lengths of R, and the log length that sets w. Here σ is
the noise's sd and s the discrepancy's, whose correlation is R over the controls. Along the index it is a blend, with
the weights w, of a ladder of correlations: one rung for each of a few fixed lengths.
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.pairs import cross, cross_adjoint
from bayesfgp.gp.scales.native.maps import inverse
from bayesfgp.posterior.native.emulator import moments_adjoint
from bayesfgp.questions.calibration.native import sites
from bayesfgp.questions.calibration.native.clusters import log_density
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import inlined, inner
from bayesfgp.support.native.lapack import add, dot, scale
from bayesfgp.support.native.packing import integer, integers, matrix, number, slots, table, vector

# The sparse rotation has `starts`, `cells` and `weights`. `counts` has the sizes of the pieces of p, and each row has
# the places in p of its log σ and log s, or −1. Each pair has its stretch of `terms`, which holds the first so many in
# the `term_order`. The first cluster ends with `latent` rows, which are seen only through the `sites`.
MEASUREMENTS = slots(
    "emulator x parameters counts scales knees between y replicates starts cells weights noise_place "
    "discrepancy_place bounds row_a row_b setting_pair term_order terms term_starts fixed noise ladder rungs kernel "
    "constants controls offsets factors latent sites readings"
)
# The sd, in log length, of the weights on the ladder. It is half the rungs' spacing, so that the weight passes
# smoothly from one rung to the next.
RUNG_WIDTH = 0.6


@inner
def _factors(p: Array, places: IntArray) -> Array:
    out = np.empty(len(places))
    for a in range(len(places)):
        out[a] = math.exp(p[places[a]]) if places[a] >= 0 else 1.0
    return out


@inner
def _errors(data: Array, p: Array, k: Array, by_p: Array, adjoint: bool) -> None:
    """Add the noise and discrepancy to the pairs k; or, given the gradient k in the pairs, add to `by_p`."""
    counts = integers(data, MEASUREMENTS.counts)
    noises, sds = integers(data, MEASUREMENTS.noise_place), integers(data, MEASUREMENTS.discrepancy_place)
    rungs = vector(data, MEASUREMENTS.rungs)
    row_a = integers(data, MEASUREMENTS.row_a)
    row_b = integers(data, MEASUREMENTS.row_b)
    at = integers(data, MEASUREMENTS.setting_pair)
    lengths, sigma, noise = (
        counts[0] + counts[1] + counts[2],
        _factors(p, noises),
        vector(data, MEASUREMENTS.noise),
    )
    for pair in range(len(k)):
        value = sigma[row_a[pair]] * sigma[row_b[pair]] * noise[pair]
        if not adjoint:
            k[pair] += value
        elif noises[row_a[pair]] >= 0:
            by_p[noises[row_a[pair]]] += 2 * value * k[pair]
    if not counts[2]:
        return
    s = _factors(p, sds)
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
                by_p[sds[row_a[pair]]] += 2 * value * k[pair]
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


@inner
def _linked(data: Array, mean: Array) -> Array:
    """Turn the draws' means into the values that the noise is added to, and return the slopes of that.

    A cell with a knee takes the logarithm, which goes on below the knee as a straight line.
    """
    scales, knees, slope = (
        matrix(data, MEASUREMENTS.scales),
        vector(data, MEASUREMENTS.knees),
        np.empty(mean.shape),
    )
    for s in range(len(mean)):
        for cell in range(len(knees)):
            value, slope[s, cell] = inverse(scales[cell], mean[s, cell])
            if knees[cell] > 0:
                at = max(value, knees[cell])
                value, slope[s, cell] = math.log(at) + value / at - 1, slope[s, cell] / at
            mean[s, cell] = value
    return slope


@inner
def _rotate(data: Array, mean: Array, residual: Array, spread: Array, adjoint: bool) -> None:
    """Fill the rows' residuals, and the matrix whose square is the draws' spread plus the systematic errors.

    Or, given the gradients in those two, fill `mean` with its own.
    """
    starts, cells = integers(data, MEASUREMENTS.starts), integers(data, MEASUREMENTS.cells)
    weights, y = vector(data, MEASUREMENTS.weights), vector(data, MEASUREMENTS.y)
    offsets, factors = matrix(data, MEASUREMENTS.offsets), matrix(data, MEASUREMENTS.factors)
    draws, root = len(mean), math.sqrt(number(data, MEASUREMENTS.between))
    for a in range(len(residual)):
        for j in range(starts[a], starts[a + 1]):
            cell, weight = cells[j], weights[j]
            if adjoint:  # the gradient in the draws' spread adds up to zero over the draws
                by_centre = dot(spread[a, draws:], factors[cell]) - residual[a]
                for s in range(draws):
                    mean[s, cell] += weight * (by_centre / draws + root * spread[a, s])
                continue
            centre = 0.0
            for s in range(draws):
                centre += mean[s, cell] / draws
            residual[a] += weight * (y[cell] - centre)
            for s in range(draws):
                spread[a, s] += weight * root * (mean[s, cell] - centre)
            for s in range(offsets.shape[1]):
                spread[a, draws + s] += weight * (offsets[cell, s] + factors[cell, s] * centre)


@inner
def _put(out: Array, start: int, values: Array) -> int:
    add(out[start : start + len(values)], np.float64(1), values)
    return start + len(values)


@inlined
def log_likelihood(
    data: Array, p: Array, x: Array, emulated: tuple[Array, Array, Array], by_p: Array, explained: Array
) -> float:
    """The log likelihood less a constant, given the emulator's `moments` at the points x.

    Unless they are empty, its gradient is added to `by_p`, and `explained` gets: each row's K⁻¹r, each pair's K⁻¹, the
    sites, and each latent row's posterior mean and τ.
    """
    mean, c, saved = emulated
    row_a, row_b = integers(data, MEASUREMENTS.row_a), integers(data, MEASUREMENTS.row_b)
    fixed, readings = vector(data, MEASUREMENTS.fixed), matrix(data, MEASUREMENTS.readings)
    slope, rows = _linked(data, mean), mean.shape[1]
    residual, k = np.zeros(rows), np.empty(len(fixed))
    spread = np.zeros((rows, len(mean) + matrix(data, MEASUREMENTS.offsets).shape[1]))
    _rotate(data, mean, residual, spread, np.bool_(False))
    for pair in range(len(k)):
        total, a, b = fixed[pair], row_a[pair], row_b[pair]
        for s in range(spread.shape[1]):
            total += spread[a, s] * spread[b, s]
        k[pair] = total
    _emulator_errors(data, c, k, np.bool_(False))
    _errors(data, p, k, np.zeros(len(p)), np.bool_(False))

    kinds, sd = table(data, MEASUREMENTS.sites), np.empty(readings.shape[1])
    for i in range(len(sd)):
        sd[i] = readings[1, i] * (math.exp(p[kinds[i, sites.NOISE]]) if kinds[i, sites.NOISE] >= 0 else 1.0)
    latent = integer(data, MEASUREMENTS.latent), kinds, readings[0], sd
    bounds, inverting = integers(data, MEASUREMENTS.bounds), len(by_p) + len(explained) > 0
    value, each_site, each_row = log_density(bounds, residual, k, latent, by_p, inverting)
    if not np.isfinite(value):
        return -np.inf
    value += _replicates(data, p, by_p if len(by_p) else np.zeros(len(p)))
    if len(explained):
        end = _put(explained, _put(explained, np.int64(0), residual), k)
        _put(explained, _put(explained, end, each_site.reshape(-1)), each_row.reshape(-1))
    if not len(by_p):
        return value

    by_c, by_spread, by_mean = np.zeros(c.shape), np.zeros(spread.shape), np.zeros(mean.shape)
    for pair in range(len(k)):
        a, b = row_a[pair], row_b[pair]
        k[pair] = (residual[a] * residual[b] - k[pair]) * (0.5 if a == b else 1.0)
        for s in range(spread.shape[1]):
            by_spread[a, s] += k[pair] * spread[b, s]
            by_spread[b, s] += k[pair] * spread[a, s]
    _errors(data, p, k, by_p, np.bool_(True))
    _emulator_errors(data, by_c, k, np.bool_(True))
    scale(residual, np.float64(-1))
    _rotate(data, by_mean, residual, by_spread, np.bool_(True))
    for s in range(len(mean)):
        for cell in range(rows):
            by_mean[s, cell] *= slope[s, cell]
    by_x = moments_adjoint(vector(data, MEASUREMENTS.emulator), x, c, saved, by_mean, by_c)
    parameters = integers(data, MEASUREMENTS.parameters)
    for i in range(len(x)):
        for j in range(len(parameters)):
            by_p[j] += by_x[i, parameters[j]]
    return value

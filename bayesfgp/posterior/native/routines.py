"""The emulator's mean and variance as a C function, for `function` and `expression`."""

from typing import Any

import numpy as np

from bayesfgp.gp.scales.native import maps
from bayesfgp.posterior.native.emulator import moments, moments_adjoint
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import DONE, as_arrays
from bayesfgp.support.native.jit import inlined
from bayesfgp.support.native.lapack import add
from bayesfgp.support.native.packing import integer, integers, matrix, slots, vector

MOMENTS_ROUTINE = "bayesfgp.posterior.native.routines.moments_routine"

# Each term has its draw's number in `owners`, and its variance at each output in `variances`. Each draw has a
# `fixed` variance too.
MOMENTS = slots("width emulator owners variances fixed scales")


@inlined
def _point_moments(data: Array, x: Array, by_out: Array, out: Array, by_x: Array) -> None:
    """The mean and then the variance of each output at one point, over the draws and in the user's units."""
    emulator, owner = vector(data, MOMENTS.emulator), integers(data, MOMENTS.owners)
    variances, fixed = matrix(data, MOMENTS.variances), matrix(data, MOMENTS.fixed)
    scales, point = matrix(data, MOMENTS.scales), x.reshape(1, len(x))
    mean, c, saved = moments(emulator, point, np.int64(1))
    draws, m = mean.shape
    within, by_mean, by_within = np.zeros(mean.shape), np.zeros(mean.shape), np.zeros(mean.shape)
    for t in range(len(c)):
        add(within[owner[t]], max(c[t, 0], 0.0), variances[t])
    # Each draw's centre and spread in the user's units, with their derivatives.
    centre, spread = np.empty((draws, 4)), np.empty((draws, 4))
    wanted = False
    for j in range(m):
        typical = by_typical = 0.0
        for s in range(draws):
            typical += mean[s, j] / draws
        for s in range(draws):
            maps.moments(scales[j], mean[s, j], within[s, j] + fixed[s, j], typical, centre[s], spread[s])
            out[j] += centre[s, 0] / draws
        for s in range(draws):
            gap = centre[s, 0] - out[j]
            out[m + j] += (spread[s, 0] + gap**2) / draws
            by_spread = by_out[m + j] / draws
            by_centre = by_out[j] / draws + 2 * gap * by_spread
            by_mean[s, j] = by_centre * centre[s, 1] + by_spread * spread[s, 1]
            by_within[s, j] = by_centre * centre[s, 2] + by_spread * spread[s, 2]
            by_typical += by_centre * centre[s, 3] + by_spread * spread[s, 3]
        for s in range(draws):
            by_mean[s, j] += by_typical / draws
        wanted = wanted or by_out[j] != 0 or by_out[m + j] != 0
    if wanted:
        by_c = np.zeros(c.shape)
        for t in range(len(c)):
            for j in range(m):
                by_c[t, 0] += by_within[owner[t], j] * variances[t, j]
        add(by_x, np.float64(1), moments_adjoint(emulator, point, c, saved, by_mean, by_c)[0])


def moments_routine(
    x: Any, size: int, packed: Any, weights: Any, n_results: int, results: Any, by_x: Any
) -> int:
    """For each of the points that lie end to end in x, the outputs' means and then their variances."""
    points, data, by_out, out, by_points = as_arrays((x, size, packed, weights, n_results, results, by_x))
    width, each = integer(data, MOMENTS.width), 2 * matrix(data, MOMENTS.fixed).shape[1]
    for i in range(size // width):
        point, own = slice(i * width, (i + 1) * width), slice(i * each, (i + 1) * each)
        _point_moments(data, points[point], by_out[own], out[own], by_points[point])
    return DONE

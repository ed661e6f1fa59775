"""From the modelled scale to the user's units, with derivatives."""

import math

import numpy as np

from bayesfgp.gp.scales.native import codes
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import entry, inner

_SDS = 7.0  # to either side of the mean. A normal has about 10⁻¹² of its weight beyond
# A tail always counts up to ten times the prediction's centre, so that one far above the runs keeps a spread.
_HEADROOM = math.log(10)
# On each side of the bend. A rule of degree 47 is ample for half a normal density times a smooth curve.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_MOST_STEPS = 40  # of which Newton needs five or so. Halving a bracket so often leaves 10⁻¹² of it.
_ROOT_2, _ROOT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)


@inner
def _curve(scale: Array, z: float) -> tuple[float, float]:
    """The output with no limits, and its slope in z."""
    w = scale[codes.SIGN] * z
    g, slope = w, 1.0
    if scale[codes.KIND] == codes.LOG:
        g = slope = math.exp(w)
    elif scale[codes.KIND] == codes.POWER:
        slope = max(w, 0.0) ** (1 / scale[codes.EXPONENT] - 1)
        g = slope * max(w, 0.0)
        slope /= scale[codes.EXPONENT]
    elif scale[codes.KIND] == codes.LOGIT:
        g = 1 / (1 + math.exp(-w))
        slope = g * (1 - g)
    return scale[codes.ORIGIN] + scale[codes.SPAN] * g, scale[codes.SPAN] * scale[codes.SIGN] * slope


@inner
def inverse(scale: Array, z: float) -> tuple[float, float]:
    """The output, and its slope in z."""
    if z <= scale[codes.Z_LOWER]:
        return scale[codes.LOWER], 0.0
    if z >= scale[codes.Z_UPPER]:
        return scale[codes.UPPER], 0.0
    return _curve(scale, z)


@inner
def _add(sums: Array, weight: float, gap: float, u: float) -> None:
    """Add to the moments of y − y₀, and to their products with u and u² − 1. Those give their derivatives."""
    for k, hermite in enumerate((1.0, u, u * u - 1)):
        sums[k] += weight * gap * hermite
        sums[3 + k] += weight * gap * gap * hermite


@inner
def _add_tail(sums: Array, gap: float, u: float, side: float) -> float:
    """The same for all of the normal beyond u, where the output is constant. Returns the tail's probability."""
    mass, density = math.erfc(side * u / _ROOT_2) / 2, side * math.exp(-u * u / 2) / _ROOT_2PI
    if mass > 0:
        for k, hermite in enumerate((mass, density, u * density)):
            sums[k] += gap * hermite
            sums[3 + k] += gap * gap * hermite
    return mass


@inner
def moments(scale: Array, mean: float, variance: float, typical: float, centre: Array, spread: Array) -> None:
    """Fill in the output's mean and its variance, for a normal z.

    Each is followed by its derivatives in z's mean, in z's variance, and in the `typical` z, which is the mean of
    all the posterior's draws.
    """
    for k in range(4):
        centre[k] = spread[k] = 0.0
    sd, sign = math.sqrt(variance), scale[codes.SIGN]
    cap = sign * max(scale[codes.CEILING], sign * typical + _HEADROOM)
    low = max(scale[codes.Z_LOWER], cap) if sign < 0 else scale[codes.Z_LOWER]
    high = min(scale[codes.Z_UPPER], cap) if sign > 0 else scale[codes.Z_UPPER]
    extent = sd * (_SDS + 2 * sd) if scale[codes.KIND] == codes.LOG else sd * _SDS
    is_inside = low < mean - extent and mean + extent < high
    if math.isnan(mean + variance):
        centre[0] = spread[0] = np.nan
    elif is_inside and scale[codes.KIND] == codes.LOG:
        size = scale[codes.SPAN] * math.exp(sign * mean + variance / 2)
        square = math.expm1(variance) * size**2
        centre[0], centre[1], centre[2] = scale[codes.ORIGIN] + size, sign * size, size / 2
        spread[0], spread[1], spread[2] = square, 2 * sign * square, 2 * square + size**2
    elif (is_inside and scale[codes.KIND] == codes.IDENTITY) or sd < 1e-7 * max(abs(mean), 1e-100):
        centre[0], centre[1] = inverse(scale, mean if is_inside else min(max(mean, low), high))
        spread[0], spread[2] = centre[1] ** 2 * variance, centre[1] ** 2
    else:
        _by_quadrature(scale, mean, sd, (low, high), extent / sd, centre, spread)
        if sign * cap <= scale[codes.CEILING]:  # the cap is the fixed one
            centre[3] = spread[3] = 0.0


@inner
def _by_quadrature(
    scale: Array,
    mean: float,
    sd: float,
    ends: tuple[float, float],
    extent: float,
    centre: Array,
    spread: Array,
) -> None:
    """Gauss's rule on each side of where the curve bends most, and the two tails in closed form."""
    low, high = ends
    middle, sums = inverse(scale, min(max(mean, low), high))[0], np.zeros(6)
    start, stop = max((low - mean) / sd, -extent), min((high - mean) / sd, extent)
    bend = -mean / sd if scale[codes.KIND] == codes.LOGIT and sd > 1 else 0.0
    bend = min(max(bend, start), stop)
    for a, b in ((start, bend), (bend, stop)):
        for k in range(len(_NODES) if b > a else 0):
            u = (a + b) / 2 + (b - a) / 2 * _NODES[k]
            weight = (b - a) / 2 * _WEIGHTS[k] * math.exp(-u * u / 2) / _ROOT_2PI
            _add(sums, weight, _curve(scale, mean + sd * u)[0] - middle, u)
    by_cap = by_cap_squared = 0.0
    for end, side in ((low, -1.0), (high, 1.0)):
        value, slope = inverse(scale, end)
        if math.isfinite(end):
            mass = _add_tail(sums, value - middle, (end - mean) / sd, side)
            by_cap += mass * slope
            by_cap_squared += 2 * (value - middle) * mass * slope
    firsts = (sums[0], sums[1] / sd, sums[2] / (2 * sd * sd), by_cap)
    seconds = (sums[3], sums[4] / sd, sums[5] / (2 * sd * sd), by_cap_squared)
    centre[0] = min(max(middle + firsts[0], scale[codes.LOWER]), scale[codes.UPPER])
    spread[0] = max(seconds[0] - firsts[0] ** 2, 0.0)
    for k in range(1, 4):
        centre[k] = firsts[k]
        spread[k] = seconds[k] - 2 * firsts[0] * firsts[k]


@entry
def all_shifted(scale: Array, mean: Array, variance: Array, noise: Array, typical: Array) -> Array:
    """`Scale.shifted` for N values.

    It is Newton's method inside a bracket, from the answer for a logarithm.
    """
    out, centre, spread = mean.copy(), np.empty(4), np.empty(4)
    for i in range(len(mean)):
        moments(scale, mean[i], variance[i] + noise[i], typical[i], centre, spread)
        wanted, reach = centre[0], noise[i] / 2 + _SDS * math.sqrt(noise[i])
        low, high = mean[i] - reach, mean[i] + reach
        out[i] += scale[codes.SIGN] * noise[i] / 2 if scale[codes.KIND] == codes.LOG else 0.0
        for _ in range(_MOST_STEPS):
            moments(scale, out[i], variance[i], typical[i], centre, spread)
            if not abs(centre[0] - wanted) > 1e-10 * reach * centre[1]:
                break
            low, high = (low, out[i]) if centre[0] > wanted else (out[i], high)
            step = out[i] + (wanted - centre[0]) / max(centre[1], 1e-300)
            out[i] = step if low < step < high else (low + high) / 2
    return out


@entry
def all_moments(scale: Array, mean: Array, variance: Array, typical: Array) -> Array:
    """The means and variances (2, N) of N values of one scale."""
    out, centre, spread = np.empty((2, len(mean))), np.empty(4), np.empty(4)
    for i in range(len(mean)):
        moments(scale, mean[i], variance[i], typical[i], centre, spread)
        out[0, i], out[1, i] = centre[0], spread[0]
    return out

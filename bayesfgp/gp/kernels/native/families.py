"""Correlation families k(h) of the scaled distance h, with their derivatives.

A factor is held as `poly · exp(-decay)`, so that a product over inputs needs one exponential.
The usual families work on 16 values at once (the lanes of `support/native/simd.py`), and the others on one at a time.
"""

import math

from bayesfgp.gp.kernels.native import codes
from bayesfgp.support.arrays import Array
from bayesfgp.support.native import simd
from bayesfgp.support.native.jit import bare, hot, inner
from bayesfgp.support.native.simd import WIDTH, Lanes

_ROOT3, _ROOT5 = math.sqrt(3), math.sqrt(5)
_TINY = 1e-300  # a distance that counts as zero, since 1/h would soon overflow


@inner
def _digamma(x: float) -> float:
    """ψ(x), by ψ(x) = ψ(x + 1) − 1/x and the asymptotic series."""
    shift = 0.0
    while x < 16:
        shift -= 1 / x
        x += 1
    s = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@inner
def _matern(h: float, nu: float) -> tuple[float, float, float]:
    """log k, (∂ log k/∂h)/h and ∂ log k/∂ν for any smoothness ν.

    k(h) = E exp(−νh²/2g) with g ~ Gamma(ν). The trapezoid rule in log g converges geometrically,
    and gives the derivative in ν, which no Bessel routine has.
    """
    c = 0.5 * nu * h * h
    if c < 1e-60:
        return 0.0, 0.0, 0.0
    curvature = math.sqrt(nu * nu + 4 * c)
    peak = 0.5 * (nu + curvature)
    mass, inverse, logs = 1.0, 1 / peak, 0.0
    for direction in (-0.5, 0.5):
        step = direction / math.sqrt(curvature + 3)
        ratio, g, s, term = math.exp(step), peak, 0.0, 1.0
        while term > 1e-17 or term > 1e-17 * inverse * g:
            g *= ratio
            s += step
            term = math.exp(nu * s - (g - peak) - c * (1 / g - 1 / peak))
            mass += term
            inverse += term / g
            logs += term * s
    log_k = math.log(mass * step) + nu * math.log(peak) - peak - c / peak - math.lgamma(nu)
    by_nu = math.log(peak) + logs / mass - _digamma(nu) - 0.5 * h * h * inverse / mass
    return log_k, -nu * inverse / mass, by_nu


@hot
def _polynomial(family: int, h: float) -> tuple[float, float]:
    """k and k′/h for the families with no exponential."""
    if family == codes.CHORD:  # the inner product of two unit vectors h apart
        return 1 - 0.5 * h * h, -1.0
    if h >= 1:
        return 0.0, 0.0
    if family == codes.CUBIC:
        if h <= 0.5:
            return 1 - 6 * h * h * (1 - h), 18 * h - 12
        return 2 * (1 - h) ** 3, -6 * (1 - h) ** 2 / h
    sine = math.sin(math.pi * h)  # Bohman
    slope = -math.pi * (1 - h) * sine / h if h > 0 else 0.0
    return (1 - h) * math.cos(math.pi * h) + sine / math.pi, slope


@hot
def _rare(family: int, shape: float, h: float) -> tuple[float, float, float, float]:
    """poly, decay, (∂ log k/∂h)/h and ∂ log k/∂shape. `shape` is logit(power/2) or log ν.

    Once inlined, it costs a caller only the results that it uses.
    """
    if family == codes.POWER:
        power = 2 / (1 + math.exp(-shape))
        if h == 0:
            return 1.0, 0.0, 0.0, 0.0
        log = math.log(h)
        decay = math.exp(power * log)
        return 1.0, decay, -power * decay / h / h, -decay * log * power * (1 - power / 2)
    if family == codes.MATERN:
        log_k, slope, by_nu = _matern(h, math.exp(shape))
        return 1.0, -log_k, slope, by_nu * math.exp(shape)
    k, slope = _polynomial(family, h)
    return k, 0.0, slope / k if k != 0 else 0.0, 0.0


@hot
def times_usual(family: int, h: Lanes, poly: Lanes, decay: Lanes) -> tuple[Lanes, Lanes]:
    """The poly and decay of some correlations times k(h)."""
    if family == codes.MATERN52:
        return poly * (1 + h * (_ROOT5 + h * (5 / 3))), decay + _ROOT5 * h
    if family == codes.GAUSSIAN:
        return poly, decay + 0.5 * h * h
    if family == codes.MATERN32:
        return poly * (1 + _ROOT3 * h), decay + _ROOT3 * h
    return poly, decay + h


@hot
def usual_slope(family: int, h: Lanes) -> Lanes:
    """(∂ log k/∂h)/h. It is taken to be zero at the corner of Matérn 1/2."""
    if family == codes.MATERN52:
        a = _ROOT5 * h
        return -5 * (1 + a) / (3 + a * (3 + a))
    if family == codes.GAUSSIAN:
        return simd.filled(-1)
    if family == codes.MATERN32:
        return -3 / (1 + _ROOT3 * h)
    return simd.zero_where_less(-1 / h, h, _TINY)


@bare
def multiply(family: int, shape: float, h: Array, poly: Array, decay: Array, count: int) -> None:
    """Multiply the first `count` correlations, which are a whole number of lanes, by k(h)."""
    if family <= codes.LAST_USUAL:
        for at in range(0, count, WIDTH):
            own = times_usual(family, simd.load(h, at), simd.load(poly, at), simd.load(decay, at))
            simd.store(poly, at, own[0])
            simd.store(decay, at, own[1])
        return
    for at in range(count):
        own_poly, own_decay, _, _ = _rare(family, shape, h[at])
        poly[at] *= own_poly
        decay[at] += own_decay


@bare
def slopes(family: int, shape: float, h: Array, weight: Array, count: int) -> float:
    """Replace h by weight · ∂ log k/∂(−h²/2), and return Σ weight · ∂ log k/∂shape."""
    total = 0.0
    if family <= codes.LAST_USUAL:
        for at in range(0, count, WIDTH):
            simd.store(h, at, -1 * simd.load(weight, at) * usual_slope(family, simd.load(h, at)))
        return total
    for at in range(count):
        _, _, slope, by_shape = _rare(family, shape, h[at])
        h[at] = -weight[at] * slope
        total += weight[at] * by_shape
    return total

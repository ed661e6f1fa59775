"""Correlation families k(h) of the scaled distance h, with their derivatives.

A factor is held as `poly · exp(-decay)`, so that a product over inputs needs one exponential.
Each family has its own loop, because a branch inside a loop stops it from vectorising.
"""

import math

import numpy as np

from bayesfgp.kernels.native.codes import (
    CHORD,
    CUBIC,
    GAUSSIAN,
    MATERN,
    MATERN12,
    MATERN32,
    MATERN52,
    POWER,
)
from bayesfgp.native.jit import inner
from bayesfgp.support.arrays import Array

_ROOT3, _ROOT5 = math.sqrt(3), math.sqrt(5)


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


@inner
def _polynomial(family: int, h: float) -> tuple[float, float]:
    """k and k′/h for the families with no exponential."""
    if family == CHORD:  # the inner product of two unit vectors h apart
        return 1 - 0.5 * h * h, -1.0
    if h >= 1:
        return 0.0, 0.0
    if family == CUBIC:
        if h <= 0.5:
            return 1 - 6 * h * h * (1 - h), 18 * h - 12
        return 2 * (1 - h) ** 3, -6 * (1 - h) ** 2 / h
    sine = math.sin(math.pi * h)  # Bohman
    slope = -math.pi * (1 - h) * sine / h if h > 0 else 0.0
    return (1 - h) * math.cos(math.pi * h) + sine / math.pi, slope


@inner
def multiply(family: int, shape: float, h: Array, poly: Array, decay: Array, count: int) -> None:
    """Multiply the first `count` correlations by k(h). `shape` is logit(power/2) or log ν."""
    if family == GAUSSIAN:
        for j in range(count):
            decay[j] += 0.5 * h[j] * h[j]
    elif family == MATERN52:
        for j in range(count):
            a = _ROOT5 * h[j]
            poly[j] *= 1 + a + a * a * (1 / 3)
            decay[j] += a
    elif family == MATERN32:
        for j in range(count):
            poly[j] *= 1 + _ROOT3 * h[j]
            decay[j] += _ROOT3 * h[j]
    elif family == MATERN12:
        for j in range(count):
            decay[j] += h[j]
    elif family == POWER:
        power = 2 / (1 + math.exp(-shape))
        for j in range(count):
            decay[j] += h[j] ** power
    elif family == MATERN:
        for j in range(count):
            decay[j] -= _matern(h[j], math.exp(shape))[0]
    else:
        for j in range(count):
            poly[j] *= _polynomial(family, h[j])[0]


@inner
def slopes(family: int, shape: float, h: Array, weight: Array, count: int) -> float:
    """Replace h by weight · (∂ log k/∂h)/h, and return Σ weight · ∂ log k/∂shape."""
    by_shape = 0.0
    if family == GAUSSIAN:
        for j in range(count):
            h[j] = -weight[j]
    elif family == MATERN52:
        for j in range(count):
            a = _ROOT5 * h[j]
            h[j] = -5 * weight[j] * (1 + a) / (3 + 3 * a + a * a)
    elif family == MATERN32:
        for j in range(count):
            h[j] = -3 * weight[j] / (1 + _ROOT3 * h[j])
    elif family == MATERN12:
        for j in range(count):
            h[j] = -weight[j] / h[j] if h[j] > 0 else 0.0
    elif family == POWER:
        power = 2 / (1 + math.exp(-shape))
        for j in range(count):
            if h[j] > 0:
                term = weight[j] * h[j] ** power
                by_shape -= term * np.log(h[j]) * power * (1 - power / 2)
                h[j] = -power * term / (h[j] * h[j])
    elif family == MATERN:
        nu = math.exp(shape)
        for j in range(count):
            _, slope, by_nu = _matern(h[j], nu)
            by_shape += weight[j] * by_nu * nu
            h[j] = weight[j] * slope
    else:
        for j in range(count):
            k, slope = _polynomial(family, h[j])
            h[j] = weight[j] * slope / k if k != 0 else 0.0
    return by_shape

"""Every input becomes features z, and its factor is k(‖z − z′‖). This is that map and its adjoint.

number   z = warp(u)/ℓ
levels   z = e_a exp(−offset_a)/ℓ; with a Gaussian k, exchangeable (no offsets) or McMillan's
sphere   z = (the unit vector of level a)/√(1 + ℓ²); with the chord k, any correlation among levels
curve    z = Cᵀ(w ∘ coefficients)/ℓ, where CCᵀ is the Gram matrix of the splines
fidelity z = the product of the ρ from the product's own level up to the point's, or 0 below it. The factor is z z′,
         and its gradient is taken in log z. So too for a switch.
switch   z = 1 on one side of c₀ + Σ (c_k v_k + c′_k v_k²) = 0, where v = u − ½, and 0 on the other
circle   z = (cos 2πu/p, sin 2πu/p) p/2πℓ, for the encoded period p
"""

import math

import numpy as np

from bayesfgp.gp.kernels.native.codes import (
    CIRCLE,
    COLUMN,
    CONSTANTS,
    EXTRA,
    FEATURE,
    FEATURES,
    FIDELITY,
    KIND,
    LENGTH,
    LEVELS,
    NUMBER,
    RHO_UNIT,
    SPHERE,
    SWITCH,
)
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import inner


@inner
def _warp(u: float, c: float, whole: float, margin: float) -> tuple[float, float, float, float]:
    """w = expm1(cu)/whole, where whole = expm1(c), with ∂w/∂c, ∂w/∂u and ∂²w/∂u∂c.

    Beyond a `margin` around [0, 1] it goes straight on. The formula would level off on one side, where the bands
    would stop growing.
    """
    inside = min(max(u, -margin), 1 + margin)
    if abs(c) < 1e-7:  # the series, where the quotient is 0/0
        by_c, slope, slope_by_c = 0.5 * inside * (inside - 1), 1 + c * (inside - 0.5), inside - 0.5
        w = inside + c * by_c
    else:
        part = math.expm1(c * inside)
        w, slope = part / whole, c * (part + 1) / whole
        by_c = (inside * (part + 1) - w * (whole + 1)) / whole
        slope_by_c = slope * (1 / c + inside - 1 - 1 / whole)
    return w + slope * (u - inside), by_c + slope_by_c * (u - inside), slope, slope_by_c


@inner
def number_feature(
    row: IntArray, constants: Array, theta: Array, u: float
) -> tuple[float, float, float, float]:
    """z, ∂z/∂c, ∂z/∂u and ∂²z/∂u∂c for the number in this row of the table."""
    c, scale = theta[row[EXTRA]] if row[EXTRA] >= 0 else 0.0, math.exp(-theta[row[LENGTH]])
    w, by_c, slope, slope_by_c = _warp(u, c, math.expm1(c), constants[row[CONSTANTS]])
    return scale * w, scale * by_c, scale * slope, scale * slope_by_c


@inner
def feature_count(table: IntArray) -> int:
    return table[-1, FEATURE] + table[-1, FEATURES]


@inner
def _level(code: float, size: int) -> int:
    """A level code as an index. Compiled code checks no bounds, so a damaged one must not leave the array."""
    return min(max(int(code), 0), size - 1)


@inner
def _unit_vector(theta: Array, start: int, level: int, out: Array) -> float:
    """Row `level` of the levels' Cholesky factor: (θ…, 1, 0…) over its norm, which is returned."""
    first, square = start + level * (level - 1) // 2, 1.0
    for b in range(level):
        square += theta[first + b] ** 2
    norm = math.sqrt(square)
    for b in range(len(out)):
        out[b] = (theta[first + b] if b < level else 1.0 if b == level else 0.0) / norm
    return norm


@inner
def curve_weights(theta: Array, start: int, constants: Array, first: int, out: Array) -> None:
    """The beta density at the splines' peaks, scaled to a mean of one."""
    size, top, total = len(out), -np.inf, 0.0
    for b in range(size):
        out[b], peak = 0.0, constants[first + b]
        if start >= 0:
            out[b] = math.expm1(theta[start]) * math.log(peak)
            out[b] += math.expm1(theta[start + 1]) * math.log1p(-peak)
        top = max(top, out[b])
    for b in range(size):
        out[b] = math.exp(out[b] - top)
        total += out[b]
    for b in range(size):
        out[b] *= size / total


@inner
def _is_open(switch: Array, x: Array) -> bool:
    """`switch` has the side ±1, the number of columns, c₀, and then c_k and c′_k for each column."""
    total = switch[2]
    for k in range(int(switch[1])):
        v = x[k] - 0.5
        total += v * (switch[3 + 2 * k] + v * switch[4 + 2 * k])
    return (total > 0) == (switch[0] > 0)


@inner
def _scale(kind: int, log_length: float) -> float:
    return 1 / math.sqrt(1 + math.exp(2 * log_length)) if kind == SPHERE else math.exp(-log_length)


@inner
def embed(table: IntArray, constants: Array, theta: Array, x: Array) -> Array:
    """The features, (features, points), of encoded points x."""
    n = len(x)
    z = np.zeros((feature_count(table), n))
    for k in range(len(table)):
        kind, column, first, size = table[k, KIND], table[k, COLUMN], table[k, FEATURE], table[k, FEATURES]
        extra, scale = table[k, EXTRA], _scale(kind, theta[table[k, LENGTH]])
        if kind == NUMBER:
            c = theta[extra] if extra >= 0 else 0.0
            whole, margin = math.expm1(c), constants[table[k, CONSTANTS]]
            for i in range(n):
                z[first, i] = scale * _warp(x[i, column], c, whole, margin)[0]
        elif kind == SWITCH:
            for i in range(n):
                z[first, i] = _is_open(constants[table[k, CONSTANTS] :], x[i])
        elif kind == CIRCLE:
            radius = constants[table[k, CONSTANTS]] / (2 * math.pi)
            for i in range(n):
                z[first, i] = scale * radius * math.cos(x[i, column] / radius)
                z[first + 1, i] = scale * radius * math.sin(x[i, column] / radius)
        elif kind == FIDELITY:
            own, levels = int(constants[table[k, CONSTANTS]]), int(constants[table[k, CONSTANTS] + 1])
            for i in range(n):
                level = _level(x[i, column], levels)
                z[first, i] = level >= own
                for step in range(own, level):
                    z[first, i] *= 1 + RHO_UNIT * math.sinh(theta[extra + step])
        elif kind == LEVELS:
            for i in range(n):
                level = _level(x[i, column], size)
                z[first + level, i] = scale * (math.exp(-theta[extra + level]) if extra >= 0 else 1.0)
        elif kind == SPHERE:
            unit = np.empty(size)
            for i in range(n):
                _unit_vector(theta, extra, _level(x[i, column], size), unit)
                for b in range(size):
                    z[first + b, i] = scale * unit[b]
        else:
            weights, root = np.empty(size), table[k, CONSTANTS] + size
            curve_weights(theta, extra, constants, table[k, CONSTANTS], weights)
            for a in range(size):
                for b in range(a + 1):
                    for i in range(n):
                        z[first + b, i] += (
                            scale * constants[root + a * size + b] * weights[a] * x[i, column + a]
                        )
    return z


@inner
def embed_adjoint(
    table: IntArray,
    constants: Array,
    theta: Array,
    x: Array,
    z: Array,
    by_z: Array,
    by_theta: Array,
    by_x: Array,
) -> None:
    """Add to the gradients in θ and x what follows from a gradient in the features."""
    n = len(x)
    for k in range(len(table)):
        kind, column, first, size = table[k, KIND], table[k, COLUMN], table[k, FEATURE], table[k, FEATURES]
        extra, scale = table[k, EXTRA], _scale(kind, theta[table[k, LENGTH]])
        if kind == SWITCH:
            continue
        if kind == FIDELITY:
            own, levels = int(constants[table[k, CONSTANTS]]), int(constants[table[k, CONSTANTS] + 1])
            for i in range(n):
                if z[first, i] != 0:
                    for step in range(own, _level(x[i, column], levels)):
                        rho = 1 + RHO_UNIT * math.sinh(theta[extra + step])
                        by_theta[extra + step] += (
                            by_z[first, i] * RHO_UNIT * math.cosh(theta[extra + step]) / rho
                        )
            continue
        stretch = 0.0
        for b in range(first, first + size):
            for i in range(n):
                stretch += by_z[b, i] * z[b, i]
        by_theta[table[k, LENGTH]] -= stretch * (1 - scale * scale if kind == SPHERE else 1.0)
        if kind == NUMBER:
            c = theta[extra] if extra >= 0 else 0.0
            whole, margin = math.expm1(c), constants[table[k, CONSTANTS]]
            for i in range(n):
                _, by_c, by_u, _ = _warp(x[i, column], c, whole, margin)
                by_x[i, column] += by_z[first, i] * scale * by_u
                if extra >= 0:
                    by_theta[extra] += by_z[first, i] * scale * by_c
        elif kind == CIRCLE:
            radius = constants[table[k, CONSTANTS]] / (2 * math.pi)
            for i in range(n):
                by_x[i, column] += (
                    by_z[first + 1, i] * z[first, i] - by_z[first, i] * z[first + 1, i]
                ) / radius
        elif kind == LEVELS:
            if extra >= 0:
                for i in range(n):
                    level = _level(x[i, column], size)
                    by_theta[extra + level] -= by_z[first + level, i] * z[first + level, i]
        elif kind == SPHERE:
            unit = np.empty(size)
            for i in range(n):
                level, along = _level(x[i, column], size), 0.0
                norm = _unit_vector(theta, extra, level, unit)
                for b in range(size):
                    along += by_z[first + b, i] * unit[b]
                for b in range(level):
                    across = by_z[first + b, i] - along * unit[b]
                    by_theta[extra + level * (level - 1) // 2 + b] += scale * across / norm
        else:
            weights, root = np.empty(size), table[k, CONSTANTS] + size
            curve_weights(theta, extra, constants, table[k, CONSTANTS], weights)
            for a in range(size):
                by_log = -stretch * weights[a] / size  # through the scaling to a mean of one
                for b in range(a + 1):
                    for i in range(n):
                        term = by_z[first + b, i] * scale * constants[root + a * size + b] * weights[a]
                        by_x[i, column + a] += term
                        by_log += term * x[i, column + a]
                if extra >= 0:
                    peak = constants[table[k, CONSTANTS] + a]
                    by_theta[extra] += by_log * math.exp(theta[extra]) * math.log(peak)
                    by_theta[extra + 1] += by_log * math.exp(theta[extra + 1]) * math.log1p(-peak)

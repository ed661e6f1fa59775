"""Quantiles of Student-t mixtures, by Newton's method inside a bracket.

A prediction can need 10⁹ values of the t distribution function. They come from a cubic Hermite
table of the upper tail over u = z/(2 + z), which is good to about 10⁻¹².
"""

from functools import lru_cache

import numpy as np
from scipy import special

from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native.jit import entry, inner
from bayesfgp.support.student import t_log_density

# A cubic's error falls as the fourth power of this, to the 10⁻¹² above, in a table of 32 kB.
_INTERVALS = 2048


@lru_cache(maxsize=256)
def _table(dof: float) -> Array:
    """The tail probability at each node, and its slope per interval."""
    u = np.minimum(np.linspace(0, 1, _INTERVALS + 1), 1 - 1e-12)
    z, dof = 2 * u / (1 - u), min(dof, 1e12)
    slope = -np.exp(t_log_density(z, np.array(dof))) * 2 / (1 - u) ** 2 / _INTERVALS
    return np.column_stack([special.stdtr(dof, -z), slope])


@inner
def _t(z: float, tables: Array, k: int) -> tuple[float, float]:
    """The distribution function and density."""
    shrink = 1 / (2 + min(abs(z), 1e14))
    position = (1 - 2 * shrink) * _INTERVALS
    i = min(int(position), _INTERVALS - 1)
    t, low, high = position - i, tables[k, i, 0], tables[k, i + 1, 0]
    left, right = tables[k, i, 1], tables[k, i + 1, 1]
    a, b = 3 * (high - low) - 2 * left - right, 2 * (low - high) + left + right
    tail = low + t * (left + t * (a + t * b))
    density = -(left + t * (2 * a + 3 * t * b)) * _INTERVALS * 2 * shrink * shrink
    return (1 - tail if z > 0 else tail), density


@inner
def _quantile(p: float, guess: float, loc: Array, scale: Array, tables: Array, kind: IntArray) -> float:
    centre, spread, weight = 0.0, 0.0, 1 / len(loc)
    for s in range(len(loc)):
        centre += weight * (loc[s] - loc[0])
    for s in range(len(loc)):
        spread += weight * (scale[s] ** 2 + (loc[s] - loc[0] - centre) ** 2)
    if not spread > 0:
        return loc[0] + spread  # a constant, or NaN
    spread = np.sqrt(spread)
    value, low, high = centre + guess * spread, -np.inf, np.inf
    for _ in range(200):
        total, density = -p, 0.0
        for s in range(len(loc)):
            inverse = 1 / max(scale[s], 1e-14 * spread)
            mass, height = _t((value - (loc[s] - loc[0])) * inverse, tables, kind[s])
            total += weight * mass
            density += weight * height * inverse
        low, high = (low, value) if total > 0 else (value, high)
        longest = spread + abs(value - centre)
        step = min(max(-total / max(density, 1e-300), -longest), longest)
        # Newton's error after this step is about the square of the relative one now.
        if abs(total) < 1e-5 * min(p, 1 - p) and abs(step) < 1e-4 * spread:
            return loc[0] + (value + step)
        if high - low < 1e-12 * spread:
            break
        value = value + step if low < value + step < high else (low + high) / 2
    return loc[0] + value


@entry
def _solve(levels: Array, guesses: Array, loc: Array, scale: Array, tables: Array, kinds: IntArray) -> Array:
    out = np.empty((len(levels), loc.shape[0], loc.shape[1]))
    for i in range(loc.shape[0]):
        for j in range(loc.shape[1]):
            a, b = min(i, levels.shape[1] - 1), min(j, levels.shape[2] - 1)
            for k in range(len(levels)):
                level, guess = levels[k, a, b], guesses[k, a, b]
                out[k, i, j] = _quantile(level, guess, loc[i, j], scale[i, j], tables, kinds[j])
    return out


def mixture_quantiles(loc: Array, scale: Array, dof: Array, levels: Array) -> Array:
    """Quantiles (K, N, m) of the mixtures that `Mixture` describes. `levels` is (K,) or (K, N, m)."""
    distinct, kinds = np.unique(dof.T, return_inverse=True)
    tables = np.array([_table(float(value)) for value in distinct])
    levels = np.array(levels[:, None, None] if levels.ndim == 1 else levels, order="C")
    arrays = (loc.transpose(1, 2, 0), scale.transpose(1, 2, 0), tables, kinds.reshape(dof.T.shape))
    return _solve(levels, special.ndtri(levels), *map(np.ascontiguousarray, arrays))

"""The chance of one measurement, when what it measures is normal with the mean m and the variance v.

    Z = ∫ p(y | f) N(f; m, v) df

Each function gives log Z, its slope in m, and minus its curvature in m. For a count, f is the logarithm of its mean.
`side` is 0 for a value that was read, −1 for one known to be below y, and 1 for one known to be above.
"""

import math

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import entry, inner

NORMAL, STUDENT_T, POISSON, NEGATIVE_BINOMIAL = range(4)
DOF = 4.0  # of Student's t: the fewest whole degrees of freedom that leave a variance with room to spare
# Student's t is a normal whose precision λ is gamma. The trapezoid rule in log λ errs by 10⁻⁵ with this step.
_STEP, _HIGHEST, _MARGIN = 0.5, 2.5, 7.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_DROP = 30.0  # in the logarithm, beyond which a count's integrand is left out
# v times the likelihood's curvature, below which the likelihood is a parabola across the normal.
_NARROW = 1e-4
_MOST_TERMS = 20_000  # of a continued fraction, which needs a few thousand for a count of 10⁹
# The share of a count's variance that is in excess, below which the usual form of its lower tail loses digits.
_NEARLY_POISSON = 0.01
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2

Tilted = tuple[float, float, float]


@inner
def _normal(side: int, gap: float, variance: float) -> Tilted:
    """`gap` is y − m."""
    if side == 0:
        return -(gap * gap / variance + math.log(variance)) / 2 - _LOG_ROOT_2PI, gap / variance, 1 / variance
    sd = math.sqrt(variance)
    z = -side * gap / sd
    if z > -30:
        value = math.log(math.erfc(-z / math.sqrt(2)) / 2)
        hazard = math.exp(-z * z / 2 - _LOG_ROOT_2PI - value)
        excess = hazard + z
    else:  # Laplace's continued fraction
        excess = 1 / (-z + 2 / (-z + 3 / (-z + 4 / -z)))
        hazard = excess - z
        value = -z * z / 2 - _LOG_ROOT_2PI - math.log(hazard)
    return value, side * hazard / sd, hazard * excess / variance


@inner
def _student_t(side: int, gap: float, scale: float, v: float) -> Tilted:
    lowest = -math.log1p(min((gap / scale) ** 2, 1e200)) - _MARGIN
    log_precision, precision = _HIGHEST, math.exp(_HIGHEST)
    top, total, first, second = -np.inf, 0.0, 0.0, 0.0
    while log_precision > lowest:
        value, slope, curvature = _normal(side, gap, v + scale * scale / precision)
        value += DOF / 2 * (log_precision - precision)
        if value > top:
            shrink = math.exp(top - value)
            top, total, first, second = value, total * shrink, first * shrink, second * shrink
        weight = math.exp(value - top)
        total, first, second = (
            total + weight,
            first + weight * slope,
            second + weight * (curvature - slope**2),
        )
        log_precision, precision = log_precision - _STEP, precision * math.exp(-_STEP)
    constant = math.log(_STEP) + DOF / 2 * math.log(DOF / 2) - math.lgamma(DOF / 2)
    return top + math.log(total) + constant, first / total, second / total + (first / total) ** 2


@inner
def _count_constant(k: float, excess: float) -> float:
    """log Γ(k + r) / (Γ(r) rᵏ k!), where the count's variance is μ + `excess` μ², and r = 1 / `excess`."""
    if excess > 1e-4:
        ratio = math.lgamma(k + 1 / excess) - math.lgamma(1 / excess) + k * math.log(excess)
    elif excess > 0:  # Stirling's series, since the two logarithms would cancel
        ratio = (1 / excess + k - 0.5) * math.log1p(k * excess) - k - k * excess**2 / (12 + 12 * k * excess)
    else:
        ratio = 0.0
    return ratio - math.lgamma(k + 1)


@inner
def _hypergeometric(a: float, c: float, z: float) -> float:
    """₂F₁(a, 1; c; z), by Gauss's continued fraction in Lentz's form. Its series would take a term for every count."""
    below, above = 1 / (1 - a / c * z), 1.0
    value = below
    for m in range(1, _MOST_TERMS):
        change = 1.0
        for top, bottom in ((m * (c - a + m - 1), c + 2 * m - 2), ((a + m) * (c + m - 1), c + 2 * m - 1)):
            term = -top / bottom * z / (bottom + 1)
            below, above = 1 / (1 + term * below), 1 + term / above
            change *= below * above
        value *= change
        if not abs(change - 1) > 1e-15:
            break
    return value


@inner
def _log_chance(side: int, k: float, excess: float, constant: float, f: float) -> float:
    """That of the count k; or, with a `side`, that of k or less, or of more than k."""
    mean = math.exp(min(f, 300.0))
    value = constant + k * f - ((k + 1 / excess) * math.log1p(mean * excess) if excess > 0 else mean)
    if side == 0:
        return value
    # The tail that lacks the bulk is an incomplete beta function, and the other is its complement.
    excess = max(excess, 1e-30)
    r, q, is_lower = 1 / excess, mean * excess / (1 + mean * excess), mean * (1 + excess) > k + 1
    if not is_lower:
        value += math.log(q * (k + r) / (k + 1) * _hypergeometric(k + r + 1, k + 2, q))
    elif q > _NEARLY_POISSON:
        value += math.log(q * (1 + k * excess) * _hypergeometric(k + r + 1, r + 1, 1 / (1 + mean * excess)))
    else:
        value += math.log(_hypergeometric(-k, 1 - k - r, 1 / q))
    return value if is_lower == (side < 0) else math.log1p(-min(math.exp(value), 1.0))


@inner
def _integrand(count: tuple[int, float, float, float], m: float, v: float, f: float) -> float:
    return _log_chance(count[0], count[1], count[2], count[3], f) - (f - m) ** 2 / (2 * v)


@inner
def _peak(count: tuple[int, float, float, float], m: float, v: float) -> tuple[float, float, float]:
    """Near the top of the integrand, which is concave: where, how high, and about how wide."""
    at, step = m, math.sqrt(v)
    top = _integrand(count, m, v, at)
    for _ in range(200):
        left, right = _integrand(count, m, v, at - step), _integrand(count, m, v, at + step)
        if max(left, right) > top:
            at, top, step = at + step if right > left else at - step, max(left, right), 1.5 * step
        elif 2 * top - left - right > 1:
            step /= 3
        else:
            break
    return at, top, step


@inner
def _count(side: int, y: float, excess: float, m: float, v: float) -> Tilted:
    k = np.ceil(y) - 1 if side < 0 else np.floor(y)
    if k < 0:
        return -np.inf if side < 0 else 0.0, 0.0, 0.0
    count, h = (side, k, excess, _count_constant(k, excess)), 1e-3 / math.sqrt(1 + k)
    middle = _integrand(count, m, np.inf, m)
    below, above = _integrand(count, m, np.inf, m - h), _integrand(count, m, np.inf, m + h)
    slope, curvature = (above - below) / (2 * h), max(2 * middle - above - below, 0.0) / h**2
    if v * (1 + k + abs(slope) + curvature) < _NARROW:
        wider = 1 + v * curvature
        return middle + (v * slope**2 / wider - math.log(wider)) / 2, slope / wider, curvature / wider
    at, top, step = _peak(count, m, v)
    total = first = second = 0.0
    for way in (-1.0, 1.0):  # Gauss's rule on each side, as far as the integrand counts
        near, far = 0.0, way * step
        while _integrand(count, m, v, at + far) > top - _DROP:
            near, far = far, 2 * far
        for _ in range(3):
            between = (near + far) / 2
            near, far = (
                (between, far) if _integrand(count, m, v, at + between) > top - _DROP else (near, between)
            )
        for j in range(len(_NODES)):
            gap = far * (1 + _NODES[j]) / 2
            weight = abs(far) / 2 * _WEIGHTS[j] * math.exp(_integrand(count, m, v, at + gap) - top)
            total, first, second = total + weight, first + weight * gap, second + weight * gap * gap
    shift, variance = first / total, second / total - (first / total) ** 2
    value = top + math.log(total / math.sqrt(v)) - _LOG_ROOT_2PI
    return value, (at + shift - m) / v, max(v - variance, 0.0) / v**2


@inner
def tilted(family: int, side: int, y: float, sd: float, m: float, v: float) -> Tilted:
    """`sd` is the noise's; for a negative binomial, that of its mean from one count to the next, as a share."""
    if family == NORMAL:
        return _normal(side, y - m, v + sd * sd)
    if family == STUDENT_T:
        return _student_t(side, y - m, sd, v)
    return _count(side, y, sd * sd if family == NEGATIVE_BINOMIAL else 0.0, m, v)


@entry
def log_chances(rows: Array) -> Array:
    """log Z for each row of `tilted`'s arguments."""
    out = np.empty(len(rows))
    for i in range(len(rows)):
        row = rows[i]
        out[i] = tilted(int(row[0]), int(row[1]), row[2], row[3], row[4], row[5])[0]
    return out

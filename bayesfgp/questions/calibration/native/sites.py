"""Measurements that are not normal, by expectation propagation (Minka, 2001).

What they measure is jointly normal. Each measurement's likelihood is stood in for by a site, exp(ν f − τ f² / 2),
where f is measured from its prior mean. A site is chosen so that f has the same mean and variance as with the true
likelihood, given the cavity: f's distribution under all the other sites. That is exact if the values are independent.
Where the sites have settled, the gradient is that of a normal likelihood with the sites held fixed.
"""

import math

import numpy as np

from bayesfgp.questions.calibration.native.families import STUDENT_T, tilted
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.native import lapack
from bayesfgp.support.native.jit import inner

# The columns of the table of measurements. NOISE is the place in p of the log of a factor on the sd, or −1.
ROW, FAMILY, SIDE, NOISE = range(4)
# What is kept of each site. MEAN and VARIANCE are its cavity's.
TAU, NU, MEAN, VARIANCE = range(4)
_SETTLED = 1e-5  # the largest change in a sweep, in sds. The value errs by about its square.
_SWEEPS, _UNDAMPED, _DAMPING = 40, 4, 0.6
_PLAUSIBLE = 10.0  # sds from the prior, within which a Student-t measurement starts as a normal one
_STEP = 1e-4  # in log σ, for its derivative


@inner
def _log_mean(tau: float, nu: float, m: float, v: float) -> float:
    """The log of a site's mean over N(m, v)."""
    return m * (nu - tau * m / 2) + (v * (nu - tau * m) ** 2 / (1 + tau * v) - math.log1p(tau * v)) / 2


@inner
def _absorb(mean: Array, covariance: Array, column: Array, a: int, tau: float, nu: float) -> float:
    """Multiply the normal, of which the lower triangle is kept, by a site on row a. Returns the log of its mean."""
    m, v = mean[a], covariance[a, a]
    for b in range(len(mean)):
        column[b] = covariance[max(a, b), min(a, b)]
    lapack.add(mean, (nu - tau * m) / (1 + tau * v), column)
    for b in range(len(mean)):
        lapack.add(covariance[b, : b + 1], -tau / (1 + tau * v) * column[b], column)
    return _log_mean(tau, nu, m, v)


@inner
def _cavity(site: Array, m: float, v: float) -> bool:
    """Take the site out of f's distribution. False if what is left is no distribution."""
    rest = 1 - site[TAU] * max(v, 0.0)
    site[MEAN], site[VARIANCE] = (m - v * site[NU]) / rest, max(v, 0.0) / rest
    return rest > 0


@inner
def _settle(
    table: IntArray, y: Array, sd: Array, prior: Array, state: tuple[Array, Array, Array], is_clipped: bool
) -> float:
    """Sweep over the sites. Returns the log of their product's mean, or NaN if they do not settle.

    An outlier under Student's t has a negative τ, which can keep them from settling. If they are clipped, it has zero.
    """
    mean, covariance, sites = state
    column, total = np.empty(len(mean)), 0.0
    for i in range(len(y)):
        # Were the first outlier met before its neighbours, it would be believed and they would be doubted.
        a, gap = table[i, ROW], y[i] - prior[table[i, ROW]]
        is_near = gap**2 < _PLAUSIBLE**2 * (sites[i, VARIANCE] + sd[i] ** 2)
        if table[i, FAMILY] == STUDENT_T and table[i, SIDE] == 0 and is_near:
            sites[i, TAU], sites[i, NU] = 1 / sd[i] ** 2, gap / sd[i] ** 2
            total += _absorb(mean, covariance, column, a, sites[i, TAU], sites[i, NU])
    for sweep in range(_SWEEPS):
        largest, share = 0.0, 1.0 if sweep < _UNDAMPED else _DAMPING
        for i in range(len(y)):
            a, site = table[i, ROW], sites[i]
            if not _cavity(site, mean[a], covariance[a, a]):
                largest = np.inf
                continue
            m, v = site[MEAN], site[VARIANCE]
            _, slope, curvature = tilted(table[i, FAMILY], table[i, SIDE], y[i], sd[i], prior[a] + m, v)
            curvature = max(curvature, 0.0) if is_clipped else curvature
            narrowing = max(1 - v * curvature, 1e-12)
            tau, nu = curvature / narrowing - site[TAU], (slope + curvature * m) / narrowing - site[NU]
            now = max(covariance[a, a], 0.0)
            largest = max(largest, abs(tau) * now + abs(nu - tau * mean[a]) * math.sqrt(now))
            total += _absorb(mean, covariance, column, a, share * tau, share * nu)
            site[TAU], site[NU] = site[TAU] + share * tau, site[NU] + share * nu
        if largest < _SETTLED:
            return total
    return total if is_clipped else np.nan


@inner
def propagate(
    table: IntArray, y: Array, sd: Array, mean: Array, covariance: Array, by_p: Array
) -> tuple[float, Array, Array]:
    """The log likelihood; the sites; and for each row the posterior mean of f and the sum of its sites' τ.

    The prior `mean` is overwritten with the gradient in it, and the lower triangle of the `covariance` with minus the
    curvature in it. The gradient in the noise is added to `by_p`, unless that is empty.
    """
    size, total = len(mean), np.nan
    shift, posterior, sites = np.zeros(size), covariance, np.zeros((0, 4))
    for attempt in range(2):
        if np.isnan(total):
            shift, posterior, sites = np.zeros(size), lapack.copy(covariance), np.zeros((len(y), 4))
            for i in range(len(y)):
                sites[i, VARIANCE] = covariance[table[i, ROW], table[i, ROW]]
            total = _settle(table, y, sd, mean, (shift, posterior, sites), attempt > 0)
    rows, pull = np.zeros((size, 2)), np.zeros(size)
    for i in range(len(y)):
        a, family, side, site = table[i, ROW], table[i, FAMILY], table[i, SIDE], sites[i]
        _cavity(site, shift[a], posterior[a, a])
        total -= _log_mean(site[TAU], site[NU], site[MEAN], site[VARIANCE])
        site[MEAN] += mean[a]
        total += tilted(family, side, y[i], sd[i], site[MEAN], site[VARIANCE])[0]
        if len(by_p) and table[i, NOISE] >= 0:
            for way in (-1.0, 1.0):
                moved = tilted(family, side, y[i], sd[i] * math.exp(way * _STEP), site[MEAN], site[VARIANCE])
                by_p[table[i, NOISE]] += way * moved[0] / (2 * _STEP)
        pull[a] += site[NU] - site[TAU] * shift[a]
        rows[a, 1] += site[TAU]
    for a in range(size):
        rows[a, 0], mean[a] = mean[a] + shift[a], pull[a]
        for b in range(a + 1):
            covariance[a, b] = rows[a, 1] * ((a == b) - posterior[a, b] * rows[b, 1])
    return total, sites, rows

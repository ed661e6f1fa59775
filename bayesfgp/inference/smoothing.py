"""Local linear smoothing along the index, with the Epanechnikov kernel (Zhang 2007, section 4.2.2)."""

import numpy as np

from bayesfgp.support.arrays import Array

_NARROWER, _STEPS = 0.7, 10  # a bandwidth within 20% of the best has nearly its risk


def _local_polynomial(t: Array, bandwidth: float, degree: int, derivative: int) -> Array:
    """The matrix that takes values at t to a local polynomial's coefficient of (s − t)^derivative."""
    gaps = t[None, :] - t[:, None]
    # Each window is widened if need be, to hold enough points for its polynomial.
    nearest = np.sort(np.abs(gaps), axis=1)[:, min(degree + 1, len(t) - 1)]
    widths = np.maximum(bandwidth, 1.01 * nearest)[:, None]
    u = gaps / widths
    weights = np.maximum(1 - u * u, 0)
    moments = np.array([np.sum(weights * u**k, axis=1) for k in range(2 * degree + 1)]).T
    orders = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    rows = np.linalg.pinv(moments[:, orders])[:, derivative]
    return weights * sum(rows[:, k, None] * u**k for k in range(degree + 1)) / widths**derivative


def smoother(t: Array, bandwidth: float) -> Array:
    """S (m, m), such that S @ values is their local linear fit. With no bandwidth, they stay as they are."""
    return _local_polynomial(t, bandwidth, 1, 0) if bandwidth else np.eye(len(t))


def _blocked_quartics(u: Array, values: Array) -> tuple[float, float]:
    """The noise variance and the mean of m″m⁗, from quartics on the number of blocks that Mallows's Cp picks."""
    fits = []
    for count in range(1, max(min(len(u) // 20, 5), 1) + 1):
        squares = product = 0.0
        for block in np.array_split(np.arange(len(u)), count):
            quartic = np.polynomial.Polynomial.fit(u[block], values[block], 4)
            squares += np.sum((values[block] - quartic(u[block])) ** 2)
            product += np.sum(quartic.deriv(2)(u[block]) * quartic.deriv(4)(u[block]))
        fits.append((squares, squares / (len(u) - 5 * count), product / len(u), count))
    best = min(fits, key=lambda fit: fit[0] + 10 * fit[3] * fits[-1][1])
    return best[1], best[2]


def plug_in_bandwidth(t: Array, values: Array) -> float:
    """The direct plug-in bandwidth of Ruppert, Sheather and Wand (1995): h⁵ = 15 σ²/(m · mean of m″²).

    m″ comes from a local cubic, whose own bandwidth comes from blocked quartics.
    """
    span, m = float(np.ptp(t)), len(t)
    u = (t - t[0]) / span
    variance, product = _blocked_quartics(u, values)
    if not variance > 1e-24 * np.ptp(values) ** 2:
        return 0.0  # no noise to smooth away
    # Their constants are for the Gaussian kernel; a bandwidth of Epanechnikov's is (30√π)^(1/5) times as wide.
    constant = (3 / 8 if product < 0 else 15 / 16) / np.sqrt(np.pi)
    pilot = (30 * np.sqrt(np.pi)) ** 0.2 * (constant * variance / (max(abs(product), 1e-300) * m)) ** (1 / 7)
    curvature = 2 * _local_polynomial(u, min(pilot, 1.0), 3, 2) @ values
    roughness = np.mean(curvature[(u >= 0.05) & (u <= 0.95)] ** 2) if m > 20 else np.mean(curvature**2)
    return span * float(min((15 * variance / (m * max(roughness, 1e-300))) ** 0.2, 1.0))


def safe_bandwidth(t: Array, values: Array, errors: Array) -> float:
    """The plug-in bandwidth, or a narrower one if that has less risk. `errors` (k, m) is a root of their covariance Σ.

    The plug-in's quartics take quick waves for noise. Stein's estimate of the risk, |(I − S) values|² + 2 tr SΣ − tr Σ,
    does not.
    """
    bandwidths = plug_in_bandwidth(t, values) * np.r_[_NARROWER ** np.arange(_STEPS), 0]
    risks = []
    for matrix in (smoother(t, one) for one in bandwidths):
        risks.append(np.sum((values - matrix @ values) ** 2) + 2 * np.sum(errors @ matrix * errors))
    return float(bandwidths[np.argmin(risks)])


def smooth_rows(t: Array, rows: Array) -> Array:
    """Each row smoothed with a bandwidth of its own, for independent errors that its fourth differences measure."""
    sds = np.sqrt(np.mean(np.diff(rows, 4) ** 2, axis=1) / 70)  # 1 + 16 + 36 + 16 + 1
    pairs = zip(rows, sds, strict=True)
    return np.array([smoother(t, safe_bandwidth(t, row, sd * np.eye(len(t)))) @ row for row, sd in pairs])

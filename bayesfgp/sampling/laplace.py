"""Draws about a mode, for when NUTS would take too long."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bayesfgp.sampling.modes import Objective
from bayesfgp.support.arrays import Array

_STEP = 0.02
_PROBE = 1.7  # sds from the mode at which each side's width is matched


@dataclass(frozen=True, eq=False)
class Approximation:
    """A normal about `mode`: point = mode + root @ z. The log density is `peak` there."""

    mode: Array
    root: Array
    peak: float

    @property
    def log_mass(self) -> float:
        """The log of the density's integral near this mode, up to a constant."""
        return self.peak + float(np.linalg.slogdet(self.root)[1])


def approximate(objective: Objective, mode: Array, widest: Array) -> Approximation:
    """The Laplace approximation, from differences of the gradient. No direction is wider than `widest` allows."""
    (peak, centre), size = objective(mode), len(mode)
    columns = []
    for step in _STEP * np.eye(size):
        value, gradient = objective(mode + step)
        columns.append(centre - gradient if np.isfinite(value) else objective(mode - step)[1] - centre)
    curvature = np.reshape(columns, (size, size)) / _STEP * np.outer(widest, widest)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return Approximation(mode, widest[:, None] * vectors / np.sqrt(np.maximum(values, 1)), peak)


def _widths(objective: Objective, fit: Approximation, peak: float) -> Array:
    """For each side of each principal axis, the factor on its sd that matches the real fall of the density."""
    widths = np.ones((2, len(fit.mode)))
    for side, sign in enumerate((-1, 1)):
        for k, axis in enumerate(fit.root.T):
            for _ in range(3):
                fall = min(peak - objective(fit.mode + sign * _PROBE * widths[side, k] * axis)[0], 1e3)
                # Walls are steeper than a parabola, so a full correction would overshoot.
                widths[side, k] *= np.clip(_PROBE**2 / 2 / max(fall, 1e-3), 0.02, 4) ** 0.4
                if 0.5 < fall / (_PROBE**2 / 2) < 2:
                    break
    return widths


def laplace_draws(
    objective: Objective, fit: Approximation, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Draws (count, size), and the effective share of the importance weights that were used to mend them.

    A log length scale's posterior has a wall on one side and the prior's tail on the other, so each side of each
    axis gets its own width. Twice `count` proposals are then resampled. Their weights are tempered until half
    of them count, which removes the proposals that the data rule out and keeps the rest varied.
    """
    peak = fit.peak
    widths = _widths(objective, fit, peak)
    normals = np.abs(rng.standard_normal((2 * count, len(fit.mode))))
    upward = rng.random(normals.shape) < widths[1] / widths.sum(axis=0)
    points = fit.mode + normals * np.where(upward, widths[1], -widths[0]) @ fit.root.T
    logs = np.array([objective(point)[0] for point in points]) + np.sum(normals**2, axis=1) / 2
    points, logs = np.vstack([points, fit.mode]), np.r_[logs, peak]
    points, logs = points[np.isfinite(logs)], logs[np.isfinite(logs)] - logs.max()

    def share(power: float) -> float:
        weights = np.exp(power * logs)
        return float(weights.sum() ** 2 / np.sum(weights**2) / len(logs))

    power = 1.0 if share(1) >= 0.3 else brentq(lambda p: share(p) - 0.3, 0, 1)
    edges = np.cumsum(np.exp(power * logs))
    chosen = np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1])
    return points[rng.permutation(chosen)], share(1)

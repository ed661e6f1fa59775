"""Draws about a mode, for when NUTS would take too long."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from bayesfgp.inference.samplers.modes import Objective
from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import pareto_smooth

# For differences of the gradient: below most posterior sds, and far above a near-singular matrix's rounding.
_STEP = 0.02
_PROBE = 1.7  # sds from the mode at which each side's width is matched: about where a 90% interval ends


@dataclass(frozen=True, eq=False)
class Approximation:
    """A normal about `mode`: point = mode + root @ z. The log density is `peak` there."""

    mode: Array
    root: Array
    peak: float
    _widths: list[Array] = field(default_factory=list, init=False, repr=False)

    @property
    def log_mass(self) -> float:
        """The log of the density's integral near this mode, up to a constant."""
        return self.peak + float(np.linalg.slogdet(self.root)[1])

    def whiten(self, points: Array) -> Array:
        """z for points (N, size)."""
        return np.linalg.solve(self.root, (points - self.mode).T).T

    def widths(self, value: Callable[[Array], float]) -> Array:
        """For each side of each principal axis, the factor on its sd that matches the density's real fall."""
        if not self._widths:
            self._widths.append(
                np.array([[self._width(value, s * one) for one in self.root.T] for s in (-1, 1)])
            )
        return self._widths[0]

    def _width(self, value: Callable[[Array], float], axis: Array) -> float:
        width = 1.0
        for _ in range(3):
            fall = min(self.peak - value(self.mode + _PROBE * width * axis), 1e3)
            # Walls are steeper than a parabola, so a full correction would overshoot.
            width *= min(max(_PROBE**2 / 2 / max(fall, 1e-3), 0.02), 4) ** 0.4
            if 0.5 < fall / (_PROBE**2 / 2) < 2:
                break
        return width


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


@dataclass(frozen=True, eq=False)
class Proposals:
    """Points (N, size) about the modes, with the logs of their importance weights."""

    points: Array
    logs: Array

    def share(self, power: float = 1.0) -> float:
        """The effective share of the points, with their weights raised to this power."""
        weights = np.exp(power * (self.logs - self.logs.max()))
        return float(weights.sum() ** 2 / np.sum(weights**2) / len(weights))

    def smoothed(self) -> tuple["Proposals", float]:
        """With Pareto-smoothed weights, and their k. Above 0.7, no number of proposals can be relied on."""
        logs, k = pareto_smooth(self.logs)
        return Proposals(self.points, logs), k

    def tempered(self) -> "Proposals":
        """With weights so flattened that 30% of the points count. That keeps the draws varied, but biased."""
        power = 1.0 if self.share() >= 0.3 else brentq(lambda p: self.share(p) - 0.3, 0, 1)
        return Proposals(self.points, power * self.logs)

    def joined(self, other: "Proposals") -> "Proposals":
        return Proposals(np.vstack([self.points, other.points]), np.r_[self.logs, other.logs])

    def resample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws (count, size) of equal weight."""
        edges = np.cumsum(np.exp(self.logs - self.logs.max()))
        chosen = np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1])
        return self.points[rng.permutation(chosen)]


class SplitNormals:
    """A mixture over the modes, for importance sampling.

    A log length scale's posterior has a wall on one side and the prior's tail on the other, so each side of each
    principal axis gets its own width.
    """

    def __init__(self, value: Callable[[Array], float], modes: Sequence[Approximation]) -> None:
        self._value, self._modes = value, modes
        self._widths = [fit.widths(value) for fit in modes]
        self._log_volumes = np.array([np.linalg.slogdet(fit.root)[1] for fit in modes])
        self._log_volumes += [np.log(widths.mean(axis=0)).sum() for widths in self._widths]
        # The masses are rough, so every mode gets a fair number of points.
        masses = softmax(self._log_volumes + [fit.peak for fit in modes])
        self._weights = 0.7 * masses + 0.3 / len(modes)

    def _log_density(self, points: Array) -> Array:
        logs = []
        for fit, widths in zip(self._modes, self._widths, strict=True):
            z = fit.whiten(points)
            logs.append(-np.sum((z / np.where(z > 0, widths[1], widths[0])) ** 2, axis=1) / 2)
        return logsumexp(np.array(logs).T + np.log(self._weights) - self._log_volumes, axis=1)

    def propose(self, count: int, rng: np.random.Generator) -> Proposals:
        """Those of `count` points at which the density is above zero; or else the highest mode."""
        counts = np.diff(np.rint(count * np.cumsum([0, *self._weights]))).astype(int)
        pieces = []
        for fit, widths, own in zip(self._modes, self._widths, counts, strict=True):
            normals = np.abs(rng.standard_normal((own, len(fit.mode))))
            upward = rng.random(normals.shape) < widths[1] / widths.sum(axis=0)
            pieces.append(fit.mode + normals * np.where(upward, widths[1], -widths[0]) @ fit.root.T)
        points = np.vstack(pieces)
        logs = np.array([self._value(point) for point in points]) - self._log_density(points)
        if not np.isfinite(logs).any():
            return Proposals(self._modes[0].mode[None], np.zeros(1))
        return Proposals(points[np.isfinite(logs)], logs[np.isfinite(logs)])

"""Find a plausible region that evenly spread points hit too seldom, with few calls of the whole emulator."""

from dataclasses import replace

import numpy as np

from bayesfgp.questions.calibration.history.moves import Score
from bayesfgp.questions.calibration.history.predictor import Predictor
from bayesfgp.questions.calibration.history.region import Region
from bayesfgp.questions.calibration.history.sampling import KEPT, Cloud, descend, grown
from bayesfgp.questions.calibration.history.wave import Wave
from bayesfgp.support.arrays import Array

_PROBES, _CHOOSING = 128, 32  # points at which the quick score is checked, and at which its draw is chosen
# Thresholds. No draw of an emulator is off from their mixture by such a factor over much of a region.
_NEAR = 20
_STARTS, _STEPS = 32, 20  # of the local searches: from each of three kinds of start, and twice what most need
_NUDGE = 1e-6  # of the range, for a derivative. An emulator's own rounding is about 10⁻¹⁰.


def scorer(region: Region, predictors: list[Predictor] | None = None) -> Score:
    """`Region.score` of points of the unit cube."""
    return lambda u, bound: region.score(region.roles.spread_over(u), bound, predictors)


def _quick(region: Region, wave: Wave, about: Array) -> Predictor:
    own, is_known = region.for_wave(wave, about[:_CHOOSING])
    return wave.predictor.quick(own[is_known] if is_known.any() else wave.predictor.typical(), wave.tolerance)


class Search:
    """`u` are points spread over the whole cube, and it keeps as many. The region may be near the values `about`.

    One draw of each emulator gives a quick score, which leads to a region that holds the plausible one. The exact score
    of all the draws goes on from there.
    """

    def __init__(self, region: Region, u: Array, about: Array, rng: np.random.Generator) -> None:
        self.region, self.u, self.rng = region, u, rng
        predictors = [_quick(region, wave, about) for wave in region.waves]
        self._is_exact = all(
            one is wave.predictor for one, wave in zip(predictors, region.waves, strict=True)
        )
        self._exact, self._quick = scorer(region), scorer(region, predictors)

    def run(self) -> tuple[Cloud, float]:
        """Plausible points and their share's error. With none, it is the least implausible, and a share of zero."""
        threshold, exact, cloud = self.region.threshold, self._exact, self._close_in()
        if len(inside := cloud.below(threshold)):
            return inside, inside.error
        runs = self.region.runs_in_cube()
        lowest = cloud.u[np.argsort(cloud.values)[:_PROBES]]
        starts = [lowest[:_STARTS], runs[np.argsort(exact(runs, np.inf))[:_STARTS]], self.u[:_STARTS]]
        u = np.vstack([lowest, self._slide(np.vstack(starts))])
        ends = Cloud.of(u, exact(u, np.inf))
        if len(seeds := ends.below(threshold)):
            return grown(seeds, exact, threshold, int(KEPT * len(self.u)), self.rng)
        return replace(ends.take(np.argsort(ends.values)[:1]), share=0.0), 0.0

    def _safe_level(self, cloud: Cloud) -> float:
        """The threshold, times the most by which the quick score overstates those of the best points."""
        threshold = self.region.threshold
        if self._is_exact or np.quantile(cloud.values, KEPT, method="lower") > _NEAR * threshold:
            return threshold
        true = self._exact(cloud.u[:_PROBES], np.inf)
        best = true <= max(np.quantile(true, KEPT, method="lower"), threshold)
        return threshold * np.max(cloud.values[:_PROBES][best] / np.maximum(true[best], threshold), initial=1)

    def _close_in(self) -> Cloud:
        """Points with exact scores, of which some are plausible; or else the lowest that were found."""
        first = Cloud.of(self.u, self._quick(self.u, np.inf))
        cloud, level = descend(first, self._quick, self._safe_level, len(self.u), self.rng)
        if self._is_exact or not len(inside := cloud.below(level)):
            return cloud

        def within(u: Array, bound: float) -> Array:
            values, is_near = np.full(len(u), np.inf), self._quick(u, level) <= level
            values[is_near] = self._exact(u[is_near], bound)
            return values

        # The few levels that are left add little error, and each point costs far more.
        size = len(self.u) // 2
        cloud = inside.refilled(self._quick, level, size, self.rng)
        cloud = replace(cloud, values=self._exact(cloud.u, np.inf))
        return descend(cloud, within, lambda _: self.region.threshold, size, self.rng)[0]

    def _slide(self, u: Array) -> Array:
        """Levenberg and Marquardt's steps from each point. They find a narrow dip beside a wide one that hid it."""
        size, damping = u.shape[1], np.full(len(u), 1e-3)

        def distances(points: Array) -> Array:
            unit = self.region.roles.spread_over(points.reshape(-1, size))
            return self.region.distances(unit).reshape(*points.shape[:-1], -1)

        def inside(points: Array) -> Array:
            return np.clip(points, 0, 1 - 2 * _NUDGE)

        now = distances(u := inside(u))
        for _ in range(_STEPS):
            slopes = (distances(u[:, None] + _NUDGE * np.eye(size)) - now[:, None]) / _NUDGE
            curvature = slopes @ slopes.mT
            ridge = damping * np.einsum("nii->n", curvature) + 1e-12
            steps = np.linalg.solve(curvature + ridge[:, None, None] * np.eye(size), slopes @ now[..., None])
            then = distances(tried := inside(u - steps[..., 0]))
            is_better = np.sum(then**2, axis=1) < np.sum(now**2, axis=1)
            u[is_better], now[is_better] = tried[is_better], then[is_better]
            damping = np.maximum(damping * np.where(is_better, 0.1, 10), 1e-12)
        return u

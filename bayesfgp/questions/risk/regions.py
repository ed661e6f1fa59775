"""The separate regions in which an event happens, and the likeliest point of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from bayesfgp.data.space import Categorical
from bayesfgp.questions.risk.landmarks import STEP
from bayesfgp.questions.risk.margins import Margins
from bayesfgp.questions.risk.proposal import clusters
from bayesfgp.support.arrays import Array, BoolArray

_SMALLEST = 1e-3  # the share of the probability below which a region is not listed
_RAY = np.linspace(0, 2, 101)[:, None]  # multiples of a cluster's mean that are tried
_WAY = np.linspace(0, 1, 15)[1:-1, None]  # the points between two others
# A dip in the margin that parts no regions, as a share of the quantity's spread. A table's edges are that ragged.
_SHALLOW = 0.05
_INSIDE = 1e-6  # the margin that the polish aims at, so that its point is not a hair short of the event


@dataclass(frozen=True, eq=False)
class Region:
    """Its likeliest point `z`, the `margin` there, and its `share` of the probability.

    The margin is negative if only some draws of the function have the event there.
    """

    z: Array
    margin: float
    share: float


def _unit(vector: Array) -> Array:
    return vector / max(float(np.linalg.norm(vector)), 1e-300)


def _arc(a: Array, b: Array) -> Array:
    """Points of a circle about the origin, from one direction to another, and a little farther out than either."""
    along = _unit(a)
    across = b - (b @ along) * along
    angles = _WAY * np.arctan2(np.linalg.norm(across), b @ along)
    return np.sqrt(max(a @ a, b @ b) + 0.25) * (np.cos(angles) * along + np.sin(angles) * _unit(across))


@dataclass(frozen=True, eq=False)
class _Finder:
    margins: Margins
    central: Callable[[Array, Array], Array]  # the predicted margin (N,), from z and x

    def at(self, z: Array) -> Array:
        return self.central(z, self.margins.points(z))

    def start(self, z: Array, mass: Array) -> Region:
        """A cluster's best point. Those along the line through its mean are free of the noise in idle inputs."""
        mean = np.average(z, axis=0, weights=mass)
        orders = np.argsort([self.margins.squares(z), np.sum((z - mean) ** 2, axis=1)])[:, : len(_RAY)]
        values = self.at(points := np.vstack([z[orders.ravel()], _RAY * mean]))
        best = np.argmin(np.where(values >= 0, self.margins.squares(points), np.inf))
        return Region(points[best], float(values[best]), float(mass.sum()))

    def polished(self, region: Region) -> Region:
        """Moved along the smooth coordinates to the nearest point of the boundary, if that can be found."""
        moves = self.margins.is_smooth
        steps = STEP * np.eye(len(region.z))[moves]

        def whole(free: Array) -> Array:
            z = region.z.copy()
            z[moves] = free
            return z

        @lru_cache(maxsize=2)
        def local(*free: float) -> tuple[float, Array]:
            values = self.at(whole(np.array(free)) + np.vstack([0 * region.z, steps, -steps]))
            return values[0] - _INSIDE, np.subtract(*np.split(values[1:], 2)) / (2 * STEP)

        if region.margin < 0 or not moves.any():
            return region
        limit = {"type": "ineq", "fun": lambda free: local(*free)[0], "jac": lambda free: local(*free)[1]}
        found = minimize(
            lambda free: (free @ free / 2, free.copy()),
            region.z[moves],
            jac=True,
            method="SLSQP",
            bounds=[(-10, 10)] * moves.sum(),
            constraints=[limit],
            options={"maxiter": 25, "ftol": _INSIDE / 2},
        )
        z = whole(found.x) if np.isfinite(found.x).all() else region.z
        margin = float(self.at(z[None])[0])
        return Region(z, margin, region.share) if margin >= 0 and z @ z < region.z @ region.z else region

    def are_joined(self, region: Region, others: list[Region]) -> BoolArray:
        """Whether the event holds all the way to each: on a straight line in the inputs, or round an arc in z.

        The arc follows a boundary that bends round the origin, but leaves the event at a corner between two regions.
        """
        z = np.array([one.z for one in (region, *others)])
        x = self.margins.points(z)
        line_z, line_x = (own[0] + _WAY * (own[1:, None] - own[0]) for own in (z, x))
        space = self.margins.analysis.measure.space
        levels = [space.slices[item.name].start for item in space if isinstance(item, Categorical)]
        line_x[..., levels] = np.where(_WAY < 0.5, x[0], x[1:, None])[..., levels]
        arc = [_arc(z[0], other) for other in z[1:]]
        line = self.central(np.vstack(line_z), space.mask_absent(np.vstack(line_x)))
        lowest = np.reshape([line, self.at(np.vstack(arc))], (2, len(others), -1)).min(axis=2).max(axis=0)
        return lowest >= np.minimum([one.margin for one in others], min(region.margin, 0)) - _SHALLOW

    def merged(self, regions: list[Region]) -> list[Region]:
        """Each joins the closest of the better ones that it is joined to."""
        kept: list[Region] = []
        for region in sorted(regions, key=lambda one: (one.margin < 0, self.margins.squares(one.z[None])[0])):
            if kept and (is_joined := self.are_joined(region, kept)).any():
                gaps = [np.linalg.norm(one.z - region.z) for one in kept]
                k = int(np.argmin(np.where(is_joined, gaps, np.inf)))
                kept[k] = replace(kept[k], share=kept[k].share + region.share)
            else:
                kept.append(region)
        return kept


def find_regions(
    margins: Margins,
    central: Callable[[Array, Array], Array],
    z: Array,
    mass: Array,
    rng: np.random.Generator,
    seeds: Array | None,
) -> list[Region]:
    """Those of the points z that have this `mass` of the event, the largest first. `seeds` may lie in some."""
    if not mass.any():
        return []
    finder, mass = _Finder(margins, central), mass / mass.sum()
    regions = finder.merged([finder.start(z[rows], mass[rows]) for rows in clusters(z, mass, rng, seeds)])
    regions = finder.merged([finder.polished(one) for one in regions if one.share > _SMALLEST / 10])
    return sorted((one for one in regions if one.share >= _SMALLEST), key=lambda one: -one.share)

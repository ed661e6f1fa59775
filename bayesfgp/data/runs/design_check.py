"""What the runs do and do not cover, and what to tell a user who asks about the rest."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.data.runs.empty_sides import EmptySide, empty_sides
from bayesfgp.data.runs.interactions import unseen_interactions
from bayesfgp.data.runs.levels import FEW_LEVELS, free_columns, rounded, shared_levels, straight_columns
from bayesfgp.data.space import Categorical, Continuous, Space
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import joined, listing

# 5% of an input's range, allowing for rounding: a Latin hypercube of ten runs stops so far short of each end.
_OUTSIDE = 0.0499
# Enough points and random designs to know a mean gap to a few percent, and few enough runs for a matrix of distances.
_PROBES, _EVEN_DESIGNS, _MOST_SITES = 256, 12, 1000
# Runs are bunched if their gaps are a quarter wider than a random design's, and so many sds beyond chance that a
# sound design is hardly ever accused, although the sd comes from only a dozen designs.
_SPARSE, _BEYOND_CHANCE = 1.25, 5.0
# A point is in a gap if it is half as far again from any run as runs are from each other. A stray few are no news.
_FAR, _MANY = 1.5, 0.1
_ON_LEVEL = 0.02  # of the range, so that a level that was typed with two digits still counts
# A point is on an empty side if it is a tenth of the range into it, since runs stop a little short of a constraint.
# A few strays are no news: of points that are like the n runs, k/n lie beyond a plane through k of those.
_DEEP, _STRAY = 0.1, 0.02
# The share of the box that counts as its corners. With more inputs nearly every point lies beyond the runs, and the
# fit allows for that.
_CORNERS, MOST_CORNER_INPUTS = 0.03, 4
_Level = tuple[Categorical, int] | None


def _nearest(points: Array, sites: Array, rank: int = 0) -> Array:
    """Each point's distance to its nearest site, or with rank 1 to the next."""
    squares = np.sum(points**2, axis=1)[:, None] - 2 * points @ sites.T + np.sum(sites**2, axis=1)
    return np.sqrt(np.maximum(np.partition(squares, rank, axis=1)[:, rank], 0))


def _some(rows: Array, most: int) -> Array:
    return rows if len(rows) <= most else rows[np.random.default_rng(0).permutation(len(rows))[:most]]


@dataclass(frozen=True, eq=False)
class DesignCheck:
    """Of encoded runs `x`. Each sentence names a cause and a cure, and is None where there is nothing to say."""

    space: Space
    x: Array

    @cached_property
    def _levels(self) -> dict[str, Array]:
        return shared_levels(self.space, self.x)

    @cached_property
    def _few_levels(self) -> dict[str, Array]:
        """The levels of each input that has few, whether or not it was declared to take no others."""
        few = {name: own for name, own in self._levels.items() if len(own) <= FEW_LEVELS}
        for item in self.space:
            if isinstance(item, Continuous) and not item.when and 2 <= len(item.values or ()) <= FEW_LEVELS:
                few[item.name] = item.to_unit(item.values or ())
        return few

    def few_levels(self, names: list[str] | None = None) -> str | None:
        """Of these inputs, or else of all the free ones that have few levels."""
        if names is None:
            names = [name for name in self._few_levels if name in self._levels]
        if not names:
            return None
        most = max(len(self._few_levels[name]) for name in names)
        return (
            f"The runs have few levels of {listing(names)} ({most} at most), and cannot tell what happens between "
            "the levels. The bands allow for a smooth change there, but could miss a peak or a wiggle. Add runs at "
            "other values; or, if an input takes no others, declare its `values` in `space`."
        )

    def between_levels(self, points: Array) -> str | None:
        """Of points that lie between an input's few levels."""
        between = [
            name
            for name, levels in self._few_levels.items()
            if np.any(np.min(np.abs(points[:, self.space.slices[name]] - levels), axis=1) > _ON_LEVEL)
        ]
        return self.few_levels(between)

    def _ends(self, name: str) -> str:
        item, column = self.space[name], self.x[:, self.space.slices[name].start]
        if isinstance(item, Continuous):
            return "{!r} at {:.4g} or {:.4g}".format(name, *item.from_unit([column.min(), column.max()]))
        return f"{name!r} at each level"

    @cached_property
    def interactions(self) -> str | None:
        """Of interactions that the design cannot show."""
        pairs = unseen_interactions(self.space, self.x)
        if not pairs:
            return None
        first, second = pairs[0]
        named = [f"{a} with {b}" for a, b in pairs[:6]] + [f"{len(pairs) - 6} more"] * (len(pairs) > 6)
        return (
            f"This design cannot show an interaction of {', '.join(named)}: no runs vary them together freely, as "
            "when one input is moved at a time. Predictions that move both, and Sobol indices, assume that there is "
            f"none and may be far off. Add the runs with {self._ends(first)} and {self._ends(second)}, and likewise "
            "for any other pair; or a space-filling design from `bf.design.create`."
        )

    @cached_property
    def _box(self) -> Array:
        """The runs' least value of each column, and their range."""
        return np.array([self.x.min(axis=0), np.ptp(self.x, axis=0)])

    def _over_range(self, points: Array, columns: list[int]) -> Array:
        """These columns, with the runs' range as 0 to 1."""
        least, span = self._box[:, columns]
        return (points[:, columns] - least) / span

    def _spread_part(self, points: Array) -> Array:
        """The free inputs that are on no grid, over the runs' range."""
        columns = [column for name, column in free_columns(self.space).items() if name not in self._levels]
        return self._over_range(points, [column for column in columns if np.ptp(self.x[:, column])])

    @cached_property
    def _sites(self) -> Array:
        return np.unique(rounded(self._spread_part(self.x)), axis=0)

    @cached_property
    def _far(self) -> float:
        """The distance from every run at which a point is in a gap. It is infinite unless the runs are bunched."""
        sites, rng = _some(self._sites, _MOST_SITES), np.random.default_rng(0)
        if not sites.size or len(sites) < 3:
            return np.inf
        probes = rng.random((_PROBES, sites.shape[1]))
        even = np.log([_nearest(probes, rng.random(sites.shape)).mean() for _ in range(_EVEN_DESIGNS)])
        excess = np.log(_nearest(probes, self._sites).mean()) - even.mean()
        if excess < max(np.log(_SPARSE), _BEYOND_CHANCE * even.std(ddof=1)):
            return np.inf
        return max(_FAR * np.quantile(_nearest(sites, self._sites, 1), 0.9), _SPARSE * np.exp(even.mean()))

    @property
    def bunching(self) -> str | None:
        """Of runs that leave large gaps."""
        if np.isinf(self._far):
            return None
        return (
            "The runs are bunched, and leave large parts of the inputs' ranges empty. They say little there, and the "
            "bands may be too narrow. `em.suggest(10, criterion='variance')` chooses runs that fill the gaps."
        )

    def in_gaps(self, points: Array) -> str | None:
        """Of points that lie in those gaps."""
        if np.isinf(self._far) or not len(points):
            return None
        share = np.mean(_nearest(self._spread_part(_some(points, _MOST_SITES)), self._sites) > self._far)
        text = f"{share:.0%} of these points lie far from every run. {self.bunching}"
        return text if share >= _MANY else None

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: at for name, at in straight_columns(self.space).items() if np.ptp(self.x[:, at])}

    def _in_box(self, points: Array, level: _Level) -> Array:
        """The plain numbers that vary, over the runs' range, of the points at this level."""
        if level is not None:
            points = points[points[:, self.space.slices[level[0].name].start] == level[1]]
        return self._over_range(points, list(self._numbers.values()))

    @cached_property
    def empty_sides(self) -> dict[_Level, list[EmptySide]]:
        """Those of all the runs, and of the runs at each level of an input, where there are any."""
        if not self._numbers:
            return {}
        factors = [item for item in self.space if isinstance(item, Categorical)]
        levels: list[_Level] = [None, *((item, k) for item in factors for k in range(len(item.levels)))]
        found = {}
        for level in levels:
            sites = np.unique(rounded(self._in_box(self.x, level)), axis=0)
            if sides := empty_sides(_some(sites, _MOST_SITES)):
                found[level] = sides
        return found

    def _where(self, side: EmptySide, level: _Level) -> str:
        slopes = zip(self._numbers, side.normal / np.abs(side.normal).max(), strict=True)
        where = [f"{name!r} is {'high' if own > 0 else 'low'}" for name, own in slopes if abs(own) > 0.25]
        where += [] if level is None else [f"{level[0].name!r} is {level[0].levels[level[1]]!r}"]
        return joined(where)

    def on_empty_side(self, points: Array) -> str | None:
        """Of points that are within each input's range, and yet beyond the runs."""
        for level, sides in self.empty_sides.items() if len(points) else ():
            u = np.clip(self._in_box(points, level), 0, 1)
            for side in sides:
                strays = _STRAY + np.count_nonzero(side.normal) / len(self.x)
                if (beyond := np.sum(side.depth(u) > _DEEP)) >= min(strays, 1) * len(points):
                    return (
                        f"This is extrapolation: {beyond} of these {len(points)} points lie beyond the runs, which "
                        f"leave empty the side where {self._where(side, level)}. The bands may be too narrow there. "
                        "Keep to the runs' side, or add runs."
                    )
        return None

    def in_corner(self, points: Array) -> str | None:
        """Of points that lie mostly in one corner of the box, beyond the runs."""
        if not 2 <= (d := len(self._numbers)) <= MOST_CORNER_INPUTS or not len(points):
            return None
        u = np.clip(self._in_box(points, None), 0, 1)
        corner = np.median(u, axis=0) > 0.5
        gaps, nearest = (
            np.abs(u - corner).sum(axis=1),
            np.abs(self._in_box(self.x, None) - corner).sum(axis=1).min(),
        )
        # Within a gap g of a corner lies gᵈ / d! of the box.
        is_in = (gaps < nearest - d * _OUTSIDE) & ((2 * gaps) ** d / math.factorial(d) < _CORNERS)
        if is_in.mean() <= 0.5:
            return None
        where = self._where(EmptySide(2.0 * corner - 1, 0), None)
        return (
            f"This is extrapolation: no run lies near the corner where {where}. If the simulator steepens towards it, "
            "the bands there may be too narrow. Add a run in that corner."
        )

    def _beyond(self, points: Array) -> dict[str, float]:
        """How far the points go beyond the runs, as a share of their range, for inputs where that is too far."""
        n = len(self.x)
        far: dict[str, float] = {}
        for item in self.space:
            at = self.space.slices[item.name]
            if isinstance(item, Categorical) or not len(points):
                continue
            if isinstance(item, Shaped):
                if (by := item.beyond(points[:, at], self.x[:, at])) >= max(0.25, 4 / n):
                    far[item.name] = by
                continue
            low, high = points[:, at].min(), points[:, at].max()
            least, most = self.x[:, at].min(), self.x[:, at].max()
            for by, unvisited in ((least - low, least), (high - most, 1 - most)):
                by /= (most - least) or 1.0
                if isinstance(item, Continuous) and item.is_whole_circle:
                    # The runs lie on both sides of the gap between their ends.
                    is_far = by > 0 and 1 - (most - least) >= max(0.25, 8 / n)
                elif not isinstance(item, Continuous) or item.when:
                    # The runs' extremes say little of the range.
                    is_far = by - unvisited >= max(0.25, 2 / n)
                elif unvisited < 1e-9:
                    # The runs set this end, and a Latin hypercube may have stopped so far short.
                    is_far = by >= max(_OUTSIDE, 1 / max(n - 2, 1))
                else:
                    # A random design leaves 6/n of a declared range unvisited once in 400 times.
                    is_far = by >= max(_OUTSIDE, 6 / n) or by * (most - least) - unvisited >= _OUTSIDE
                if is_far:
                    far[item.name] = max(far.get(item.name, 0), float(by))
        return far

    def extrapolation(self, points: Array) -> str | None:
        """Of points beyond the runs' range."""
        far = self._beyond(points)
        if not far:
            return None
        return (
            f"This is extrapolation: {listing(far)} goes beyond the range of the runs by up to "
            f"{max(far.values()):.0%} of that range. The runs say little there, and the bands may be too narrow."
        )

    @property
    def flaws(self) -> list[str]:
        """What the design leaves unknown, the gravest first."""
        return [text for text in (self.interactions or self.bunching, self.few_levels()) if text]

    def doubts(self, points: Array) -> list[str]:
        """What to know before trusting predictions at these encoded points."""
        outside = self.extrapolation(points)
        gaps = self.in_gaps(points) or self.on_empty_side(points)
        texts = outside, self.between_levels(points), gaps or (None if outside else self.in_corner(points))
        return [text for text in texts if text]

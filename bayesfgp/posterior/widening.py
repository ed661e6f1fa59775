"""Doubt that the runs cannot measure: between the levels of a grid, and beyond the runs' range."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Matern
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.loading import DenseLoading
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.support.arrays import Array

# Of an input's widest gap: one bump a gap, the simplest thing that the levels could have missed.
_LENGTH = 0.7
_WITHIN_GAP = 0.107  # the variance that a unit process then keeps, on average over that gap
# The sizes are _LARGEST · u^_POWER times the error at a level left out, for uniform u. That error is across a double
# gap, so the median size is only 0.16 of it. A fifth of the draws still exceed it, for the simulators that are rough.
_LARGEST, _POWER = 2.5, 4
# Of the runs' range: about how far from the rest the runs lay that were held out to set the factors.
NEAR = 0.1
_FAR = 0.5  # by then most kernels are near their prior variance, and the held-out runs say nothing of such distances


@dataclass(frozen=True, eq=False)
class BetweenLevels:
    """One more component: a sum of one function for each input on a grid, which is zero at the input's levels.

    The runs say nothing of it. Its size is drawn afresh at each draw of the posterior: mostly far less than the
    error of predicting a level that was left out, but now and then more.

    Attributes
    ----------
    levels : by input, its encoded levels
    loading : (q, m) a root of the covariance of that error
    terms : the emulator's trend, to which it adds nothing
    """

    levels: dict[str, Array]
    loading: Array
    terms: Terms

    @cached_property
    def _zeros(self) -> Array:
        """Points that take each input through its levels in turn. A sum that is zero there is zero on the grid."""
        space = self.terms.space
        corner, points = np.zeros(space.width), []
        for name, levels in self.levels.items():
            corner[space.slices[name]] = levels[0]
        for name, levels in self.levels.items():
            points.append(np.tile(corner, (len(levels) - 1, 1)))
            points[-1][:, space.slices[name].start] = levels[1:]
        return np.vstack([corner, *points])

    @cached_property
    def _covariance(self) -> Covariance:
        return Covariance(Sum(self.terms.space, tuple(Product(Matern(), (name,)) for name in self.levels)))

    def _variances(self, draw: int, draws: int) -> Array:
        """Each input's mean square over that of the error. The draws take evenly spaced u, in differing orders."""
        d = len(self.levels)
        if draws == 1:
            return np.full(d, _LARGEST**2 / (2 * _POWER + 1) / d)
        ranks = np.array([np.random.default_rng(k).permutation(draws)[draw] for k in range(d)])
        return (_LARGEST * ((ranks + 0.5) / draws) ** _POWER) ** 2 / d

    def component(self, draw: int, draws: int) -> Component:
        """At one of so many `draws`."""
        variances, x = self._variances(draw, draws) / _WITHIN_GAP, self._zeros
        lengths = [_LENGTH * np.diff(levels).max() for levels in self.levels.values()]
        theta = np.r_[np.log(lengths), np.log(variances[1:] / variances[0]), -np.inf]
        q, m = self.loading.shape
        return Component(
            kriging=Kriging.of(self._covariance, theta, x, np.zeros((len(x), 0))),
            terms=self.terms,
            beta=np.zeros((len(self.terms), m)),
            weights=np.zeros((len(x), q)),
            loading=DenseLoading(self.loading * np.sqrt(variances.sum())),
            dof=np.inf,
            scaling="each",
            rows=np.arange(len(x)),
        )


@dataclass(frozen=True, eq=False)
class BeyondRuns:
    """How much wider the emulator's own doubt is outside the runs' range. The simulator's noise stays as it is.

    Attributes
    ----------
    ends : (2, width) the encoded range that the runs stand for
    factors : (2, width) the factor at a tenth of the range beyond each end, and one where there is none
    least : the factor everywhere else, among the runs too
    unit : what all factors are divided by. It is one but in a `part`.
    corners : (k, 2 + width), optional
        Ends along diagonals. A row has the end, its factor, and the direction over the runs' range in it.
    """

    ends: Array
    factors: Array
    least: float = 1.0
    unit: float = 1.0
    corners: Array | None = None

    def __call__(self, x: Array) -> Array:
        """The factor on the spread at each encoded point. Its excess grows with the distance, and then its root."""
        w, (places, most, excess) = np.ones(len(x)), self.edges.T[:3]
        steps = x @ self.edges.T[3:] - places
        rows, edges = np.nonzero(steps > 0)
        steps = np.minimum(steps[rows, edges], most[edges])
        np.maximum.at(w, rows, 1 + np.minimum(steps, np.sqrt(steps)) * excess[edges])
        return w / self.unit

    def part(self, columns: Sequence[int] | slice) -> "BeyondRuns":
        """The widening that some columns cause alone. In a product of parts, the first column has the `least`."""
        unit = 1.0 if 0 in np.arange(self.ends.shape[1])[columns] else self.least
        return BeyondRuns(self.ends[:, columns], self.factors[:, columns], self.least, unit)

    @property
    def sides(self) -> Array:
        """Every end that widens, laid out as the `corners` are."""
        side, column = np.nonzero(self.factors > 1)
        rates = (2 * side - 1) / np.where(self.ends[1] > self.ends[0], self.ends[1] - self.ends[0], 1)[column]
        directions = rates[:, None] * np.eye(self.ends.shape[1])[column]
        rows = np.column_stack([rates * self.ends[side, column], self.factors[side, column], directions])
        return rows if self.corners is None else np.vstack([rows, self.corners])

    def with_factors(self, factors: Array) -> "BeyondRuns":
        """With another factor for each of its `sides`."""
        along_inputs, corners = self.factors.copy(), self.corners
        along_inputs[self.factors > 1], at_corners = np.split(factors, [int(np.sum(self.factors > 1))])
        if corners is not None:
            corners = np.column_stack([corners[:, 0], at_corners, corners[:, 2:]])
        return replace(self, factors=along_inputs, corners=corners)

    @cached_property
    def edges(self) -> Array:
        """For each side: its place, most steps, excess and rates. A point lies x · rates − place steps beyond it."""
        sides = self.sides
        most = np.full(len(sides), _FAR / NEAR)
        rows = np.column_stack([sides[:, 0] / NEAR, most, sides[:, 1] - 1, sides[:, 2:] / NEAR])
        everywhere = np.r_[-1, 1, self.least - 1, np.zeros(self.ends.shape[1])]
        return np.vstack([rows, everywhere]) if self.least > 1 else rows

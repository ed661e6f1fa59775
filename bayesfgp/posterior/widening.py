"""Doubt that the runs cannot measure: between the levels of a grid, and beyond the runs' range."""

from dataclasses import dataclass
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

_LENGTH = 0.7  # of an input's widest gap
_WITHIN_GAP = 0.107  # the variance that a unit process then keeps, on average over that gap
_LARGEST, _POWER = 2.5, 4  # the sizes are _LARGEST · u^_POWER for uniform u
_NEAR, _FAR = 0.1, 0.5  # of the runs' range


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
    """

    ends: Array
    factors: Array

    def __call__(self, x: Array) -> Array:
        """The factor on the spread at each encoded point. Its excess grows with the distance, and then its root."""
        spans = np.where(self.ends[1] > self.ends[0], self.ends[1] - self.ends[0], 1)
        steps = np.clip(np.array([self.ends[0] - x, x - self.ends[1]]) / spans, 0, _FAR) / _NEAR
        return 1 + np.max(np.minimum(steps, np.sqrt(steps)) * (self.factors[:, None] - 1), axis=(0, 2))

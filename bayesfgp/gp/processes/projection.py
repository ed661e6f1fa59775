"""Directions in the outputs, each of which can have a process of its own."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.gp.processes.observations import Slopes
from bayesfgp.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Projection:
    """Orthonormal `directions` (k, columns) of the outputs over `scale`: their scores, or the `remainder`.

    Directions that are not orthonormal have `loadings` of their own, which take the scores back.
    """

    directions: Array
    scale: Array
    remainder: bool
    loadings: Array | None = None

    def apply(self, y: Array) -> Array:
        scores = y / self.scale @ self.directions.T
        return y - scores @ self.directions * self.scale if self.remainder else scores

    def of_slopes(self, slopes: Slopes) -> Slopes:
        return replace(slopes, values=self.apply(slopes.values))

    def of_variances(self, variances: Array) -> Array:
        """The mean variance (n,) of its results, where the outputs have independent errors (n, columns)."""
        shares = np.sum(self.directions**2, axis=0)
        if self.remainder:
            return np.mean(variances * (1 - shares), axis=1)
        return variances / self.scale**2 @ shares / len(self.directions)

    def back(self, values: Array) -> Array:
        if self.remainder:
            return values
        return values @ (self.directions if self.loadings is None else self.loadings) * self.scale

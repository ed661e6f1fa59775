"""The default prior on θ, for NumPy and for PyMC."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.support.arrays import Array, IntArray

_FAR = 12  # sds. A bound this far out is as good as none.


@dataclass(frozen=True, eq=False)
class DefaultPrior:
    """Independent normals on the unconstrained scale."""

    mean: Array
    sd: Array

    def take(self, entries: IntArray) -> "DefaultPrior":
        return DefaultPrior(self.mean[entries], self.sd[entries])

    def log_density(self, theta: Array) -> tuple[float, Array]:
        """Up to a constant, with its gradient."""
        z = (theta - self.mean) / self.sd
        return -0.5 * float(np.dot(z, z)), -z / self.sd

    def ends(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds that are finite on both sides, as PyMC's transform needs."""
        low = np.maximum(lower, np.minimum(upper, self.mean) - _FAR * self.sd)
        return low, np.minimum(upper, np.maximum(lower, self.mean) + _FAR * self.sd)

    def variable(self, name: str, ends: tuple[Array, Array] | None = None, **sizes: object) -> Any:
        """A variable of the current PyMC model. `sizes` are its shape and dims."""
        import pymc as pm

        if ends is None:
            return pm.Normal(name, self.mean, self.sd, **sizes)
        return pm.TruncatedNormal(name, self.mean, self.sd, lower=ends[0], upper=ends[1], **sizes)

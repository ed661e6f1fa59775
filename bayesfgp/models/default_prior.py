"""The default prior on θ, for NumPy and for PyMC."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.support.arrays import Array

_FAR = 12  # sds. A bound this far out is as good as none.


@dataclass(frozen=True, eq=False)
class DefaultPrior:
    """Independent normals on the unconstrained scale. For `variable`, the mean and sd may be tensors."""

    mean: Any
    sd: Any

    def take(self, entries: Any) -> "DefaultPrior":
        return DefaultPrior(self.mean[entries], self.sd[entries])

    def log_density(self, theta: Array) -> tuple[float, Array]:
        """Up to a constant, with its gradient."""
        z = (theta - self.mean) / self.sd
        return -0.5 * float(np.dot(z, z)), -z / self.sd

    def variable(self, name: str, bounds: tuple[Array, Array] | None = None) -> Any:
        """A variable of the current PyMC model."""
        import pymc as pm

        if bounds is None:
            return pm.Normal(name, self.mean, self.sd)
        lower, upper = bounds
        # PyMC's transform needs both ends.
        low = np.maximum(lower, np.minimum(upper, self.mean) - _FAR * self.sd)
        high = np.minimum(upper, np.maximum(lower, self.mean) + _FAR * self.sd)
        return pm.TruncatedNormal(name, self.mean, self.sd, lower=low, upper=high)

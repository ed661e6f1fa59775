"""The noise on a run, as a variance over that of the process."""

from dataclasses import dataclass

import numpy as np

from bayesfgp.kernels.parameters import Parameter, Parameters
from bayesfgp.support.arrays import Array

# Always on the diagonal unless the user fixes the nugget. It keeps 10⁴ runs factorisable.
NUGGET_FLOOR = 1e-10


@dataclass(frozen=True)
class Noise:
    """η(x) = floor + exp(basis(x) · θ_noise), where the log nugget has the prior N(mean, sd²).

    Here the basis is a constant. Noise that differs from run to run has further `parameters`, each with a
    column of the `basis`.
    """

    floor: float = NUGGET_FLOOR
    mean: float = -12.0
    sd: float = 4.0

    @property
    def parameters(self) -> Parameters:
        return Parameters((Parameter("nugget", "log", self.mean, self.sd),))

    def basis(self, x: Array) -> Array:
        """The terms of the log variance at encoded points, shape (len(x), parameters)."""
        return np.ones((len(x), 1))

    def variance(self, theta: Array, x: Array) -> Array:
        """η at each point, given the noise's own entries of θ."""
        return self.floor + np.exp(np.sum(self.basis(x) * theta, axis=1))

"""The noise on an observation, as a variance over that of the process."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.parameters import Parameter, Parameters
from bayesfgp.gp.kernels.slopes import directions
from bayesfgp.gp.kernels.surface import Surface
from bayesfgp.support.arrays import Array

# Always on the diagonal unless the user fixes the nugget. It keeps 10⁴ runs factorisable, since their matrix has
# rounding errors of about 10⁻¹².
NUGGET_FLOOR = 1e-10
VARIANCE = "variance_ratio"


@dataclass(frozen=True)
class Noise:
    """η = floor + exp(basis(x) · θ_noise) + known/variance_ratio, where the log nugget is N(mean, sd²).

    With no more than those three fields, the basis is a constant and nothing is known.

    Attributes
    ----------
    space : if it has fidelities, each cheaper one has a multiple of the finest's nugget
    surface : the functions whose sum the log nugget adds, with standard normal coefficients
    sloped : whether slopes are observed, which have a nugget of their own
    known : the log of the known noise that a new run is expected to have. Known noise is over a reference
        variance, and the variance ratio is σ² over the same.
    """

    floor: float = NUGGET_FLOOR
    mean: float = -12.0
    sd: float = 4.0
    space: Space | None = None
    surface: Surface | None = None
    sloped: bool = False
    known: Surface | None = None

    @cached_property
    def parameters(self) -> Parameters:
        blocks = [Parameter("nugget", "log", self.mean, self.sd)]
        if self.space is not None and self.space.fidelity and self.space.has_cheap_levels:
            labels = tuple(map(str, self.space.fidelity.levels[:-1]))
            blocks.append(Parameter("nugget_ratio", "log", 0.0, 4.0, "cheaper_fidelity", labels))
        if self.surface is not None and len(self.surface):
            labels = tuple(str(k + 1) for k in range(len(self.surface)))
            blocks.append(Parameter("noise_shape", "identity", 0.0, 1.0, "noise_term", labels))
        if self.sloped:
            blocks.append(Parameter("slope_nugget", "log", -8.0, 4.0))
        if self.known is not None:
            blocks.append(Parameter(VARIANCE, "log", 1.0, 4.0))
        return Parameters(tuple(blocks))

    def basis(self, x: Array) -> Array:
        """The terms of the log variance at encoded points, shape (len(x), parameters)."""
        basis, at = np.zeros((len(x), self.parameters.size)), self.parameters.slices
        basis[:, at["nugget"]] = 1
        if self.space is None:
            return basis
        if self.space.has_cheap_levels:
            basis[:, at["nugget_ratio"]] = self.space.level_of(x)[:, None] == range(self.space.finest)
        if self.surface is not None and len(self.surface):
            basis[:, at["noise_shape"]] = self.surface(x)
        if self.sloped:
            is_slope = directions(x, self.space.width) >= 0
            basis[is_slope] = 0
            basis[is_slope, at["slope_nugget"]] = 1
        return basis

    def log_variance_ratio(self, theta: Array) -> float:
        """Given the noise's own entries of θ. It is zero unless noise is known."""
        return 0.0 if self.known is None else float(theta[self.parameters.slices[VARIANCE].start])

    def variance(self, theta: Array, x: Array, known: Array | None = None) -> Array:
        """η at each point. Without its `known` noise, a point is taken for a new run."""
        basis = self.basis(x)
        # A nugget of zero has the logarithm −∞, which must not reach the slopes.
        logs = np.multiply(basis, theta, out=np.zeros(basis.shape), where=basis != 0).sum(axis=1)
        variance = self.floor + np.exp(logs)
        if self.known is None:
            return variance
        if known is None:
            known = np.exp(self.known(x)[:, 0])
        return variance + known * np.exp(-self.log_variance_ratio(theta))

    def log_varying(self, theta: Array) -> Surface | None:
        """The log of the part of η that varies with the inputs, for a new run at the finest fidelity."""
        if self.known is not None:
            return self.known.combined(np.ones(1), -self.log_variance_ratio(theta))
        if self.surface is None or not len(self.surface):
            return None
        return self.surface.combined(theta[self.parameters.slices["noise_shape"]], theta[0])

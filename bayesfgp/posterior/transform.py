"""The scale on which the outputs are modelled."""

from dataclasses import dataclass

import numpy as np

from bayesfgp.arrays import Array


@dataclass(frozen=True)
class Transform:
    """An increasing map from the user's outputs to the modelled ones: "none" or "log"."""

    name: str = "none"

    @property
    def is_identity(self) -> bool:
        return self.name == "none"

    def forward(self, y: Array) -> Array:
        return y if self.is_identity else np.log(y)

    def inverse(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return z if self.is_identity else np.exp(z)

    def slope(self, z: Array) -> Array:
        """The derivative of `inverse`."""
        return np.ones(np.shape(z)) if self.is_identity else self.inverse(z)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance in the user's units.

        The exponential of a Student-t has no moments, so those of a normal with the same variance are used.
        """
        if self.is_identity:
            return mean, variance
        with np.errstate(over="ignore", invalid="ignore"):
            centre = np.exp(mean + variance / 2)
            return centre, np.expm1(variance) * centre**2

    def covariance(self, mean: Array, covariance: Array) -> Array:
        """The same for a covariance matrix."""
        if self.is_identity:
            return covariance
        centre = self.moments(mean, np.diag(covariance))[0]
        return np.expm1(covariance) * np.outer(centre, centre)

"""The scale of one output."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesfgp.scales.native import codes
from bayesfgp.support.arrays import Array


@dataclass(frozen=True)
class Scale:
    """An increasing map from an output y to the z that is modelled. This one changes nothing."""

    name: ClassVar[str] = "none"

    @property
    def is_identity(self) -> bool:
        return self.name == "none"

    @property
    def row(self) -> list[float]:
        """What compiled code reads."""
        return [codes.IDENTITY]

    def forward(self, y: Array) -> Array:
        """z, which is infinite where the scale cannot reach y."""
        return y

    def inverse(self, z: Array) -> Array:
        return z

    def slope(self, z: Array) -> Array:
        """The derivative of `inverse`."""
        return np.ones(np.shape(z))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of y, given those of z."""
        return mean, variance


@dataclass(frozen=True)
class Log(Scale):
    """z = log y."""

    name: ClassVar[str] = "log"

    @property
    def row(self) -> list[float]:
        return [codes.LOG]

    def forward(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def inverse(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(z)

    def slope(self, z: Array) -> Array:
        return self.inverse(z)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The exponential of a Student-t has no moments, so those of a normal with the same variance are used."""
        with np.errstate(over="ignore", invalid="ignore"):
            centre = np.exp(mean + variance / 2)
            return centre, np.expm1(variance) * centre**2

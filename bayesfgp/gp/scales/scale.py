"""The scale of one output."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit

from bayesfgp.gp.scales.native import codes
from bayesfgp.support.arrays import Array, BoolArray

# A tail counts up to three times the largest run. That leaves room for a peak that the runs missed, but not for the
# enormous values that would otherwise make up the whole mean where the band is wide.
_ABOVE_THE_RUNS = np.log(3)
# Gauss and Hermite's rule for a mean over noise: within 0.1% for a logarithm whose sd is 1.7, and 0.03 sd at a limit.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(6)


@dataclass(frozen=True)
class Scale:
    """An increasing map from an output y to the z that is modelled. This base class leaves y as it is.

    Attributes
    ----------
    lower, upper : the output's limits. Any z beyond a limit's gives the limit itself.
    censored : whether runs on a limit say only that z lies beyond it
    """

    _: KW_ONLY
    lower: float = -np.inf
    upper: float = np.inf
    censored: bool = False

    name: ClassVar[str] = "none"

    def _to_z(self, y: Array) -> Array:
        return y

    def _to_y(self, z: Array) -> Array:
        return z

    def slope(self, z: Array) -> Array:
        """The derivative of `inverse`, as if there were no limits."""
        return np.ones(np.shape(z))

    def _constants(self) -> dict[int, float]:
        """Those columns of its row that differ from the identity's."""
        return {}

    def suited_to(self, y: Array) -> Self:
        """With whatever it keeps of the runs' outputs."""
        return self

    def __str__(self) -> str:
        return "its own scale"

    @property
    def is_curved(self) -> bool:
        return self.name != "none"

    @property
    def is_identity(self) -> bool:
        return not self.is_curved and np.isinf([self.lower, self.upper]).all().item()

    @property
    def is_whole_log(self) -> bool:
        """Whether z is the logarithm of y's distance above an origin, and reaches no limit."""
        return False

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The z at which the output comes to its limits."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = self._to_z(np.array([self.lower, self.upper]))
        return float(low), float(high)

    @cached_property
    def row(self) -> Array:
        """What compiled code reads."""
        row = np.zeros(codes.CEILING + 1)
        row[[codes.SPAN, codes.SIGN, codes.CEILING]] = 1, 1, np.inf
        row[[codes.Z_LOWER, codes.Z_UPPER, codes.LOWER, codes.UPPER]] = *self.ends, self.lower, self.upper
        for column, value in self._constants().items():
            row[column] = value
        return row

    def on_limit(self, y: Array) -> BoolArray:
        return (y == self.lower) | (y == self.upper)

    def forward(self, y: Array) -> Array:
        """z, which is infinite where the scale cannot reach y."""
        if self.is_identity:
            return y
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.clip(self._to_z(y), *self.ends)
        return np.where(y < self.lower, -np.inf, np.where(y > self.upper, np.inf, z))

    def inverse(self, z: Array) -> Array:
        if self.is_identity:
            return z
        with np.errstate(over="ignore"):
            y = np.clip(self._to_y(z), self.lower, self.upper)
        return np.where(z <= self.ends[0], self.lower, np.where(z >= self.ends[1], self.upper, y))

    def moments(self, mean: Array, variance: Array, typical: Array) -> Array:
        """The mean and variance of y, for a normal z. `typical` is z's mean over all the posterior's draws."""
        from bayesfgp.gp.scales.native.maps import all_moments  # imports Numba

        return self._each(all_moments, mean, variance, typical)

    def shifted(self, mean: Array, variance: Array, noise: Array, typical: Array) -> Array:
        """The mean of z that gives y, without this `noise` on z, the mean that it has with it."""
        from bayesfgp.gp.scales.native.maps import all_shifted  # imports Numba

        return mean if self.is_identity else self._each(all_shifted, mean, variance, noise, typical)

    def _each(self, compiled: Callable[..., Array], *values: Array) -> Array:
        arrays = np.broadcast_arrays(*values)
        result = compiled(self.row, *(np.array(one, dtype=float).ravel() for one in arrays))
        return result.reshape(*result.shape[:-1], *arrays[0].shape)

    def averaged(self, z: Array, noise: Array) -> Array:
        """The mean of y over normal `noise` of this variance on z."""
        if self.is_identity or self.is_whole_log:
            return self.inverse(z if self.is_identity else z + noise / 2)
        nodes = zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
        mean = sum(weight * self.inverse(z + node * np.sqrt(noise)) for node, weight in nodes)
        return np.clip(mean, self.lower, self.upper)


@dataclass(frozen=True)
class Log(Scale):
    """z = log(y − origin), or with a `sign` of −1 its mirror image, −log(origin − y).

    Attributes
    ----------
    least : the distance from the origin below which the output counts as on it, if that is a limit
    ceiling : the |z| above which a tail adds no more to the moments, unless the prediction itself is that high.
        Far from the runs, the mean would otherwise be all tail.
    """

    origin: float = 0.0
    sign: int = 1
    least: float = 0.0
    ceiling: float = np.inf

    name: ClassVar[str] = "log"

    def _to_z(self, y: Array) -> Array:
        return self.sign * np.log(np.maximum(self.sign * (y - self.origin), self.least))

    def _to_y(self, z: Array) -> Array:
        return self.origin + self.sign * np.exp(self.sign * z)

    def slope(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.sign * z)

    def _constants(self) -> dict[int, float]:
        return _curve(codes.LOG, self.origin, self.sign) | {codes.CEILING: self.ceiling}

    @property
    def is_whole_log(self) -> bool:
        return self.sign > 0 and np.isinf(self.ends).all().item()

    def suited_to(self, y: Array) -> Self:
        return replace(self, ceiling=float(np.nanmax(self.sign * self.forward(y)) + _ABOVE_THE_RUNS))

    def __str__(self) -> str:
        if not self.origin and self.sign > 0:
            return "the log scale"
        return f"the log scale, as log({_distance(self.origin, self.sign)})"


@dataclass(frozen=True)
class Power(Scale):
    """z = (y − origin)^exponent, or with a `sign` of −1 its mirror image. The origin is one of its limits."""

    exponent: float
    origin: float = 0.0
    sign: int = 1

    name: ClassVar[str] = "power"

    def _to_z(self, y: Array) -> Array:
        return self.sign * np.maximum(self.sign * (y - self.origin), 0) ** self.exponent

    def _to_y(self, z: Array) -> Array:
        return self.origin + self.sign * np.maximum(self.sign * z, 0) ** (1 / self.exponent)

    def slope(self, z: Array) -> Array:
        return np.maximum(self.sign * z, 0) ** (1 / self.exponent - 1) / self.exponent

    def _constants(self) -> dict[int, float]:
        return _curve(codes.POWER, self.origin, self.sign) | {codes.EXPONENT: self.exponent}

    def __str__(self) -> str:
        return f"a power scale, as ({_distance(self.origin, self.sign)})^{self.exponent:.3g}"


@dataclass(frozen=True)
class Logit(Scale):
    """The logit of y's place between its limits, which a `margin` moves apart so that y may lie on them."""

    margin: float = 0.0

    name: ClassVar[str] = "logit"

    @property
    def _poles(self) -> tuple[float, float]:
        step = self.margin * (self.upper - self.lower)
        return self.lower - step, self.upper + step

    def _to_z(self, y: Array) -> Array:
        return np.log(np.maximum(y - self._poles[0], 0)) - np.log(np.maximum(self._poles[1] - y, 0))

    def _to_y(self, z: Array) -> Array:
        return self._poles[0] + np.ptp(self._poles) * expit(z)

    def slope(self, z: Array) -> Array:
        return np.ptp(self._poles) * expit(z) * expit(-z)

    def _constants(self) -> dict[int, float]:
        return {codes.KIND: codes.LOGIT, codes.ORIGIN: self._poles[0], codes.SPAN: float(np.ptp(self._poles))}

    def __str__(self) -> str:
        return f"the logit scale, with a margin of {self.margin:.3g}" if self.margin else "the logit scale"


def _curve(kind: int, origin: float, sign: int) -> dict[int, float]:
    """The columns of a row for a curve that starts from an origin, upwards or downwards."""
    return {codes.KIND: kind, codes.ORIGIN: origin, codes.SPAN: sign, codes.SIGN: sign}


def _distance(origin: float, sign: int) -> str:
    """y's distance from an origin, in signs."""
    if not origin:
        return "y" if sign > 0 else "−y"
    if sign < 0:
        return f"{origin:.3g} − y"
    return f"y + {-origin:.3g}" if origin < 0 else f"y − {origin:.3g}"

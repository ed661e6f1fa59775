"""The scales of all the outputs, applied along the last axis of an array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial

from bayesfgp.gp.scales.native import codes
from bayesfgp.gp.scales.scale import Scale
from bayesfgp.support.arrays import Array, BoolArray, IntArray, Matrix

# Gauss-Hermite nodes, and terms of Mehler's series. For a logarithm with the sd s, term k has a Poisson share of the
# variance with mean s², so 24 terms leave out under 10⁻⁷ of it up to s = 2.5. The nodes are exact to degree 127.
_NODES, _TERMS = 64, 24
_WIDEST = 2.5  # the sd of a logarithm beyond which the series would need more terms


@dataclass(frozen=True, eq=False)
class Scales:
    """`each` named output, curve or map has a scale. `owner` (m,) says whose each column is, if there are several."""

    each: tuple[Scale, ...] = (Scale(),)
    owner: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @classmethod
    def of(cls, each: Sequence[Scale], size: int) -> "Scales":
        """For `size` columns, of which each output has an equal run."""
        return cls(tuple(each), np.repeat(np.arange(len(each)), size // len(each)))

    @cached_property
    def _columns(self) -> dict[Scale, BoolArray]:
        """The columns of each distinct scale that is in use."""
        used = dict.fromkeys([self.each[k] for k in np.unique(self.owner)] or self.each)
        return {scale: np.array([own == scale for own in self.each])[self.owner] for scale in used}

    @property
    def distinct(self) -> list[Scale]:
        return list(self._columns)

    @property
    def only(self) -> Scale:
        """The scale, where there is just one."""
        (scale,) = self._columns
        return scale

    @property
    def is_identity(self) -> bool:
        return all(scale.is_identity for scale in self._columns)

    def take(self, columns: IntArray | BoolArray | slice | list[int]) -> "Scales":
        """The scales of some columns."""
        return self if len(self.each) == 1 else Scales(self.each, self.owner[columns])

    def mapped(self, matrix: Matrix) -> "Scales":
        """The scales of z @ matrix, each of whose columns draws on outputs of one scale."""
        return self if len(self.each) == 1 else self.take(abs(matrix).argmax(axis=0))

    def rows(self, size: int) -> Array:
        """What compiled code reads of `size` columns."""
        owner = np.zeros(size, dtype=np.int64) if len(self.each) == 1 else self.owner
        return np.array([scale.row for scale in self.each], dtype=float)[owner]

    def _apply(self, action: Callable[..., Array], *arrays: Array) -> Array:
        if len(self._columns) == 1:
            return np.asarray(action(self.only, *arrays))
        arrays = np.broadcast_arrays(*arrays, self.owner)[:-1]
        pieces = [action(scale, *(array[..., at] for array in arrays)) for scale, at in self._columns.items()]
        order = np.argsort(np.concatenate([np.flatnonzero(at) for at in self._columns.values()]))
        return np.concatenate(pieces, axis=-1)[..., order]

    def forward(self, y: Array) -> Array:
        """The modelled values, which are infinite where a scale cannot reach y."""
        return self._apply(lambda scale, own: scale.forward(own), y)

    def finite_forward(self, y: Array) -> Array:
        """The same for predicted values, which rounding may have put on a limit that their scale only nears."""
        lower, upper = self.limits(y.shape[-1])
        return self.forward(np.clip(y, np.nextafter(lower, np.inf), np.nextafter(upper, -np.inf)))

    def inverse(self, z: Array) -> Array:
        """The outputs in the user's units."""
        return self._apply(lambda scale, own: scale.inverse(own), z)

    def slope(self, z: Array) -> Array:
        """The derivative of `inverse`."""
        return self._apply(lambda scale, own: scale.slope(own), z)

    def limits(self, size: int) -> Array:
        """The lower and upper limit of each of `size` columns."""
        return self.rows(size)[:, [codes.LOWER, codes.UPPER]].T

    def suited_to(self, y: Array) -> "Scales":
        """With whatever they keep of the runs' outputs y."""
        pairs = zip(self.each, np.split(y, len(self.each), axis=1), strict=True)
        return Scales(tuple(scale.suited_to(own) for scale, own in pairs), self.owner)

    def uncensored(self) -> "Scales":
        return replace(self, each=tuple(replace(scale, censored=False) for scale in self.each))

    def straightened(self) -> "Scales":
        """The same limits, on the outputs' own scales."""
        return Scales(tuple(Scale(lower=one.lower, upper=one.upper) for one in self.each), self.owner)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Each draw's mean and variance in the user's units. The draws are on the first axis.

        A curve of a Student-t may have no moments, so those of a normal with the same variance are used.
        """
        if self.is_identity:
            return mean, variance
        centre, spread = self._apply(Scale.moments, mean, variance, mean.mean(axis=0))
        return centre, spread

    def shifted(self, mean: Array, variance: Array, noise: Array) -> Array:
        """Each draw's modelled mean, moved so that the output's mean without the `noise` is what it is with it."""
        return self._apply(Scale.shifted, mean, variance, noise, mean.mean(axis=0))

    def averaged(self, z: Array, noise: Array | None) -> Array:
        """The mean of repeated runs in the user's units, if they scatter about z with the variance `noise`."""
        if noise is None:
            return self.inverse(z)
        return self._apply(lambda scale, *own: scale.averaged(*own), z, noise)

    def covariance(self, mean: Array, covariance: Array, spread: Array) -> Array:
        """The covariance in the user's units of values whose means are (N, m), and whose variances there are `spread`.

        For normals with the correlation ρ, it is Σ_k a_k b_k ρ^k in the outputs' Hermite coefficients (Mehler).
        """
        if self.is_identity:
            return covariance
        sd = np.sqrt(np.diag(covariance))
        safe = np.where(sd > 0, sd, 1)
        correlation = covariance / np.outer(safe, safe)
        nodes, weights = hermite_e.hermegauss(_NODES)
        is_log = self.rows(mean.shape[1])[:, codes.KIND] == codes.LOG
        steps = np.minimum(sd.reshape(mean.shape), np.where(is_log, _WIDEST, np.inf))
        values = self.inverse(mean + nodes[:, None, None] * steps) - self.inverse(mean)
        norms = np.sqrt(factorial(np.arange(1, _TERMS + 1)))
        polynomials = hermite_e.hermevander(nodes, _TERMS)[:, 1:] / norms
        coefficients = (polynomials.T * weights) @ values.reshape(_NODES, -1)
        coefficients *= np.sqrt(spread.ravel()) / np.maximum(np.linalg.norm(coefficients, axis=0), 1e-300)
        total = np.zeros(covariance.shape)
        for own in coefficients[::-1]:
            if np.any(own**2 > 1e-13 * spread.ravel()) or total.any():
                total = (total + np.outer(own, own)) * correlation
        return total

"""The covariance of the runs, up to σ²: a correlation plus noise."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.gp.kernels.noise import NUGGET_FLOOR, VARIANCE, Noise
from bayesfgp.gp.kernels.parameters import Parameters
from bayesfgp.gp.kernels.sums import Sum
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True)
class Covariance:
    """K = R + diag(η). θ holds the parameters of the `signal`, and then those of the `noise`."""

    signal: Sum
    noise: Noise = field(default_factory=Noise)

    @classmethod
    def of(cls, kernel: Kernel, space: Space, floor: float = NUGGET_FLOOR) -> "Covariance":
        """One product over all the inputs, and one nugget."""
        return cls(Sum.of(kernel, space), Noise(floor))

    @property
    def space(self) -> Space:
        return self.signal.space

    @property
    def kernel(self) -> Kernel:
        """The family of the first product."""
        return self.signal.products[0].kernel

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters((*self.signal.parameters, *self.noise.parameters))

    @cached_property
    def noise_entries(self) -> slice:
        """Where the noise's parameters lie in θ."""
        return slice(self.signal.parameters.size, self.parameters.size)

    def correlation(self, theta: Array) -> Correlation:
        return self.signal.at(theta[: self.noise_entries.start])

    def noise_variance(self, theta: Array, x: Array, known: Array | None = None) -> Array:
        """η at each encoded point, given any `known` noise there."""
        return self.noise.variance(theta[self.noise_entries], x, known)

    def matrix(self, theta: Array, x: Array, noise: Array | None = None) -> Array:
        """K at the points, by default with the `noise` of one run at each."""
        out = self.correlation(theta)(x, x)
        out.flat[:: len(x) + 1] += self.noise_variance(theta, x) if noise is None else noise
        return out

    def gradient(self, theta: Array, x: Array, by_k: Array) -> Array:
        """The gradient in θ of Σ by_k · K."""
        by_signal = self.correlation(theta).gradients(x, x, by_k)[0]
        by_log_noise = np.diag(by_k) * (self.noise_variance(theta, x) - self.noise.floor)
        return np.concatenate([by_signal, by_log_noise @ self.noise.basis(x)])

    def packed(self, x: Array, site: IntArray | None = None, known: Array | None = None) -> Array:
        """What compiled code needs to make K for these observations. By default each has a `site` of its own."""
        from bayesfgp.gp.kernels.native.covariance import COVARIANCE  # imports Numba
        from bayesfgp.support.native.packing import pack

        table, constants = self.signal.packed
        site = np.arange(len(x)) if site is None else site
        return pack(
            COVARIANCE,
            table=table,
            constants=constants,
            points=np.asarray(x, dtype=float)[np.unique(site, return_index=True)[1]],
            sloped=x.shape[1] > self.space.width,
            site=site,
            repeated=np.bincount(site)[site] > 1,
            noise_floor=float(self.noise.floor),
            noise_basis=np.asarray(self.noise.basis(x), dtype=float),
            noise_start=self.noise_entries.start,
            known=np.zeros(len(x)) if known is None else known,
            variance=-1 if self.noise.known is None else self.parameters.slices[VARIANCE].start,
        )

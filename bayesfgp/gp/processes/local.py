"""A component for many runs, which predicts each point from its nearest ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.gp.processes.component import Component, semidefinite_root
from bayesfgp.gp.solvers.local import Local, LocalKriging
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class LocalComponent(Component):
    """Its `weights` are the latent residuals at the sites. It predicts and leaves runs out, but has no product form."""

    kriging: LocalKriging

    def _at(self, x: Array) -> tuple[Array, Local]:
        """The mean, and the latent processes there."""
        f = self.terms(x)
        local = self.kriging.predict(x, f, self.weights)
        return f @ self.beta + self.loading.apply(local.mean), local

    def regressors(self, x: Array) -> tuple[Array, Array]:
        raise TypeError("This question needs the product form, and so the posterior's `dense` form.")

    def mean(self, x: Array) -> Array:
        return self._at(x)[0]

    def moments(self, x: Array, *, noise: bool) -> tuple[Array, Array]:
        mean, local = self._at(x)
        c = local.total * self.widening_at(x) ** 2
        return mean, self.spread(c + self.kriging.noise(x) if noise else c)

    def _conditional(self, x: Array) -> Array:
        return self.kriging.among(x, self._at(x)[1])[None]

    def paths(self, x: Array, count: int, rng: np.random.Generator, *, noise: bool) -> Array:
        root = semidefinite_root(self.correlations(x, noise=noise)[0])
        normals = rng.standard_normal((count, root.shape[1], self.loading.rank))
        return self.mean(x) + self.loading.apply(np.array([self.thicken(root @ z, rng) for z in normals]))

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return self.kriging.left_out(self.weights)

    @property
    def _observation_weights(self) -> Array:
        return self.kriging.observation_weights(self._left_out[0], self.scatter)

    @property
    def _precision_diagonal(self) -> Array:
        return self._left_out[1]

    def held_out(self, blocks: Sequence[IntArray]) -> Iterator[tuple[Array, Array]]:
        assert self.scatter is not None
        for block in blocks:
            residual, scale2 = np.full((2, len(block), len(self.diagonal)), np.nan)
            own = np.flatnonzero(np.isin(self.rows, block))
            if 0 < len(own) < len(self.rows):
                latent, variance = self.kriging.held_out(own, self.weights, self.scatter)
                at = np.searchsorted(block, self.rows[own])
                residual[at], scale2[at] = self.loading.apply(latent), self.spread(variance)
            yield residual, scale2

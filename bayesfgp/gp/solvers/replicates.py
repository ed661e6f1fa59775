"""Observations that share a site. Kriging needs only their mean, and the likelihood only their scatter besides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.support.arrays import Array, BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Replicates:
    """Observation j is at `site[j]`, and has the `noise` η_j. Sites are numbered in the order they first appear.

    A site's mean has the noise η̄ = 1/Σ(1/η_j), and gives observation j the share λ_j = η̄/η_j.
    """

    site: IntArray
    noise: Array

    @classmethod
    def none(cls, noise: Array) -> "Replicates":
        """Each observation as a site of its own."""
        return cls(np.arange(len(noise)), noise)

    @cached_property
    def _repeated(self) -> BoolArray:
        return np.bincount(self.site)[self.site] > 1

    @cached_property
    def _precision(self) -> Array:
        """1/η of the repeated observations, and zero for the others, whose noise may be zero."""
        if not self.noise[self._repeated].all():
            raise np.linalg.LinAlgError("Runs with the same inputs need some noise.")
        return np.divide(1, self.noise, out=np.zeros(len(self.site)), where=self._repeated)

    @cached_property
    def _share(self) -> Array:
        totals = np.bincount(self.site, self._precision)[self.site]
        return np.divide(self._precision, totals, out=np.ones(len(self.site)), where=self._repeated)

    @property
    def exist(self) -> bool:
        return bool(self.site[-1] + 1 < len(self.site))

    @cached_property
    def site_noise(self) -> Array:
        return np.bincount(self.site, self._share**2 * self.noise) if self.exist else self.noise

    def means(self, z: Array) -> Array:
        """The sites' means of data z (observations, q)."""
        if not self.exist:
            return z
        means = np.zeros((len(self.site_noise), z.shape[1]))
        np.add.at(means, self.site, self._share[:, None] * z)
        return means

    def scatter(self, z: Array) -> Array:
        """The whitened departures from those means. There are no rows unless there are replicates."""
        return np.sqrt(self._precision)[:, None] * (z - self.means(z)[self.site]) if self.exist else z[:0]

    def shared_out(self, values: Array, scatter: Array | None = None) -> Array:
        """The transpose of `means` applied to `values` (sites, q), plus that of `scatter` to its own result."""
        if not self.exist:
            return values
        shared = self._share[:, None] * values[self.site]
        return shared if scatter is None else shared + np.sqrt(self._precision)[:, None] * scatter

    def precision_diagonal(self, of_sites: Array) -> Array:
        """The diagonal of the observations' precision, from that of the sites' (sites, g)."""
        if not self.exist:
            return of_sites
        within = (1 - self._share) * self._precision
        return self._share[:, None] ** 2 * of_sites[self.site] + within[:, None]

    def precision_block(self, blocks: IntArray, of_sites: Array) -> Array:
        """The precision (g, B, b, b) within each of some blocks (B, b) of observations, from that among their sites."""
        if not self.exist:
            return of_sites
        site, share, precision = (one[blocks[:, None]] for one in (self.site, self._share, self._precision))
        within = (np.eye(blocks.shape[1]) - (site.mT == site) * share.mT) * precision
        return share.mT * share * of_sites + within

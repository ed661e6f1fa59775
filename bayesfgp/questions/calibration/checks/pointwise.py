"""At given values of p, each of an experiment's measurements predicted from the others.

With the measurements' precision P and their residuals r, that of a normal one is N(y − (Pr)_i / P_ii, 1 / P_ii). That
of any other is its site's cavity. The likelihood has the precision of rotated cell means, from which P is rebuilt.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfgp.gp.processes.component import semidefinite_root
from bayesfgp.questions.calibration.field import likelihoods
from bayesfgp.questions.calibration.likelihood.compiled import Explained, Likelihood
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.native import sites
from bayesfgp.support.arrays import Array, IntArray


class Cavities(NamedTuple):
    """For each p and measurement: the `mean` and `variance` of its latent value given the others, and its `sd`."""

    mean: Array
    variance: Array
    sd: Array


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The measurements' precision is W/σ² + G P Gᵀ: that of replicates about their means, and that of the rows."""

    problem: Problem
    likelihood: Likelihood

    @cached_property
    def _replicates(self) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
        """G; W; and W times the measurements. Noise that is not known counts as one."""
        cells, noise, n = self.problem.cells, self.problem.field.noise, len(self.problem.field.y)
        if noise is not None and noise.ndim == 2:
            precision = sparse.csr_array(np.linalg.inv(noise))
        else:
            precision = sparse.diags_array(np.ones(n) if noise is None else noise**-2.0, format="csr")
        weighed = precision @ sparse.csr_array((np.ones(n), (np.arange(n), cells.cell)))
        shares = weighed @ cells.noise
        pull = precision @ (cells.values - cells.y[cells.cell])
        return sparse.csr_array(shares @ self.problem.rows.matrix.T), precision - shares @ weighed.T, pull

    @cached_property
    def _clusters(self) -> list[tuple[slice, IntArray, sparse.csr_array]]:
        """For each cluster: its stretch of the pairs, the measurements that it draws on, and their part of G."""
        by_row, found, first = sparse.csc_array(self._replicates[0]), [], 0
        for start, stop in pairwise(self.problem.rows.bounds):
            own, pairs = sparse.csr_array(by_row[:, start:stop]), (stop - start) * (stop - start + 1) // 2
            used = np.flatnonzero(np.diff(own.indptr))
            found.append((slice(first, first + pairs), used, own[used]))
            first += pairs
        return found

    @staticmethod
    def _square(pairs: Array, size: int) -> Array:
        """Symmetric matrices (..., size, size) from their lower triangles."""
        a, b = np.indices((size, size))
        return pairs[..., np.maximum(a, b) * (np.maximum(a, b) + 1) // 2 + np.minimum(a, b)]

    def _diagonal(self, precision: Array) -> Array:
        """That of G P Gᵀ, shape (draws, n)."""
        total = np.zeros((len(precision), len(self.problem.field.y)))
        for pairs, used, own in self._clusters:
            if own.nnz == len(used):  # each measurement lies in one row
                total[:, used] += precision[:, pairs][:, own.indices * (own.indices + 3) // 2] * own.data**2
            else:
                dense = own.toarray()
                total[:, used] += np.einsum(
                    "kna,na->kn", dense @ self._square(precision[:, pairs], own.shape[1]), dense
                )
        return total

    def _unit(self, sd: Array) -> Array:
        return sd**2 if self.problem.field.noise is None else np.ones(sd.shape)

    def _cavities(self, p: Array, explained: Explained) -> Cavities:
        problem, (onto, within, pull) = self.problem, self._replicates
        sd, is_site = problem.measurement_sd(p), problem.field.is_site
        with np.errstate(all="ignore"):
            total = 1 / (within.diagonal() / self._unit(sd) + self._diagonal(explained.precision))
            mean = problem.cells.values - total * (pull / self._unit(sd) + (onto @ explained.pull.T).T)
        # Correlated noise can leave less doubt than a measurement's own noise.
        sd = np.where(is_site, sd, np.minimum(sd, np.sqrt(np.abs(total))))
        variance = np.maximum(total - sd**2, 0)
        mean[:, is_site], variance[:, is_site] = (
            explained.sites[..., sites.MEAN],
            explained.sites[..., sites.VARIANCE],
        )
        return Cavities(mean, variance, sd)

    def __call__(self, p: Array) -> tuple[Array, Cavities, Array]:
        """For each row of p: the log likelihood, the cavities, and each measurement's log density given the others."""
        field = self.problem.field
        value, found = np.empty(len(p)), np.empty((3, len(p), len(field.y)))
        for own, explained in self.likelihood.explain(p):
            value[own], found[:, own] = explained.value, self._cavities(p[own], explained)
        mean, variance, sd = found
        with np.errstate(all="ignore"):
            logs = likelihoods.log_chances(field.kind, field.side, field.y, sd, mean, variance)
        return np.where(np.isfinite(logs).all(axis=1), value, -np.inf), Cavities(*found), logs

    def precision(self, p: Array, explained: Explained, k: int, chosen: IntArray) -> Array:
        """That of the `chosen` measurements at row k of p. One that is not normal counts as its site does."""
        problem, (_, within, _) = self.problem, self._replicates
        unit, field = self._unit(problem.measurement_sd(p[k])), problem.field
        if field.is_site.any():
            scatter = likelihoods.latent_noise(
                field.kind, problem.measurement_sd(p[k]), problem.cells.y[problem.cells.cell]
            )
            unit = np.where(field.is_site, scatter / (1 if field.sd is None else field.sd**2), unit)
        total = within[chosen][:, chosen].toarray() / unit[chosen]
        for pairs, used, own in self._clusters:
            _, at, rows = np.intersect1d(chosen, used, assume_unique=True, return_indices=True)
            total[np.ix_(at, at)] += (
                own[rows] @ (own[rows] @ self._square(explained.precision[k, pairs], own.shape[1])).T
            )
        return total

    def repeats(self, p: Array, rng: np.random.Generator) -> Array:
        """A repeat of all the measurements at each p: reality given the measurements, plus new noise.

        With the noise's covariance N, normal ones are N(y − NPr, 2N − NPN). The others are drawn one by one.
        """
        problem, out = self.problem, np.empty((len(p), len(self.problem.field.y)))
        field, cells = problem.field, problem.cells
        normal, row = (
            np.flatnonzero(~field.is_site),
            (np.cumsum(cells.each(field.is_site)) - 1)[cells.cell[field.is_site]],
        )
        is_logged = field.kind[normal] == likelihoods.LOGNORMAL
        for own, explained in self.likelihood.explain(p):
            mean, variance, sd = self._cavities(p[own], explained)
            for k, one in enumerate(p[own]):
                noise = (
                    field.noise
                    if field.noise is not None and field.noise.ndim == 2
                    else np.diag(problem.measurement_sd(one)[normal] ** 2)
                )
                precision = self.precision(p[own], explained, k, normal)
                pull = np.diag(precision) * (cells.values - mean[k])[normal]
                root = semidefinite_root(2 * noise - noise @ precision @ noise) if len(normal) else noise
                drawn = cells.values[normal] - noise @ pull + root @ rng.standard_normal(root.shape[1])
                out[own.start + k, normal] = np.where(is_logged, np.exp(drawn * is_logged), drawn)
            cavity = variance[:, field.is_site]
            spread = np.sqrt(cavity / (1 + cavity * explained.sites[..., sites.TAU]))
            latent = explained.latent[:, row, 0] + spread * rng.standard_normal(spread.shape)
            out[own, field.is_site] = likelihoods.simulate(
                field.kind[field.is_site], sd[:, field.is_site], latent, rng
            )
        return out

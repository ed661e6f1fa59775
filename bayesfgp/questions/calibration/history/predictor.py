"""What an emulator says of the measured cells at values of the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.support.arrays import Array

_VALUES = 4_000_000  # draws × points × columns at a time: 32 MB an array, as in `predict`
# Values of the parameters over which the errors' correlation is averaged. It changes slowly with them.
_PLACES = 4


@dataclass(frozen=True, eq=False)
class Predictor:
    """The `posterior` is of the cells' columns, and its sds are multiplied by `factor`.

    Values of the parameters are `unit` (N, d), as the emulator encodes them.
    """

    cells: Cells
    posterior: Posterior
    factor: Array

    @classmethod
    def of(cls, cells: Cells, posterior: Posterior, factor: Array) -> "Predictor":
        assert cells.columns.view is not None
        viewed = replace(posterior.mapped(cells.columns.view), view_variance=cells.columns.variance)
        return cls(cells, viewed, factor)

    def points(self, unit: Array) -> Array:
        """Encoded points: each value at each of the measurements' settings."""
        field = self.cells.field
        return field.roles.at(np.tile(field.x, (len(unit), 1)), np.repeat(unit, len(field.x), axis=0))

    def _of_cells(self, values: Array) -> Array:
        """From (..., N × settings, columns) to (..., N, cells)."""
        cells = self.cells
        by_value = values.reshape(*values.shape[:-2], -1, len(cells.field.x), values.shape[-1])
        return by_value[..., cells.setting, cells.column]

    def _mixtures(self, unit: Array) -> Iterator[tuple[slice, Mixture]]:
        size = _VALUES // (self.posterior.n_draws * len(self.cells.field.x) * len(self.cells.columns))
        for at in slices(len(unit), size):
            yield at, self.posterior.mixture(self.points(unit[at]), noise=True)

    def moments(self, unit: Array) -> tuple[Array, Array]:
        """The mean and sd (N, cells) of a run, in the user's units."""
        out = np.empty((2, len(unit), len(self.cells)))
        for at, mixture in self._mixtures(unit):
            out[:, at] = self._of_cells(np.array(mixture.moments()))
        return out[0], out[1] * self.factor

    def noise_sd(self, unit: Array) -> Array:
        """The part (N, cells) of that sd by which repeated runs would scatter."""
        return self._of_cells(self.posterior.thinned(_PLACES).noise_sd(self.points(unit)))

    def between_sd(self, unit: Array, sd: Array) -> Array:
        """The part of that `sd` which comes of reading curves between their points."""
        rest = replace(self, posterior=replace(self.posterior, view_variance=None)).moments(unit)[1]
        return np.sqrt(np.subtract(sd**2, rest**2, out=np.zeros(sd.shape), where=sd > rest))

    def quick(self, unit: Array, tolerance: Array) -> "Predictor":
        """The one draw that is most like them all about these values, beside other errors with the sd `tolerance`."""
        step = self.posterior.pairing
        if self.posterior.n_draws <= step:
            return self
        each = [self._of_cells(np.array(mixture.each_draw())) for _, mixture in self._mixtures(unit)]
        means, variances = np.concatenate(each, axis=2)
        variance = variances.mean(axis=0) + means.var(axis=0)
        with np.errstate(all="ignore"):
            ratios = np.exp(np.nan_to_num(np.log(variance / variances), posinf=0, neginf=0).mean(axis=1))
            whole = variance + tolerance**2
            off = (means - means.mean(axis=0)) ** 2 / whole
            off += np.log((ratios[:, None] * variances + tolerance**2) / whole) ** 2
        best = int(np.argmin(np.nansum(off, axis=(1, 2))))
        draws = best - best % step + np.arange(step)
        return Predictor(self.cells, self.posterior.take(draws), self.factor * np.sqrt(ratios[best]))

    def typical(self) -> Array:
        """A few values, spread over the parameters' ranges."""
        from scipy.stats import qmc

        roles = self.cells.field.roles
        return roles.spread_over(qmc.Halton(len(roles.parameters), rng=0).random(_PLACES))

    def error_roots(self) -> Iterator[Array]:
        """Matrices B (cells, any), whose B Bᵀ add up to the covariance of the errors on the modelled scale."""
        cells, posterior, extra = self.cells, self.posterior, self.posterior.extra_variance
        for unit, draw in zip(self.typical(), np.resize(posterior.spaced(_PLACES), _PLACES), strict=True):
            x = self.points(unit[None])
            means = self._of_cells(posterior.mean(x))[:, 0]
            yield (means - means.mean(axis=0)).T / np.sqrt(len(means))
            for at in slices(len(own := np.flatnonzero(extra)), _VALUES // len(cells)):
                yield np.sqrt(extra[own[at]]) * (cells.column[:, None] == own[at])
            for component in posterior.draw(int(draw)):
                values, vectors = np.linalg.eigh(component.correlations(x, noise=True))
                roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None])[:, cells.setting]
                for j, loading in enumerate(component.loading.matrix[:, cells.column]):
                    yield loading[:, None] * roots[j % len(roots)]

    def error_correlation(self) -> Array:
        """That among the cells. Neighbours on a curve, for one, err together."""
        covariance = np.zeros((len(self.cells),) * 2)
        for root in self.error_roots():
            covariance += root @ root.T
        sd = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
        return covariance / sd / sd[:, None]

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normal draws (count, cells) with that correlation."""
        total, variance = np.zeros((count, len(self.cells))), np.full(len(self.cells), np.finfo(float).tiny)
        for root in self.error_roots():
            total += rng.standard_normal((count, root.shape[1])) @ root.T
            variance += np.sum(root**2, axis=1)
        return total / np.sqrt(variance)

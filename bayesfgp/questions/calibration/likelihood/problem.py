"""The model of one experiment: measurement = simulator(controls, θ) + discrepancy(controls) + noise.

The sum is on the latent scale, which under a log-normal or a count is the logarithm's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfgp.data.runs import Layout
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import sources_of
from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.questions.calibration.field.likelihoods import is_count, is_log
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.questions.calibration.likelihood.discrepancy import Discrepancy
from bayesfgp.questions.calibration.likelihood.rows import Rows
from bayesfgp.questions.calibration.native.families import POISSON
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# Values of θ at which its effect is judged: that only sets a prior's scale, and need not be precise.
_PROBES = 32
_RIDGE = 0.01  # the variance of a log measurement about the smoothed curve, as for a typical noise of 10%
_ALL = slice(None)


class Slices(NamedTuple):
    """The pieces of the vector p: θ on the unit scale, and the logs of the rest. A piece may be empty."""

    theta: slice
    noise: slice
    discrepancy: slice
    lengths: slice


def _smoothed(values: Array, probed: Array, blocks: list[IntArray], variance: Array) -> Array:
    """Values with errors of this variance, regressed in each block on a constant and on the probes' shapes."""
    centre, values = probed.mean(axis=0), values.copy()
    shapes = np.vstack([np.ones(len(values)), (probed - centre) / np.sqrt(len(probed))])
    for block in blocks:
        own = shapes[:, block] / variance[block]
        weights = np.linalg.solve(own @ shapes[:, block].T + np.eye(len(own)), own @ (values - centre)[block])
        values[block] = centre[block] + weights @ shapes[:, block]
    return values


@dataclass(frozen=True, eq=False)
class Problem:
    """The noise and discrepancy of an output are multiples of its `scale`.

    `pooled` outputs share the multiples, if they have the same likelihood.
    """

    posterior: Posterior
    layout: Layout
    field: Field
    with_discrepancy: bool
    pooled: bool

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.field, self.posterior, self.layout)

    @cached_property
    def cell_scales(self) -> Scales:
        """The scale on which each cell is modelled."""
        return self.cells.columns.scales(self.posterior).take(self.cells.column)

    @cached_property
    def discrepancy(self) -> Discrepancy:
        return Discrepancy(self.field.roles, self.layout.is_curve)

    @cached_property
    def measured(self) -> IntArray:
        """The outputs that have measurements."""
        return np.unique(self.field.output)

    @cached_property
    def kind(self) -> IntArray:
        """Each output's likelihood."""
        return self.field.kind_of(np.arange(len(self.layout.output_names)))

    @cached_property
    def is_logged(self) -> BoolArray:
        """Which cells have a logarithm for their latent value."""
        return is_log(self.kind[self.cells.output])

    @cached_property
    def group(self) -> IntArray:
        """Which multiple each measured output has."""
        group = np.zeros(len(self.kind), dtype=np.int64)
        labels = self.kind[self.measured] if self.pooled else self.measured
        group[self.measured] = np.unique(labels, return_inverse=True)[1]
        return group

    @cached_property
    def noise_place(self) -> IntArray:
        """For each group, the place in p of its noise, or −1 if that is not estimated."""
        is_free = np.zeros(self.group.max() + 1, dtype=bool)
        is_free[self.group[self.measured]] = (self.kind[self.measured] != POISSON) & (
            self.field.noise is None
        )
        return np.where(is_free, len(self.field.roles.parameters) + np.cumsum(is_free) - 1, -1)

    @cached_property
    def slices(self) -> Slices:
        groups, lengths = len(self.noise_place), len(self.discrepancy.names) + self.layout.is_curve
        sizes = [len(self.field.roles.parameters), np.sum(self.noise_place >= 0)]
        sizes += [groups * self.with_discrepancy, lengths * self.with_discrepancy]
        ends = np.cumsum([0, *sizes]).tolist()
        return Slices(*map(slice, ends, ends[1:]))

    @property
    def discrepancy_place(self) -> IntArray:
        """For each group, the place in p of its discrepancy's sd, if there is one."""
        return self.slices.discrepancy.start + np.arange(len(self.noise_place))

    @cached_property
    def _runs(self) -> Array:
        return self.posterior.scales.inverse(self.posterior.y)

    @cached_property
    def spread(self) -> Array:
        """Each output's standard deviation over the runs, or its size if it never varies. That of a logarithm is 1."""
        runs = self._runs.reshape(len(self._runs), len(self.group), -1)
        spread, size = np.sqrt(np.nanvar(runs, axis=0).mean(axis=1)), np.nanmax(np.abs(runs), axis=(0, 2))
        return np.where(
            is_log(self.kind), 1, np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1))
        )

    @cached_property
    def scale(self) -> Array:
        """The spread; or on the log scale, where outputs may span decades, the measurements' size if less."""
        is_curved = np.array([scale.is_curved for scale in self.posterior.scales.each]) & ~is_log(self.kind)
        size = np.sqrt(self._means(self.field.y**2, self.field.output))
        return np.where(is_curved & (size > 0), np.minimum(size, self.spread), self.spread)

    def _means(self, values: Array, output: IntArray) -> Array:
        count = np.bincount(output, minlength=len(self.group))
        return np.bincount(output, values, len(self.group)) / np.maximum(count, 1)

    def _sds(self, logs: Array, has_one: BoolArray) -> Array:
        """From the log of each output's multiple. An output that has none gets their mean."""
        has_one = has_one & np.isin(np.arange(len(self.group)), self.measured)
        typical = np.sum(np.where(has_one, logs, 0), axis=-1, keepdims=True) / max(has_one.sum(), 1)
        return self.scale * np.exp(np.where(has_one, logs, typical))

    def discrepancy_sd(self, p: Array) -> Array:
        """Each output's, shape (..., outputs), at p (..., size)."""
        return self._sds(p[..., self.discrepancy_place[self.group]], np.ones(len(self.group), dtype=bool))

    def noise_sd(self, p: Array) -> Array:
        """The same for the noise. If it is known, this is the root mean square of an output's."""
        if (known := self.field.sd) is None:
            return self._sds(p[..., self.noise_place[self.group]], self.kind != POISSON)
        sd = np.sqrt(self._means(known**2, self.field.output))
        logs = np.log(np.where(sd > 0, sd, 1) / self.scale)
        return np.broadcast_to(self._sds(logs, self.kind != POISSON), (*p.shape[:-1], len(self.group)))

    def measurement_sd(self, p: Array) -> Array:
        """Each measurement's noise, shape (..., n)."""
        known = self.field.sd
        each = self.noise_sd(p)[..., self.field.output]
        return each if known is None else np.broadcast_to(known, each.shape)

    @cached_property
    def probes(self) -> Array:
        """The settings at values of θ spread over its range, shape (probes, S, width)."""
        roles, rng = self.field.roles, np.random.default_rng(0)
        latin = np.column_stack([rng.permutation(_PROBES) + 0.5 for _ in roles.parameters]) / _PROBES
        return np.array([roles.at(self.field.x, unit) for unit in roles.spread_over(latin)])

    @cached_property
    def _probed(self) -> Array:
        """The simulator at the cells for each of those, on the modelled scale."""
        cells, few = self.cells, self.posterior.thinned(2)
        means = (cells.columns.read(few.mean(x).mean(axis=0)) for x in self.probes)
        return np.array([mean[cells.setting, cells.column] for mean in means])

    def linked(self, values: Array) -> Array:
        """Values of the cells on the latent scale. Below its knee, a logarithm goes on as a straight line."""
        at = np.where(self.is_logged, np.maximum(values, self.knees), 1)
        return np.where(self.is_logged, np.log(at) + values / at - 1, values)

    @cached_property
    def _probed_latent(self) -> Array:
        """The same on the latent scale, where a value far below the measured one counts as a hundredth of it."""
        values, cells = self.cell_scales.inverse(self._probed), self.cells
        least = np.exp(np.where(self.is_logged, cells.y, 0)) / 100
        return np.where(self.is_logged, np.log(np.maximum(values, least)), values)

    @cached_property
    def effect_of_theta(self) -> Array:
        """For each group: how far θ moves the simulator at the measurements, as an sd over `scale`."""
        output = self.cells.output
        variance = np.var(self._probed_latent / self.scale[output], axis=0)
        return np.sqrt(np.bincount(self.group[output], variance) / np.bincount(self.group[output]))

    @cached_property
    def _levels(self) -> Array:
        """For each cell, about what the calibrated simulator gives. Raw counts are too noisy to stand for that."""
        cells, logged = self.cells, self.is_logged
        blocks = [np.flatnonzero(cells.output == k) for k in np.unique(cells.output[logged])]
        counts = np.bincount(cells.cell, self.field.y + 0.5)
        variance = _RIDGE + np.divide(
            1, counts, out=np.zeros(len(cells)), where=is_count(self.kind[cells.output])
        )
        smoothed = _smoothed(cells.y, self._probed_latent, blocks, variance)
        return np.where(logged, np.exp(smoothed * logged), cells.y)

    @cached_property
    def slope(self) -> Array:
        """For each cell, the latent value's change over a small change on the modelled scale.

        It is taken from the measurements, but each curve is first smoothed to a shape that the simulator can take, or
        else the emulator's error would mimic the noise.
        """
        cells, y, logged = self.cells, self.posterior.y, self.is_logged
        if not any(scale.is_curved for scale in self.cell_scales.distinct):
            return 1 / np.where(logged, self._levels, 1)
        ends = np.sort([cells.columns.read(end(y, axis=0)) for end in (np.nanmin, np.nanmax)], axis=0)
        logs = np.clip(self.cell_scales.forward(self._levels), *ends[:, cells.column])
        smoothed = _smoothed(logs, self._probed, cells.blocks(cells.output), np.full(len(cells), _RIDGE))
        levels = np.where(logged, self.cell_scales.inverse(logs), 1)
        return self.cell_scales.slope(np.where(logged, logs, smoothed)) / np.where(
            levels > 0, levels, self._levels
        )

    @cached_property
    def knees(self) -> Array:
        """For each logged cell, a value so small that the emulator can hardly tell it from zero; else zero."""
        if not self.is_logged.any():
            return np.zeros(len(self.cells))
        error = np.sqrt(np.diag(self._emulator_error))[self.cells.column] * self.slope
        return self.is_logged * self._levels * np.clip(error, 1e-6, 1) / 2

    @cached_property
    def noise(self) -> sparse.csr_array:
        """The covariance of the noise of the cells that are normal. If it is estimated, this is at multiples of one."""
        sd = self.scale[self.cells.output] if self.field.noise is None else 1.0
        factors = sparse.diags_array(sd * ~self.cells.each(self.field.is_site))
        return sparse.csr_array(factors @ self.cells.noise @ factors)

    @cached_property
    def shared(self) -> Array:
        """The field's `systematic` for the cells."""
        return np.array([*map(self.cells.each, self.field.systematic)])

    def systematic(self, latent: Array, cells: IntArray | slice = _ALL) -> Array:
        """The effect (cells, errors) of one sd of each systematic error, where the cells have these values."""
        return self.shared[0, cells] + self.shared[1, cells] * latent[cells, None]

    @cached_property
    def ladder(self) -> Array:
        """The discrepancy's covariance among the measured columns at multiples of one, for each rung."""
        columns = self.cells.columns
        scale = self.scale[columns.output]
        return self.discrepancy.ladder(columns, columns) * scale * scale[:, None]

    @cached_property
    def _emulator_error(self) -> Array:
        """The emulator's covariance among the measured columns, at a typical point."""
        columns, few = self.cells.columns, self.posterior.thinned(2)
        x = self.probes[np.arange(_PROBES), np.arange(_PROBES) % len(self.field.x)]
        total = np.diag(columns.variance)
        for source in (source for draw in range(few.n_draws) for source in sources_of(few, draw)):
            sizes = [*np.trace(source.correlations(x), axis1=1, axis2=2) / len(x), 1]
            terms = zip(sizes, source.loadings(columns.view), strict=True)
            total += sum(size * own.T @ own for size, own in terms) / few.n_draws
        return total

    def _typical(self, block: IntArray) -> Array:
        at, group = np.ix_(*[self.cells.column[block]] * 2), self.group[self.cells.output[block[0]]]
        covariance = self._emulator_error[at] * np.outer(self.slope[block], self.slope[block])
        shared = self.systematic(self.cells.y, block)
        covariance += shared @ shared.T
        if self.with_discrepancy:
            ladder = [rung[at] for rung in self.ladder]
            covariance += self.discrepancy_scale[group] ** 2 * np.mean(ladder, axis=0)
        return covariance

    @property
    def discrepancy_scale(self) -> Array:
        """The median of the default prior on each group's multiple."""
        return 0.25 * np.clip(self.effect_of_theta, 0.05, 1)

    @cached_property
    def rows(self) -> Rows:
        return Rows.of(self.cells, self.group[self.cells.output], self.noise, self._typical)

    def on_rows(self, rows: Rows, weights: Array | None = None) -> sparse.csr_array:
        """A sparse map (rows, M) from the columns at each row's setting, times the cells' `weights`."""
        cells = self.cells
        values = np.ones(len(cells)) if weights is None else weights
        return rows.matrix @ sparse.csr_array((values, (np.arange(len(cells)), cells.column)))

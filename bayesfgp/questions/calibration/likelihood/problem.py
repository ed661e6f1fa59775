"""A calibration problem: measurement = simulator(controls, θ) + discrepancy(controls) + noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfgp.data.runs import Layout
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import Draws, no_derivative, pack_emulator, sources_of, trend_functions
from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.questions.calibration.likelihood.discrepancy import Discrepancy
from bayesfgp.questions.calibration.likelihood.rows import Rows
from bayesfgp.questions.calibration.native.likelihood import MEASUREMENTS
from bayesfgp.questions.calibration.native.routines import LIKELIHOODS
from bayesfgp.support.arrays import Array, IntArray, row_widths
from bayesfgp.support.native.packing import pack

# Values of θ at which its effect is judged: that only sets a prior's scale, and need not be precise.
_PROBES = 32
_RIDGE = 0.01  # the variance of a log measurement about the smoothed curve, as for a typical noise of 10%


class Slices(NamedTuple):
    """The pieces of the vector p: θ on the unit scale, and the logs of the rest. A piece may be empty."""

    theta: slice
    noise: slice
    discrepancy: slice
    lengths: slice


@dataclass(frozen=True, eq=False)
class Problem:
    """The noise and discrepancy of an output are multiples of its `scale`.

    `pooled` outputs share the multiples.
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
    def group(self) -> IntArray:
        """Which multiple each measured output has."""
        group = np.zeros(len(self.layout.output_names), dtype=np.int64)
        group[self.measured] = 0 if self.pooled else np.arange(len(self.measured))
        return group

    @cached_property
    def slices(self) -> Slices:
        groups, lengths = int(self.group.max()) + 1, len(self.discrepancy.names) + self.layout.is_curve
        sizes = [len(self.field.roles.parameters), groups * (self.field.noise is None)]
        sizes += [groups * self.with_discrepancy, lengths * self.with_discrepancy]
        ends = np.cumsum([0, *sizes]).tolist()
        return Slices(*map(slice, ends, ends[1:]))

    @cached_property
    def _runs(self) -> Array:
        return self.posterior.scales.inverse(self.posterior.y)

    @cached_property
    def spread(self) -> Array:
        """Each output's standard deviation over the runs, or its size if it never varies."""
        runs = self._runs.reshape(len(self._runs), len(self.group), -1)
        spread, size = np.sqrt(np.nanvar(runs, axis=0).mean(axis=1)), np.nanmax(np.abs(runs), axis=(0, 2))
        return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1))

    @cached_property
    def scale(self) -> Array:
        """The spread; or on the log scale, where outputs may span decades, the measurements' size if less."""
        is_curved = np.array([scale.is_curved for scale in self.posterior.scales.each])
        size = np.sqrt(self._means(self.field.y**2, self.field.output))
        return np.where(is_curved & (size > 0), np.minimum(size, self.spread), self.spread)

    def _means(self, values: Array, output: IntArray) -> Array:
        count = np.bincount(output, minlength=len(self.group))
        return np.bincount(output, values, len(self.group)) / np.maximum(count, 1)

    def sds(self, logs: Array) -> Array:
        """Each output's sd (..., outputs), from the logs of the multiples.

        One never measured gets their mean.
        """
        known = np.isin(np.arange(len(self.group)), self.measured)
        return self.scale * np.exp(np.where(known, logs[..., self.group], logs.mean(axis=-1, keepdims=True)))

    @cached_property
    def known_noise(self) -> Array:
        """The known noise as one sd for each output: the root mean square of its measurements'."""
        assert self.field.sd is not None
        sd = np.sqrt(self._means(self.field.sd**2, self.field.output))
        typical = np.exp(np.log(sd[sd > 0] / self.scale[sd > 0]).mean())
        return np.where(sd > 0, sd, self.scale * typical)

    @cached_property
    def _probes(self) -> Array:
        """The settings at values of θ spread over its range, shape (probes, S, width)."""
        roles, rng = self.field.roles, np.random.default_rng(0)
        latin = np.column_stack([rng.permutation(_PROBES) + 0.5 for _ in roles.parameters]) / _PROBES
        return np.array([roles.at(self.field.x, unit) for unit in latin])

    @cached_property
    def _probed(self) -> Array:
        """The simulator at the cells for each of those, on the modelled scale."""
        cells, few = self.cells, self.posterior.thinned(2)
        means = (cells.columns.read(few.mean(x).mean(axis=0)) for x in self._probes)
        return np.array([mean[cells.setting, cells.column] for mean in means])

    @cached_property
    def effect_of_theta(self) -> Array:
        """For each group: how far θ moves the simulator at the measurements, as an sd over `scale`."""
        output = self.cells.output
        variance = np.var(self.cell_scales.inverse(self._probed) / self.scale[output], axis=0)
        return np.sqrt(np.bincount(self.group[output], variance) / np.bincount(self.group[output]))

    @cached_property
    def slope(self) -> Array:
        """For each cell, the output's change over a small change on the modelled scale.

        On the log scale that is the output itself. It is taken from the measurements, but each curve is first
        smoothed to a shape that the simulator can take, or else the emulator's error would mimic the noise.
        """
        cells, y = self.cells, self.posterior.y
        if not any(scale.is_curved for scale in self.cell_scales.distinct):
            return np.ones(len(cells))
        ends = np.sort([cells.columns.read(end(y, axis=0)) for end in (np.nanmin, np.nanmax)], axis=0)
        logs = np.clip(self.cell_scales.forward(cells.y), *ends[:, cells.column])
        centre = self._probed.mean(axis=0)
        shapes = np.vstack([np.ones(len(cells)), (self._probed - centre) / np.sqrt(_PROBES)])
        for block in cells.blocks(cells.output):
            own = shapes[:, block]
            weights = np.linalg.solve(own @ own.T + _RIDGE * np.eye(len(own)), own @ (logs - centre)[block])
            logs[block] = centre[block] + weights @ own
        return self.cell_scales.slope(logs)

    @cached_property
    def noise(self) -> sparse.csr_array:
        """The covariance of the cells' noise, as a sparse matrix.

        If it is estimated, this is at multiples of one.
        """
        scale, noise = sparse.diags_array(self.scale[self.cells.output]), self.cells.noise
        return noise if self.field.noise is not None else sparse.csr_array(scale @ noise @ scale)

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
        x = self._probes[np.arange(_PROBES), np.arange(_PROBES) % len(self.field.x)]
        total = np.diag(columns.variance)
        for source in (source for draw in range(few.n_draws) for source in sources_of(few, draw)):
            sizes = [*np.trace(source.correlations(x), axis1=1, axis2=2) / len(x), 1]
            terms = zip(sizes, source.loadings(columns.view), strict=True)
            total += sum(size * own.T @ own for size, own in terms) / few.n_draws
        return total

    def _typical(self, block: IntArray) -> Array:
        at, group = np.ix_(*[self.cells.column[block]] * 2), self.group[self.cells.output[block[0]]]
        covariance = self._emulator_error[at] * np.outer(self.slope[block], self.slope[block])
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

    def _points(self, draws: Draws) -> Array:
        """The settings, followed by the values there of the user's trend functions."""
        functions = trend_functions(draws)
        values = np.array([Terms(self.posterior.space, tuple(functions))(x) for x in self._probes])
        if moving := list(compress(functions, np.ptp(values, axis=0).any(axis=0))):
            raise no_derivative(moving, "the parameters")
        return np.hstack([self.field.x, values[0]])

    @cached_property
    def _errors(self) -> dict[str, Array]:
        """What compiled code reads of the noise and the discrepancy."""
        rows, kernel, plain = self.rows, self.discrepancy.kernel, self.on_rows(self.rows)
        ladder = [rows.products(plain @ rung, plain) for rung in self.ladder] if self.with_discrepancy else []
        table, constants = (np.zeros((0, 1), int), np.zeros(1)) if kernel is None else kernel.packed
        return {
            "noise": rows.products(rows.matrix @ self.noise, rows.matrix),
            "ladder": np.array(ladder),
            "rungs": self.discrepancy.rungs,
            "kernel": table,
            "constants": constants,
            "controls": self.field.roles.control_part(self.field.x),
        }

    def packed(self, draws: Draws, between: float) -> Array:
        """One normal likelihood, with the mean and covariance of these draws of the emulator together.

        `between` is the weight on the sum of squares of their means.
        """
        cells, rows, x = self.cells, self.rows, self.field.x
        (a, b), sloped = rows.pairs, self.on_rows(rows, self.slope)
        terms, white = [], np.diag(cells.columns.variance)
        for source in (source for sources in draws for source in sources):
            *loadings, nugget = source.loadings(cells.columns.view)
            terms += [rows.products(*[sloped @ loading.T] * 2) / len(draws) for loading in loadings]
            white += nugget.T @ nugget / len(draws)
        scatter = cells.scatter(len(self.group)) / np.column_stack([self.scale**2, np.ones(len(self.group))])
        first = np.maximum(rows.setting[a], rows.setting[b])
        second = np.minimum(rows.setting[a], rows.setting[b])
        # A term of one output reaches few pairs. With such terms last, most pairs need only the first ones.
        by_pair = np.reshape(terms, (len(terms), len(a))).T
        order = np.argsort(-np.count_nonzero(by_pair, axis=0), kind="stable")
        by_pair = by_pair[:, order]
        widths = row_widths(by_pair)
        return pack(
            MEASUREMENTS,
            emulator=pack_emulator(self.posterior, draws, x, cells.setting, cells.column, cells.columns.view),
            x=self._points(draws),
            parameters=self.field.roles.parameter_columns,
            counts=[piece.stop - piece.start for piece in self.slices],
            scales=self.cell_scales.rows(len(cells)),
            between=float(between),
            y=cells.y,
            replicates=np.column_stack([np.bincount(self.group, column) for column in scatter.T]),
            starts=rows.matrix.indptr,
            cells=rows.matrix.indices,
            weights=rows.matrix.data,
            group=rows.group,
            bounds=rows.bounds,
            row_a=a,
            row_b=b,
            setting_pair=first * len(x) + second,
            term_order=order,
            terms=by_pair[np.arange(len(order)) < widths[:, None]],
            term_starts=np.r_[0, np.cumsum(widths)],
            fixed=rows.products(sloped @ white, sloped) * (first == second),
            **self._errors,
        )


def mean_of(likelihoods: Sequence[Array]) -> Array:
    """The compiled routine's data for the mean of packed likelihoods."""
    return pack(LIKELIHOODS, *likelihoods)

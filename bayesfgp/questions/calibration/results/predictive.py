"""The simulator, the discrepancy and reality at new controls, given the measurements.

For one draw of the parameters and of the emulator, all are jointly normal with the measurements.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.processes.component import semidefinite_root
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import slices
from bayesfgp.posterior.sources import Source, sources_of
from bayesfgp.questions.calibration.field.cells import Columns
from bayesfgp.questions.calibration.field.roles import Roles
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.likelihood.rows import Rows
from bayesfgp.questions.calibration.results.conditional import Conditional, Error
from bayesfgp.support.arrays import Array, IntArray

TARGETS = ("simulator", "discrepancy", "reality", "measurement")
# Of the rotated measurements, for each draw to condition on. Each of 400 draws factorises a matrix of this size.
MOST_ROWS = 512
_MOST_POINTS = 200  # in a chunk, since each draw makes the correlations among them all
_CHUNK_VALUES = 8_000_000  # 64 MB an array


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of a `target` on some `columns`. It answers what a `Prediction` asks of a posterior.

    Draw k has the vector `p[k]`, and the emulator's draw `owners[k]` with its variance times that draw's
    `factors`.
    """

    problem: Problem
    p: Array
    owners: IntArray
    factors: Array
    target: str
    columns: Columns

    @cached_property
    def scales(self) -> Scales:
        """An emulator's curved scales are linearised, so all is in the user's units. Its limits hold reality too."""
        return self._new_scales.straightened() if self.target in ("simulator", "reality") else Scales()

    @property
    def space(self) -> Roles:
        return self.problem.field.roles

    @cached_property
    def _rows(self) -> Rows:
        return self.problem.rows.first(MOST_ROWS)

    @cached_property
    def _new_scales(self) -> Scales:
        return self.columns.scales(self.problem.posterior)

    @cached_property
    def _noise(self) -> Array:
        return (self._rows.matrix @ self.problem.noise @ self._rows.matrix.T).toarray()

    @cached_property
    def _on_rows(self) -> Array:
        return self.problem.on_rows(self._rows).toarray()

    @cached_property
    def _ladder(self) -> tuple[Array, Array]:
        """Each rung's correlation among the measured columns, and across the new ones and those."""
        measured, discrepancy = self.problem.cells.columns, self.problem.discrepancy
        return discrepancy.ladder(measured, measured), discrepancy.ladder(self.columns, measured)

    @cached_property
    def _new_ladder(self) -> Array:
        return self.problem.discrepancy.ladder(self.columns, self.columns)

    def _discrepancy(self, p: Array, x: Array) -> Error:
        problem, lengths = self.problem, p[self.problem.slices.lengths]
        sd, weights = problem.sds(p[problem.slices.discrepancy]), problem.discrepancy.weights(lengths)
        rows, new = self._on_rows * sd[problem.cells.columns.output], sd[self.columns.output]
        among, across = (np.tensordot(weights, ladder, 1) for ladder in self._ladder)

        def root() -> Array:
            whole = np.block([[among, across.T], [across, np.tensordot(weights, self._new_ladder, 1)]])
            return (block_diag(rows, np.diag(new)) @ semidefinite_root(whole)).T

        correlation = problem.discrepancy.over_controls(lengths, x)
        return Error(correlation, rows @ among @ rows.T, new[:, None] * across @ rows.T, new**2, root)

    def noise_sd(self, p: Array) -> Array:
        """Each output's noise, shape (..., outputs), at p (..., size)."""
        problem = self.problem
        if problem.field.noise is None:
            return problem.sds(p[..., problem.slices.noise])
        return np.broadcast_to(problem.known_noise, (*p.shape[:-1], len(problem.group)))

    def _row_noise(self, p: Array, on_rows: Array) -> Array:
        """The rows' covariance from the noise, and from interpolating the simulator."""
        problem, rows = self.problem, self._rows
        noise, variance = self._noise, problem.cells.columns.variance
        if problem.field.noise is None:
            multiples = np.exp(p[problem.slices.noise])[rows.group]
            noise = noise * np.outer(multiples, multiples)
        if variance.any():
            noise = noise + on_rows * variance @ on_rows.T * (rows.setting[:, None] == rows.setting)
        return noise

    def _normal(
        self, p: Array, x: Array, same: Array, sources: list[Source], loadings: list[list[Array]]
    ) -> Conditional:
        """At one draw. `x` has the settings and then the new points, and `same` marks equal ones."""
        problem, rows, columns, cells = self.problem, self._rows, self.columns, self.problem.cells
        posterior, first, simulated = problem.posterior, len(problem.field.x), self.target != "discrepancy"
        points, scales = self.space.at(x, p[problem.slices.theta]), self._new_scales
        mean = sum((s.component.mean(points) for s in sources), np.tile(posterior.constant, (len(x), 1)))
        seen, new = cells.columns.read(mean[:first])[cells.setting, cells.column], columns.read(mean[first:])
        on_rows = self._on_rows
        if not problem.cell_scales.is_identity:
            on_rows = problem.on_rows(rows, problem.cell_scales.slope(seen)).toarray()
        correlations = [c for source in sources for c in (*source.correlations(points), same)]
        terms = zip(correlations, *loadings, strict=True)
        errors = [Error.loaded(c, old @ on_rows.T, own) for c, old, own in terms]
        gains = [scales.slope(new) if simulated else None] * len(errors)
        if problem.with_discrepancy:
            errors.append(self._discrepancy(p, x))
            gains.append(None if self.target == "simulator" else np.ones(new.shape))
        white = simulated * columns.variance * scales.slope(new) ** 2
        white += (self.target == "measurement") * self.noise_sd(p)[columns.output] ** 2
        residual = rows.matrix @ (cells.y - problem.cell_scales.inverse(seen))
        noise, centre = self._row_noise(p, on_rows), simulated * scales.inverse(new)
        return Conditional(rows.setting, residual, noise, errors, gains, centre, white)

    def normals(self, x: Array, draws: IntArray) -> Iterator[tuple[int, Conditional]]:
        x = np.vstack([self.problem.field.x, x])
        which = number_sites(x + 0.0)[0]  # adding zero makes −0 and 0 one site
        same = (which[:, None] == which).astype(float)
        for owner in np.unique(self.owners[draws]):
            sources = sources_of(self.problem.posterior, owner, self.factors[owner])
            views = self.problem.cells.columns.view, self.columns.view
            loadings = [[own for source in sources for own in source.loadings(view)] for view in views]
            for k in draws[self.owners[draws] == owner]:
                yield k, self._normal(self.p[k], x, same, sources, loadings)

    def chunks(self, count: int) -> list[slice]:
        size = _CHUNK_VALUES // (max(len(self.p), len(self._rows)) * len(self.columns))
        return slices(count, min(size, _MOST_POINTS)) or [slice(0, 0)]

    def mixture(self, x: Array, **_: object) -> Mixture:
        loc, variance = np.empty((2, len(self.p), len(x), len(self.columns)))
        for k, normal in self.normals(x, np.arange(len(self.p))):
            loc[k], variance[k] = normal.moments()
        return Mixture(loc, np.sqrt(variance), np.full((len(self.p), len(self.columns)), np.inf), self.scales)

    def repeats(self) -> Mixture:
        """A repeat of each measurement, shape (draws, 1, n). This needs reality on the measured columns."""
        field, cells = self.problem.field, self.problem.cells
        loc, scale = np.empty((2, len(self.p), 1, len(field.y)))
        for chunk in self.chunks(len(field.x)):
            reality = self.mixture(field.x[chunk])
            own = np.flatnonzero((field.setting >= chunk.start) & (field.setting < chunk.stop))
            at = (slice(None), field.setting[own] - chunk.start, cells.column[cells.cell[own]])
            loc[:, 0, own], scale[:, 0, own] = reality.loc[at], reality.scale[at]
        noise = self.noise_sd(self.p)[:, None, field.output] if field.sd is None else field.sd
        return Mixture(loc, np.hypot(scale, noise), np.full(loc[:, 0].shape, np.inf))

    def sample(self, x: Array, count: int, rng: np.random.Generator, **_: object) -> Array:
        out = np.empty((count, len(x), len(self.columns)))
        draws = rng.permutation(np.resize(rng.permutation(len(self.p)), count))
        for k, normal in self.normals(x, np.unique(draws)):
            out[draws == k] = normal.paths(int(np.sum(draws == k)), rng)
        return self.scales.inverse(out)

    def covariance(self, x: Array, **_: object) -> Array:
        # The draws come in the order of the emulator's.
        order = np.argsort(self.owners, kind="stable")
        within = (normal.covariance() for _, normal in self.normals(x, order))
        return self.mixture(x).take(draws=order).covariance(within)

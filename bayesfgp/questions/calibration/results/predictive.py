"""The simulator, the discrepancy and reality at new controls, given the measurements.

For one draw of the parameters and of the emulator, all are jointly normal with the measurements, on the latent scale. A
measurement that is not normal counts as the normal one that its site stands for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.processes.component import semidefinite_root
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.scales.scale import Log, Scale
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import slices
from bayesfgp.posterior.sources import Source, sources_of
from bayesfgp.questions.calibration.field import likelihoods
from bayesfgp.questions.calibration.field.cells import Columns
from bayesfgp.questions.calibration.field.roles import Roles
from bayesfgp.questions.calibration.field.scatter import Scatter
from bayesfgp.questions.calibration.likelihood.part import MOST_ROWS, Part
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.likelihood.rows import Rows
from bayesfgp.questions.calibration.results.conditional import Conditional, Error
from bayesfgp.questions.calibration.results.noise import noise_at, systematic_variance
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.arrays import Array, BoolArray, IntArray

TARGETS = ("simulator", "discrepancy", "reality", "measurement")
_MOST_POINTS = 200  # in a chunk, since each draw makes the correlations among them all
_CHUNK_VALUES = 8_000_000  # 64 MB an array
LOWEST = -30.0  # sds below zero, past which a simulator's value counts as no lower on the log scale
_LEAST_TAU = 1e-6  # times an output's scale squared. A site that would widen a prediction leaves its variance as it is.


def stand_ins(part: Part, p: Array) -> Array:
    """For each p, the value and the noise variance (draws, 2, rows) of a normal measurement of each latent row."""
    problem, latent = part.problem, part.problem.rows.latent
    out = np.empty((len(p), 2, latent.stop - latent.start))
    least = _LEAST_TAU / problem.scale[problem.cells.output[problem.cells.each(problem.field.is_site)]] ** 2
    for own, explained in part.likelihood.explain(p) if out.size else ():
        out[own, 1] = 1 / np.maximum(explained.latent[..., 1], least)
        out[own, 0] = explained.latent[..., 0] + explained.pull[:, latent] * out[own, 1]
    return out


@dataclass(frozen=True, eq=False)
class Predictive:
    """The distribution of a `target` on some `columns`. It answers what a `Prediction` asks of a posterior.

    Draw k has the vector `p[k]`, and the emulator's draw `owners[k]` with its variance times that draw's
    `factors`. `sites` are the `stand_ins`. New measurements have the `noise` (M,), if that is given.
    """

    problem: Problem
    p: Array
    owners: IntArray
    factors: Array
    target: str
    columns: Columns
    sites: Array
    noise: Array | None = None

    @classmethod
    def of(
        cls, result: Result, k: int, target: str, columns: Columns, draws: int | None = None
    ) -> "Predictive":
        """For part k, from so many of the draws that are kept."""
        part, kept = result.parts[k], len(result.kept)
        some = (2 * np.arange(used := min(kept, draws or kept)) + 1) * kept // (2 * used)
        p = result.unknowns.own(k, result.flat[result.kept[some]])
        return cls(part.problem, p, result.owners[k][some], part.factors, target, columns, stand_ins(part, p))

    @cached_property
    def kind(self) -> IntArray:
        """Each column's likelihood."""
        return self.problem.kind[self.columns.output]

    @cached_property
    def is_logged(self) -> BoolArray:
        return likelihoods.is_log(self.kind) & (self.target != "discrepancy")

    @cached_property
    def _latent_scales(self) -> Scales:
        """An emulator's curved scales are linearised, so all is on the latent scale. Its limits hold reality too."""
        plain = (
            self._new_scales.straightened() if self.target in ("simulator", "reality") else Scales((Scale(),))
        )
        if not self.is_logged.any():
            return plain
        owner = plain.owner if len(plain.each) > 1 else 0 * self.kind
        return Scales((*plain.each, Log(lower=0.0)), np.where(self.is_logged, len(plain.each), owner))

    @property
    def scales(self) -> Scales:
        return Scales() if self.target == "measurement" else self._latent_scales

    @property
    def space(self) -> Roles:
        return self.problem.field.roles

    @cached_property
    def rows(self) -> Rows:
        return self.problem.rows.first(MOST_ROWS)

    @cached_property
    def _new_scales(self) -> Scales:
        return self.columns.scales(self.problem.posterior)

    @cached_property
    def _noise(self) -> Array:
        return (self.rows.matrix @ self.problem.noise @ self.rows.matrix.T).toarray()

    @cached_property
    def _is_latent(self) -> BoolArray:
        return self.problem.cells.each(self.problem.field.is_site)

    @cached_property
    def _on_rows(self) -> Array:
        return self.problem.on_rows(self.rows).toarray()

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
        sd, weights = problem.discrepancy_sd(p), problem.discrepancy.weights(lengths)
        rows, new = self._on_rows * sd[problem.cells.columns.output], sd[self.columns.output]
        among, across = (np.tensordot(weights, ladder, 1) for ladder in self._ladder)

        def root() -> Array:
            whole = np.block([[among, across.T], [across, np.tensordot(weights, self._new_ladder, 1)]])
            return (block_diag(rows, np.diag(new)) @ semidefinite_root(whole)).T

        correlation = problem.discrepancy.over_controls(lengths, x)
        return Error(correlation, rows @ among @ rows.T, new[:, None] * across @ rows.T, new**2, root)

    def _row_noise(self, k: int, on_rows: Array, latent: Array) -> Array:
        """The rows' covariance from the noise, the systematic errors, and interpolating the simulator."""
        problem, rows = self.problem, self.rows
        places, variance = problem.noise_place[rows.group], problem.cells.columns.variance
        multiples, shared = (
            np.exp(np.where(places >= 0, self.p[k, places], 0)),
            rows.matrix @ problem.systematic(latent),
        )
        noise = self._noise * np.outer(multiples, multiples) + shared @ shared.T
        noise[rows.latent, rows.latent] += np.diag(self.sites[k, 1])
        if variance.any():
            noise = noise + on_rows * variance @ on_rows.T * (rows.setting[:, None] == rows.setting)
        return noise

    def _linked(self, new: Array, errors: list[Error]) -> tuple[Array, Array]:
        """The latent values of the emulator's means at new points, and their slopes.

        A logarithm goes on as a straight line below the emulator's sd, so that its own sd is never above one.
        """
        values, slope = self._new_scales.inverse(new), self._new_scales.slope(new)
        if not self.is_logged.any():
            return values, slope
        variance = sum(
            np.diag(one.correlation)[len(self.problem.field.x) :, None] * one.along for one in errors
        )
        knee = np.maximum(
            slope * np.sqrt(np.abs(variance + self.columns.variance)), 1e-9 * np.abs(values) + 1e-150
        )
        at = np.where(self.is_logged, np.maximum(values, knee), 1)
        return np.where(self.is_logged, np.log(at) + np.maximum(values / at, LOWEST) - 1, values), slope / at

    def seen(self, mean: Array) -> tuple[Array, Array]:
        """From the emulator's `mean` at the settings: its value at each cell, and the map of its errors to the rows."""
        problem, cells = self.problem, self.problem.cells
        seen = cells.columns.read(mean)[cells.setting, cells.column]
        if problem.cell_scales.is_identity and not problem.is_logged.any():
            return seen, self._on_rows
        slope = np.where(problem.is_logged, problem.slope, problem.cell_scales.slope(seen))
        return seen, problem.on_rows(self.rows, slope).toarray()

    def _normal(
        self, k: int, x: Array, same: Array, sources: list[Source], loadings: list[list[Array]]
    ) -> Conditional:
        """At draw k. `x` has the settings and then the new points, and `same` marks equal ones."""
        problem, rows, columns, cells = self.problem, self.rows, self.columns, self.problem.cells
        posterior, first, simulated = problem.posterior, len(problem.field.x), self.target != "discrepancy"
        p, points = self.p[k], self.space.at(x, self.p[k, problem.slices.theta])
        mean = sum((s.component.mean(points) for s in sources), np.tile(posterior.constant, (len(x), 1)))
        (seen, on_rows), new = self.seen(mean[:first]), columns.read(mean[first:])
        correlations = [c for source in sources for c in (*source.correlations(points), same)]
        terms = zip(correlations, *loadings, strict=True)
        errors = [Error.loaded(c, old @ on_rows.T, own) for c, old, own in terms]
        centre, gain = self._linked(new, errors)
        gains = [gain if simulated else None] * len(errors)
        if problem.with_discrepancy:
            errors.append(self._discrepancy(p, x))
            gains.append(None if self.target == "simulator" else np.ones(new.shape))
        white = simulated * columns.variance * gain**2
        if self.target == "measurement":
            white += systematic_variance(problem, centre, columns)
        latent = problem.linked(problem.cell_scales.inverse(seen))
        residual = rows.matrix @ (np.where(self._is_latent, 0, cells.y) - latent)
        residual[rows.latent] += self.sites[k, 0]
        return Conditional(
            rows.setting,
            residual,
            self._row_noise(k, on_rows, latent),
            errors,
            gains,
            simulated * centre,
            white,
        )

    def normals(self, x: Array, draws: IntArray) -> Iterator[tuple[int, Conditional]]:
        x = np.vstack([self.problem.field.x, x])
        which = number_sites(x + 0.0)[0]  # adding zero makes −0 and 0 one site
        same = (which[:, None] == which).astype(float)
        for owner in np.unique(self.owners[draws]):
            sources = sources_of(self.problem.posterior, owner, self.factors[owner])
            views = self.problem.cells.columns.view, self.columns.view
            loadings = [[own for source in sources for own in source.loadings(view)] for view in views]
            for k in draws[self.owners[draws] == owner]:
                yield k, self._normal(k, x, same, sources, loadings)

    def chunks(self, count: int) -> list[slice]:
        size = _CHUNK_VALUES // (max(len(self.p), len(self.rows)) * len(self.columns))
        return slices(count, min(size, _MOST_POINTS)) or [slice(0, 0)]

    def noise_sd(self, x: Array) -> Array:
        """That of new measurements, shape (draws, N, M)."""
        if self.noise is None:
            return noise_at(self.problem, self.p, x, self.columns)
        return np.broadcast_to(self.noise, (len(self.p), len(x), len(self.columns)))

    def _latent(self, x: Array) -> Mixture:
        loc, variance = np.empty((2, len(self.p), len(x), len(self.columns)))
        for k, normal in self.normals(x, np.arange(len(self.p))):
            loc[k], variance[k] = normal.moments()
        return Mixture(
            loc, np.sqrt(variance), np.full((len(self.p), len(self.columns)), np.inf), self._latent_scales
        )

    def _scattered(self, latent: Mixture, x: Array) -> Mixture:
        if self.target != "measurement":
            return latent
        return Scatter.about(latent.loc, latent.scale**2, self.noise_sd(x), self.kind)

    def mixture(self, x: Array, **_: object) -> Mixture:
        return self._scattered(self._latent(x), x)

    def sample(self, x: Array, count: int, rng: np.random.Generator, **_: object) -> Array:
        out = np.empty((count, len(x), len(self.columns)))
        draws = rng.permutation(np.resize(rng.permutation(len(self.p)), count))
        for k, normal in self.normals(x, np.unique(draws)):
            out[draws == k] = normal.paths(int(np.sum(draws == k)), rng)
        if self.target == "measurement":
            return likelihoods.simulate(self.kind, self.noise_sd(x)[draws], out, rng)
        return self.scales.inverse(out)

    def covariance(self, x: Array, **_: object) -> Array:
        # The draws come in the order of the emulator's.
        order, latent = np.argsort(self.owners, kind="stable"), self._latent(x)
        total = latent.take(draws=order).covariance(
            normal.covariance() for _, normal in self.normals(x, order)
        )
        if self.target == "measurement":  # the noise is independent, but log-normal noise raises the mean
            mean, sd = self._scattered(latent, x).moments()
            factors = np.divide(
                mean, latent.moments()[0], out=np.ones(mean.shape), where=self.is_logged & (mean > 0)
            )
            total *= np.outer(factors, factors)
            np.fill_diagonal(total, sd.ravel() ** 2)
        return total

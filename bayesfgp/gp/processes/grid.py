"""Outputs on a grid, with a Kronecker covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayesfgp.gp.kernels.parameters import Parameters
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.loading import GridLoading, scatter
from bayesfgp.gp.processes.process import Process, Sample, Unknowns
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.solvers.grid import Axis, Grid, Staircase
from bayesfgp.gp.solvers.holes import Whitening
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.gp.solvers.kronecker import GridData, grid_whitening, index_root, kronecker_likelihood
from bayesfgp.gp.solvers.likelihood import Likelihood
from bayesfgp.gp.solvers.solver import CholeskySolver, EigenSolver, Solver
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# The holes that are integrated out, and the seconds that they may add to one gradient. Their cost grows faster than
# their square, and a search for modes takes hundreds of gradients, so beyond this it is quicker to fill them in turns.
_MOST_EXACT, _MOST_SECONDS = 600, 0.25


@dataclass(frozen=True, eq=False)
class GridProcess(Process):
    """σ² R_x ⊗ R_t. Each of `terms` has a coefficient at every cell.

    Attributes
    ----------
    axes, scale_basis, noisy : as for `Grid`
    effect_terms, profiles : effect a is effect_terms[a](x) · profiles[a], with a single coefficient
    constant : positions among `columns` that never vary, but that a map cannot leave out of its grid
    units : a known scale for each column, by which the outputs and profiles are divided
    """

    axes: tuple[Axis, ...]
    scale_basis: Array
    noisy: bool
    effect_terms: Terms
    profiles: Array
    constant: IntArray
    units: Array

    has_one_variance: ClassVar[bool] = True

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.covariance, self.axes, self.scale_basis, self.noisy)

    @property
    def parameters(self) -> Parameters:
        return self.grid.parameters

    def data(self, x: Array, y: Array) -> GridData:
        """The runs in staircase order. Eigenvectors do not respect a staircase, so noise makes it all holes."""
        stairs = Staircase.of(y[:, self.columns], full=self.noisy)
        x, y = x[stairs.order], y[np.ix_(stairs.order, self.columns)] / self.units
        return GridData(x, self.terms(x), y, stairs, self.effect_terms(x), self.profiles / self.units)

    def likelihood(self, x: Array, y: Array, *, profiled: bool = False) -> Likelihood:
        return kronecker_likelihood(self.grid, self.data(x, y), self.conjugate)

    def counts(self, x: Array, y: Array) -> Array:
        return np.array([self.data(x, y).count])

    def evidence(self, densities: Array, observed: BoolArray) -> Array:
        # A whole curve's density would put all the weight on one draw, so it counts as one output.
        own = np.where(observed, densities, 0)[:, self.columns]
        return own.sum(axis=1) / np.maximum(observed[:, self.columns].sum(axis=1), 1)

    def component(self, x: Array, y: Array, sample: Sample) -> Component:
        data, theta, grid, size = self.data(x, y), sample["theta"], self.grid, y.shape[1]
        (root, noise), mask = index_root(grid, theta), data.staircase.mask
        centre = sample["beta"] / self.units if "beta" in sample else np.linalg.lstsq(data.f, data.filled)[0]
        effects = sample.get("effects", np.zeros(0))[:, None] * data.profiles
        matrix = self.covariance.matrix(theta, data.x)
        solver: Solver
        if self.noisy:
            solver = EigenSolver.of(matrix, noise)
        else:
            solver = CholeskySolver.of(matrix, None if mask.all() else mask)
        free = data.f[:, :0] if "beta" in sample else data.f
        kriging = Kriging.of(self.covariance, theta[: grid.bounds[1]], data.x, free, solver=solver)
        shift, residual = kriging.regress(
            root.solve(data.filled - data.f @ centre - data.run_terms @ effects)
        )
        beta = np.vstack([centre if "beta" in sample else centre + root.apply(shift), effects])
        known, dof = self.known_variance(sample), mask.sum() - shift.size + self.conjugate.dof
        sd = np.sqrt(self._sums(kriging.squares(residual)) / dof if known is None else known)

        varies = self.units * ~np.isin(np.arange(len(self.columns)), self.constant)
        loading = GridLoading(replace(root, scale=root.scale * sd * varies), self.columns, size)
        terms, beta = self.terms + self.effect_terms, scatter(beta * varies, self.columns, size)
        weights, dof = kriging.weights(residual) / sd, float(dof) if known is None else np.inf
        return Component(kriging, terms, beta, weights, loading, dof, "pooled", data.staircase.order)

    def _prior_sample(self, x: Array, y: Array, theta: Array, rng: np.random.Generator) -> dict[str, Array]:
        return super()._prior_sample(x, y, theta, rng) | {"effects": np.zeros(len(self.profiles))}

    def _plain_variances(self, residuals: Array) -> Array:
        return np.array([np.mean((residuals / self.units) ** 2)])

    def _sums(self, squares: float) -> Array:
        return squares + (np.zeros(1) if self.conjugate.squares is None else self.conjugate.squares)

    def holes(self, y: Array) -> BoolArray:
        holes, stairs = np.zeros(y.shape, dtype=bool), Staircase.of(y[:, self.columns], full=self.noisy)
        holes[np.ix_(stairs.order, self.columns)] = stairs.holes
        return holes

    def integrates_holes(self, x: Array, y: Array) -> bool:
        if self.holes(y).sum() > _MOST_EXACT:
            return False
        return self.likelihood(x, y).cost - self.likelihood(x, self.first_fill(y)).cost <= _MOST_SECONDS

    def first_fill(self, y: Array) -> Array:
        """Each hole is at its column's mean, plus the run's own departure from the means nearby."""
        filled, holes, means = y.copy(), self.holes(y), np.nanmean(y, axis=0)
        for i in np.flatnonzero(holes.any(axis=1)):
            seen = np.flatnonzero(~np.isnan(y[i]))
            nearby = np.interp(np.flatnonzero(holes[i]), seen, (y[i] - means)[seen])
            filled[i, holes[i]] = means[holes[i]] + nearby
        return filled

    def count_unknowns(self, y: Array) -> int:
        return len(self.profiles) + int(Staircase.of(y[:, self.columns], full=self.noisy).holes.sum())

    def unknowns(self, x: Array, y: Array, sample: Sample, normals: Array) -> Unknowns:
        data, terms = self.data(x, y), len(self.profiles)
        effects = grid_whitening(self.grid, data, sample["theta"]).effects(data.filled, *data.effects)
        step, holes = effects.deviation(normals), data.staircase.holes
        mean, deviation = data.y.copy(), np.zeros(data.y.shape)
        mean[holes], deviation[holes] = data.filled[holes] - effects.mean[terms:], -step[terms:]
        back, dof = np.argsort(data.staircase.order), np.array([data.count + self.conjugate.dof])
        mean, deviation = mean[back] * self.units, deviation[back] * self.units
        return Unknowns(mean, deviation, effects.mean[:terms], step[:terms], self._sums(effects.squares), dof)

    def whitening(
        self, x: Array, y: Array, sample: Sample, rng: np.random.Generator
    ) -> tuple[Whitening, Array, float]:
        data, drawn = self.data(x, y), self.coefficients(x, y, sample, rng)
        whitening = grid_whitening(self.grid, data, sample["theta"])
        trend = self.effect_terms(x) * drawn.get("effects", np.zeros(0)) @ self.profiles
        runs = whitening.runs[:, np.argsort(data.staircase.order)]
        in_units = Whitening(runs, whitening.gain, lambda rows: whitening.latent(rows / self.units))
        return in_units, trend, float(np.sqrt(drawn["sigma2"][0]))

    def coefficients(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator | None) -> Sample:
        out, given = {}, dict(sample)
        if self.count_unknowns(y):
            unknown = self._draw_unknowns(x, y, sample, rng)
            given["sigma2"], y = self.variance(sample, unknown.squares, unknown.dof, rng), y.copy()
            y[:, self.columns], given["effects"] = unknown.at(np.sqrt(given["sigma2"]))
        component = self.component(x, y, given)
        assert isinstance(component.loading, GridLoading)
        # The loading holds σ, or its estimate, times the scale along the index.
        sds = component.loading.root.scale / self.grid.scale(sample["theta"]) / self.units
        estimate = np.max(sds, keepdims=True) ** 2
        out["sigma2"] = self.variance(given, estimate * component.dof, np.array(component.dof), rng)
        beta = component.beta
        if rng is not None:
            step = replace(component, dof=np.inf).beta_deviation(rng)
            beta = beta + step * np.sqrt(out["sigma2"] / estimate)
        out["beta"] = beta[: len(self.terms), self.columns]
        return out | ({"effects": given["effects"]} if len(self.profiles) else {})

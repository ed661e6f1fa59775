"""Outputs, or a projection of them, that share one correlation over the runs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.loading import DenseLoading, GridLoading, Loading, scatter
from bayesfgp.gp.processes.local import LocalComponent
from bayesfgp.gp.processes.observations import Observations, Slopes
from bayesfgp.gp.processes.process import Process, Sample, Unknowns, sample_at
from bayesfgp.gp.processes.projection import Projection
from bayesfgp.gp.solvers.dense import dense_likelihood
from bayesfgp.gp.solvers.holes import Whitening, fill_columns
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.gp.solvers.likelihood import Likelihood
from bayesfgp.gp.solvers.local import LocalKriging
from bayesfgp.gp.solvers.neighbours import Blocks, scaled
from bayesfgp.gp.solvers.roots import GridRoot
from bayesfgp.gp.solvers.vecchia import vecchia_likelihood
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# The prior correlation between a process's θ and the shared one. It moves the prior's centre most of the way there,
# but keeps 80% of its sd, so that an output which differs can still say so.
_POOLING = 0.6


def effective_outputs(residuals: Array) -> float:
    """m²/Σρ² over all pairs of the columns' correlations ρ, less the 1/n that chance adds to each ρ².

    The score of m outputs with correlations ρ has the variance of Σρ² independent ones. Raising the likelihood to
    the power m/Σρ² therefore gives the posterior the spread that the estimate really has.
    """
    (n, m), norms = residuals.shape, np.linalg.norm(residuals, axis=0)
    unit = residuals / np.where(norms > 0, norms, 1)
    squares = np.sum((unit @ unit.T if m > n else unit.T @ unit) ** 2)
    excess = max((squares - m) - m * (m - 1) / max(n - 1, 1), 0) * (n - 1) / max(n - 2, 1)
    return float(np.clip(m * m / (m + excess), 1, m))


@dataclass(frozen=True, eq=False)
class Regression:
    """Generalised least squares at one θ. `squares` has a root of the residual sum of squares in its rows."""

    kriging: Kriging
    rows: IntArray
    beta: Array
    residual: Array
    squares: Array
    dof: float


@dataclass(frozen=True, eq=False)
class DenseProcess(Process):
    """R ⊗ Σ for its targets: the columns, or a projection of them.

    Attributes
    ----------
    coupled : bool
        Whether a diagonal Σ is replaced, in predictions, by the residuals' own covariance. The bands of each
        output stay as they are, and joint draws become coherent.
    fitted : array of int, optional
        The targets that inform θ, if not all.
    weight : float
        The power of the likelihood: the effective number of those targets over their number.
    anchor : array, optional
        θ of one correlation shared by all the outputs, towards which this process's default prior is drawn.
    inherited : (2, size), optional
        In a hierarchy, the mean and sd of θ given the other processes, which stand in for the default prior.
    slopes : optional
        Observed slopes of its targets.
    known_noise : (n,), optional
        The variance of each run's known noise, over the reference variance of `Noise`.
    blocks : optional
        Those of Vecchia's approximation, over its sites.
    """

    projection: Projection | None = None
    coupled: bool = False
    fitted: IntArray | None = None
    weight: float = 1.0
    anchor: Array | None = None
    inherited: Array | None = None
    slopes: Slopes | None = None
    known_noise: Array | None = None
    blocks: Blocks | None = None

    @property
    def prior(self) -> tuple[Array, Array]:
        if self.inherited is not None:
            return self.inherited[0], self.inherited[1]
        mean, sd = super().prior
        if self.anchor is not None:
            pooled = np.isfinite(self.anchor)
            pooled[self.covariance.noise_entries] = False  # one output's noise says nothing of another's
            mean[pooled] += _POOLING * (self.anchor[pooled] - mean[pooled])
            sd[pooled] *= np.sqrt(1 - _POOLING**2)
        return mean, sd

    @property
    def power(self) -> float:
        return self.weight

    @property
    def needs_tempering(self) -> bool:
        return self.coupled and len(self.columns) > 1

    @property
    def is_direction(self) -> bool:
        return self.projection is not None and not self.projection.remainder

    @property
    def is_remainder(self) -> bool:
        return self.projection is not None and self.projection.remainder

    def tempered(self, x: Array, y: Array, theta: Array) -> Self:
        sample, y = {"theta": theta}, y.copy()
        if self.count_unknowns(y):
            y[:, self.columns] = self._draw_unknowns(x, y, sample, None).y
        residual = self.regression(x, *self.targets(y), sample).residual
        if self.fitted is not None:
            residual = residual[:, self.fitted]
        return replace(self, weight=effective_outputs(residual) / residual.shape[1])

    @property
    def neighbours(self) -> int | None:
        return None if self.blocks is None else self.blocks.neighbours

    def with_neighbours(self, count: int, x: Array, y: Array, theta: Array) -> Self:
        x = x[self.targets(y)[0]]
        points = scaled(self.covariance.correlation(theta), x[number_sites(x)[1]])
        return replace(self, blocks=Blocks.of(points, count))

    def on_runs(self, rows: IntArray) -> Self:
        return replace(self, blocks=None, known_noise=self._known_at(rows))

    def _known_at(self, rows: IntArray) -> Array | None:
        return None if self.known_noise is None else self.known_noise[rows]

    def untempered(self) -> Self:
        return replace(self, weight=1.0)

    def targets(self, y: Array) -> tuple[IntArray, Array]:
        """The runs that have any target, and the targets there."""
        targets = y[:, self.columns]
        targets = targets if self.projection is None else self.projection.apply(targets)
        rows = np.flatnonzero(~np.isnan(targets).all(axis=1))
        return rows, targets[rows]

    def _observations(self, x: Array, rows: IntArray, targets: Array) -> Observations:
        return Observations(x[rows], targets, self._known_at(rows)).with_slopes(self.slopes)

    def trend(self, x: Array, y: Array) -> Array:
        return self.terms(self._observations(x, *self.targets(y)).x)

    def likelihood(self, x: Array, y: Array, *, profiled: bool = False) -> Likelihood:
        (x, targets, known), prior = self._observations(x, *self.targets(y)), self.conjugate
        if self.fitted is not None:
            targets, prior = targets[:, self.fitted], prior.take(self.fitted)
        make = dense_likelihood if self.blocks is None else partial(vecchia_likelihood, self.blocks)
        f = self.terms(x)
        return make(self.covariance, x, f, targets, prior, profiled=profiled, weight=self.weight, known=known)

    def counts(self, x: Array, y: Array) -> Array:
        flat = len(self.terms) if self.conjugate.beta_mean is None else 0
        return self._observed(y) - flat

    def _observed(self, y: Array) -> Array:
        """How many values and slopes each target has."""
        return np.sum(~np.isnan(self.targets(y)[1]), axis=0) + len(self.slopes or ())

    def evidence(self, densities: Array, observed: BoolArray) -> Array:
        own = np.where(observed, densities, 0)[:, self.columns]
        if self.projection is not None and self.is_direction:
            return own.sum(axis=1) / np.count_nonzero(self.projection.directions)
        return self.weight * np.sum(own if self.fitted is None else own[:, self.fitted], axis=1)

    def regression(self, x: Array, rows: IntArray, targets: Array, sample: Sample) -> Regression:
        """The regression of complete `targets`."""
        kriging, centre, centred = self._centred(self._observations(x, rows, targets), sample)
        shift, residual = kriging.regress(centred)
        squares = np.vstack([residual, kriging.beta_root @ shift])
        dof = len(centred) + len(kriging.beta_root) - len(shift) + self.conjugate.dof
        beta = centre if "beta" in sample else centre + shift
        return Regression(kriging, rows, beta, residual, squares, dof)

    def _centred(self, observations: Observations, sample: Sample) -> tuple[Kriging, Array, Array]:
        x, targets, known = observations
        make = Kriging.of if self.blocks is None else partial(LocalKriging.through, self.blocks)
        f, condition = self.terms(x), partial(make, self.covariance, sample["theta"], x, known=known)
        if "beta" in sample:
            return condition(f[:, :0]), sample["beta"], targets - f @ sample["beta"]
        centre = self.conjugate.centre(f, targets)
        return condition(f, beta_root=self.conjugate.beta_root(f.shape[1])), centre, targets - f @ centre

    def _sums(self, fit: Regression) -> Array:
        prior = self.conjugate.squares
        return np.sum(fit.squares**2, axis=0) + (0 if prior is None else prior)

    def _matrix_squares(self, fit: Regression) -> Array:
        prior = self.conjugate.squares
        return fit.squares if prior is None else np.vstack([fit.squares, np.diag(np.sqrt(prior))])

    def component(self, x: Array, y: Array, sample: Sample) -> Component:
        fit, size = self.regression(x, *self.targets(y), sample), y.shape[1]
        known, (n, q) = self.known_variance(sample), fit.residual.shape
        if "covariance" in sample:
            root, dof, scaling = np.linalg.cholesky(sample["covariance"]).T, np.inf, "matrix"
            latent = solve_triangular(root, fit.residual.T, trans="T").T
        elif self.conjugate.matrix or (self.coupled and known is None and q > 1):
            # With the squares QR, Σ = RᵀR/ν and the latent residuals are Q√ν.
            dof, scaling = (fit.dof - q + 1, "matrix") if self.conjugate.matrix else (fit.dof, "common")
            latent, root = np.linalg.qr(self._matrix_squares(fit) if self.conjugate.matrix else fit.squares)
            latent, root = latent[:n] * np.sqrt(dof), root / np.sqrt(dof)
        else:
            dof, scaling = fit.dof if known is None else np.inf, "each"
            root = np.sqrt(self._sums(fit) / dof if known is None else known)
            latent = np.divide(fit.residual, root, out=np.zeros((n, q)), where=root > 0)
        beta = scatter(self._back(fit.beta), self.columns, size)
        kind: type[Component] = Component if self.blocks is None else LocalComponent
        return kind(
            kriging=fit.kriging,
            terms=self.terms,
            beta=beta,
            weights=fit.kriging.weights(latent),
            loading=self._loading(root, size),
            dof=dof,
            scaling=scaling,
            rows=fit.rows,
            slope_rows=fit.rows[:0] if self.slopes is None else self.slopes.rows,
            scatter=latent[len(fit.kriging.x) :],
        )

    def _back(self, values: Array) -> Array:
        return values if self.projection is None else self.projection.back(values)

    def _loading(self, root: Array, size: int) -> Loading:
        if root.ndim == 1 and (self.projection is None or self.projection.remainder):
            return GridLoading(GridRoot((), root), self.columns, size)
        matrix = np.diag(root) if root.ndim == 1 else root
        return DenseLoading(scatter(self._back(matrix), self.columns, size))

    def holes(self, y: Array) -> BoolArray:
        holes, missing = np.zeros(y.shape, dtype=bool), np.isnan(y[:, self.columns])
        holes[:, self.columns] = missing & ~missing.all(axis=1, keepdims=True)
        return holes

    def integrates_holes(self, x: Array, y: Array) -> bool:
        return not self.conjugate.matrix

    def count_unknowns(self, y: Array) -> int:
        return int(np.isnan(self.targets(y)[1]).sum())

    def unknowns(self, x: Array, y: Array, sample: Sample, normals: Array) -> Unknowns:
        rows, targets = self.targets(y)
        kriging, centre, centred = self._centred(self._observations(x, rows, targets), sample)
        mean, deviation = y[:, self.columns], np.zeros((len(y), len(self.columns)))
        filled, steps = fill_columns(kriging.precision(), centred, normals)
        filled, deviation[rows] = filled[: len(rows)], steps[: len(rows)]  # any slopes follow the values
        mean[rows] = np.where(np.isnan(targets), filled + self.terms(x[rows]) @ centre, targets)
        fit = self.regression(x, rows, mean[rows], sample)
        dof = fit.dof - np.isnan(targets).sum(axis=0)
        return Unknowns(mean, deviation, np.zeros(0), np.zeros(0), self._sums(fit), dof)

    def whitening(
        self, x: Array, y: Array, sample: Sample, rng: np.random.Generator
    ) -> tuple[Whitening, Array, float]:
        kriging, centre, _ = self._centred(Observations(x, y[:, self.columns], None), sample)
        drawn = self.coefficients(x, y, sample, rng)
        if "covariance" not in drawn:  # Σ is to be sampled later: a weak conjugate prior stands in until then
            weak = replace(self.conjugate, matrix=True, dof=len(self.columns) + 1.0, squares=drawn["sigma2"])
            drawn = replace(self, conjugate=weak).coefficients(x, y, sample, rng)
        root = np.linalg.cholesky(drawn["covariance"])
        runs = kriging.precision_root()
        whitening = Whitening(runs, np.ones((len(runs), 1)), partial(_decorrelate, root))
        return whitening, self.terms(x) @ centre, 1.0

    def coefficients(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator | None) -> Sample:
        (rows, targets), out = self.targets(y), {}
        if np.isnan(targets).any():
            unknown = self._draw_unknowns(x, y, sample, rng)
            out["sigma2"] = self.variance(sample, unknown.squares, unknown.dof, rng)
            targets = unknown.at(np.sqrt(out["sigma2"]))[0][rows]
        return self._given(self.regression(x, rows, targets, sample), sample, rng, out)

    def _given(
        self, fit: Regression, sample: Sample, rng: np.random.Generator | None, out: dict[str, Array]
    ) -> Sample:
        """`coefficients` from the regression, with any variance that is `out` already."""
        if "covariance" in sample or self.conjugate.matrix:
            out["covariance"] = sample["covariance"] if "covariance" in sample else self._covariance(fit, rng)
            out["sigma2"] = np.diag(out["covariance"])
        elif "sigma2" not in out:
            out["sigma2"] = self.variance(sample, self._sums(fit), np.array(fit.dof), rng)
        out["beta"] = fit.beta
        if rng is not None and "beta" not in sample:
            step = fit.kriging.beta_spread[0] @ rng.standard_normal(fit.beta.shape)
            full = out.get("covariance")
            step = step * np.sqrt(out["sigma2"]) if full is None else step @ np.linalg.cholesky(full).T
            out["beta"] = fit.beta + step
        return out

    def coefficient_draws(
        self, x: Array, y: Array, samples: Sample, rng: np.random.Generator | None, *, profiled: bool
    ) -> dict[str, Array]:
        if self.projection is not None:
            targets = self.targets(y)[1]  # projected once, rather than at every draw
            plain = replace(self, projection=None, columns=np.arange(targets.shape[1]))
            values = plain.coefficient_draws(x, targets, samples, rng, profiled=profiled)
            if not self.is_direction:
                return values
            back = self.projection.back(np.eye(1))
            return {"beta": values["beta"] @ back, "sigma2": values["sigma2"] @ back**2}
        if "beta" in samples or self.count_unknowns(y):
            values = super().coefficient_draws(x, y, samples, rng, profiled=profiled)
        else:
            values = self._draws_by_theta(x, y, samples, rng)
        if profiled and self.conjugate.known is None:  # maximum likelihood divides by n, not n − p
            share = 1 - len(self.terms) / self._observed(y)
            values |= {name: values[name] * share for name in values.keys() & {"sigma2", "covariance"}}
        return values

    def _draws_by_theta(
        self, x: Array, y: Array, samples: Sample, rng: np.random.Generator | None
    ) -> dict[str, Array]:
        """Resampling repeats draws of θ, which can share one regression."""
        rows, targets = self.targets(y)
        which, firsts = number_sites(samples["theta"])
        drawn: dict[int, Sample] = {}
        for k, first in enumerate(firsts):
            fit = self.regression(x, rows, targets, sample_at(samples, first))
            for s in np.flatnonzero(which == k).tolist():
                drawn[s] = self._given(fit, sample_at(samples, s), rng, {})
        return {name: np.array([drawn[s][name] for s in range(len(which))]) for name in drawn[0]}

    def _covariance(self, fit: Regression, rng: np.random.Generator | None) -> Array:
        from scipy.stats import invwishart

        rows = self._matrix_squares(fit)
        if rng is None:
            return rows.T @ rows / fit.dof
        return np.atleast_2d(invwishart.rvs(fit.dof, rows.T @ rows, random_state=rng))


def _decorrelate(root: Array, rows: Array) -> Array:
    return solve_triangular(root, rows.T, lower=True).T

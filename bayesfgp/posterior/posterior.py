"""An emulator's posterior: for each draw, a sum of independent components."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.data.space import Space
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.scales import Scales
from bayesfgp.model.regimes import Boundary
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.widening import BetweenLevels, BeyondRuns
from bayesfgp.support.arrays import Array, IntArray, Matrix, evenly
from bayesfgp.support.student import t_inflation

# Components beyond this size are built again whenever they are needed, so that a laptop can hold a few emulators.
_CACHE_BYTES = 600e6
_CHUNK_VALUES = 4_000_000  # draws × points × outputs in one mixture: 32 MB an array, of which it has several
_FEW_POINTS = 1000  # in a smaller chunk, the cost of calling each draw's components would begin to count
# Points × runs in one correlation matrix: 0.8 MB, which stays in the processor's cache.
_BLOCK_VALUES = 100_000
# The noise is averaged over if that moves an output by this share of its spread, as judged on some runs and draws.
_MOVED, _SOME, _FEW_DRAWS = 0.005, 32, 4


def slices(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items, `size` at a time. A size below one counts as one."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@dataclass(frozen=True, eq=False)
class Posterior:
    """At draw s, the modelled outputs are `offset` plus the sum of the components in `draw(s)`, plus `extra_variance`.

    Those two are the one predictive distribution, from which every question starts. The components come with the
    doubt between a grid's levels and with their widening beyond the runs, so no question needs to know of either.

    Different draws may come from different models, so they need not have the same components. A point estimate
    has one draw, or several where holes or effects must be drawn. Those come in consecutive pairs on either side
    of their mean.

    Attributes
    ----------
    x : (n, width) encoded runs
    y : (n, m) outputs on the modelled scale, NaN where missing
    offset : (m,) the value of each output that never varies. For the rest it is zero, unless their noise is skewed.
    scales : those of the outputs, or of the `view` if there is one
    view : (m, k), optional
        A linear map: the posterior is then of the k values y @ view.
    view_variance : (k,), optional
        The variance of an independent error in the outputs, or in those. It stands for interpolation between grid
        points, and for outputs that only happened to be constant.
    between, beyond : optional
        A further component between the levels of a grid; and a widening of predictions outside the runs' range.
    boundaries : those between regimes, of which each draw has its own switches
    subset : optional
        Where points are predicted from their neighbours, the runs that make the `dense` form.
    """

    space: Space
    x: Array
    y: Array
    offset: Array
    scales: Scales
    models: tuple[Model, ...]
    view: Matrix | None = None
    view_variance: Array | None = None
    between: BetweenLevels | None = None
    beyond: BeyondRuns | None = None
    boundaries: tuple[Boundary, ...] = ()
    subset: IntArray | None = None
    _cache: dict[int, tuple[Component, ...]] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_cache": {}}

    @property
    def n_draws(self) -> int:
        return sum(map(len, self.models))

    @property
    def n_outputs(self) -> int:
        return len(self.constant)

    @cached_property
    def constant(self) -> Array:
        """The offset of this view's outputs."""
        return self.offset if self.view is None else self.offset @ self.view

    @cached_property
    def extra_variance(self) -> Array:
        """The variance (m,) that is no component's: `view_variance`, or zeros."""
        return np.zeros(self.n_outputs) if self.view_variance is None else self.view_variance

    @property
    def neighbours(self) -> int | None:
        """How many runs a point is predicted from, if not all."""
        return next((process.neighbours for model in self.models for process in model.processes), None)

    @property
    def dense(self) -> "Posterior":
        """A form whose components are all smooth sums of products. With neighbours, that needs fewer runs."""
        return self if self.subset is None else self._on_subset

    @cached_property
    def _on_subset(self) -> "Posterior":
        assert self.subset is not None
        models = tuple(model.on_runs(self.subset) for model in self.models)
        return replace(self, x=self.x[self.subset], y=self.y[self.subset], models=models, subset=None)

    @cached_property
    def owners(self) -> list[tuple[Model, int]]:
        """Each draw's model, and its number among that model's draws."""
        return [(model, draw) for model in self.models for draw in range(len(model))]

    def draw(self, s: int) -> tuple[Component, ...]:
        """The components at draw s."""
        if s in self._cache:
            return self._cache[s]
        components = self._of_models(s)
        if self.between is not None:
            components += (self._viewed(self.between.component(s, self.n_draws)),)
        if self.beyond is not None:
            components = tuple(replace(component, widening=self.beyond) for component in components)
        size = sum(component.nbytes for component in components)
        if (len(self._cache) + 1) * size < max(_CACHE_BYTES, 2 * self.y.nbytes):
            self._cache[s] = components
        return components

    def _viewed(self, component: Component) -> Component:
        return component if self.view is None else component.mapped(self.view)

    def _of_models(self, s: int) -> tuple[Component, ...]:
        model, draw = self.owners[s]
        return tuple(map(self._viewed, model.components(self.x, self.y, draw)))

    @property
    def core(self) -> "Posterior":
        """That of the outputs to which the `models` were fitted. Those are all, but for a large field."""
        return self

    def fitted_components(self, s: int) -> tuple[Component, ...]:
        """Those that were fitted to the runs, one for each process of the draw's model."""
        return self.draw(s)[: len(self.owners[s][0].processes)]

    def thinned(self, count: int) -> "Posterior":
        """With only the draws that are `spaced`."""
        return self if count >= self.n_draws else self.take(self.spaced(count))

    def spaced(self, count: int) -> IntArray:
        """About `count` evenly spaced draws, with pairs kept together."""
        if count >= self.n_draws:
            return np.arange(self.n_draws)
        step = min(self.pairing, count)
        firsts = ((np.arange(count // step) + 0.5) * (self.n_draws // step) / (count // step)).astype(int)
        return (step * firsts[:, None] + np.arange(step)).ravel()

    @property
    def pairing(self) -> int:
        """How many consecutive draws belong together."""
        return 2 if any(model.is_paired for model in self.models) else 1

    def take(self, chosen: IntArray) -> "Posterior":
        """Some of the draws, in increasing order."""
        models, start = [], 0
        for model in self.models:
            models.append(model.take(chosen[(chosen >= start) & (chosen < start + len(model))] - start))
            start += len(model)
        return replace(self, models=tuple(model for model in models if len(model)))

    def mapped(self, matrix: Matrix, variance: Array | None = None) -> "Posterior":
        """The posterior of the modelled outputs times `matrix` (m, k), plus errors of this `variance`."""
        if self.view_variance is not None:
            variance = self.view_variance @ matrix**2 + (0 if variance is None else variance)
        view = matrix if self.view is None else self.view @ matrix
        return replace(self, view=view, view_variance=variance, scales=self.scales.mapped(matrix))

    def of_columns(self, columns: IntArray) -> "Posterior":
        """The posterior of some of the outputs."""
        ones = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
        return self.mapped(sparse.csc_array(ones, (self.n_outputs, len(columns))))

    def chunks(self, count: int) -> list[slice]:
        """Slices of `count` points whose mixtures each fit well in memory."""
        size = _CHUNK_VALUES // (self.n_draws * self.n_outputs)
        if count > size > _FEW_POINTS:
            # Full chunks would fill a thread's heap, and the system would then map memory anew for every block.
            size = max(size // 4, _FEW_POINTS)
        return slices(count, size) or [slice(0, 0)]

    def dof(self, components: tuple[Component, ...]) -> Array:
        """The degrees of freedom (m,) of a sum of components.

        A sum of Student-t is none itself. Giving it the fewest degrees of freedom among its terms keeps the
        variance and errs towards heavy tails.
        """
        each = (np.where(component.diagonal > 0, component.dof, np.inf) for component in components)
        return np.min([np.full(self.n_outputs, np.inf), *each], axis=0)

    def mixture(self, x: Array, *, noise: bool) -> Mixture:
        """The marginal predictive distributions at encoded points. For many points, go by `chunks`.

        Without the `noise`, they are of the mean of repeated runs.
        """
        site, firsts = number_sites(x)
        if len(firsts) < len(x):
            return self.mixture(x[firsts], noise=noise).take(points=site)
        shape, size = (self.n_draws, len(x), self.n_outputs), max(256, _BLOCK_VALUES // len(self.x))
        loc, scale2, dof = np.zeros(shape), np.zeros(shape), np.empty((self.n_draws, self.n_outputs))
        for s in range(self.n_draws):
            components = self.draw(s)
            dof[s] = self.dof(components)
            for component, at in product(components, slices(len(x), size)):
                mean, variance = component.moments(x[at], noise=noise)
                loc[s, at] += mean
                scale2[s, at] += variance
        loc += self.constant
        scale2 += self.extra_variance
        if not noise and self.noise_moves_mean:
            scatter = np.array([self.noise_variance(s, x) for s in range(self.n_draws)])
            inflation = t_inflation(np.where(dof > 2, dof, np.inf))[:, None]
            loc = self.scales.shifted(loc, scale2 * inflation, scatter)
        return Mixture(loc, np.sqrt(scale2, out=scale2), dof, self.scales)

    def noise_variance(self, s: int, x: Array) -> Array:
        """The expected variance (N, m) of a run's noise at draw s, on the modelled scale."""
        total = np.zeros((len(x), self.n_outputs))
        for component in self.draw(s):
            # With two degrees of freedom or fewer there is no expectation, and the estimate stands in.
            inflation = t_inflation(np.array(component.dof)) if component.dof > 2 else 1.0
            total += inflation * component.spread(component.kriging.noise(x))
        return total

    @cached_property
    def noise_moves_mean(self) -> bool:
        """Whether the mean of repeated runs differs from a run with no noise, as it does on a curved scale."""
        if self.scales.is_identity:
            return False
        x, outputs = self.x[evenly(np.arange(len(self.x)), _SOME)], evenly(np.arange(self.n_outputs), _SOME)
        some, scales = self.thinned(_FEW_DRAWS), self.scales.take(outputs)
        noise = np.mean([some.noise_variance(s, x) for s in range(some.n_draws)], axis=0)[:, outputs]
        z = some.thinned(1).mean(x)[0][:, outputs]
        y = scales.inverse(z)
        moved, spread = np.abs(scales.averaged(z, noise) - y), np.abs(y - np.median(y, axis=0))
        return bool(np.any(moved.mean(axis=0) > _MOVED * spread.mean(axis=0) + 1e-12 * np.abs(y).max(axis=0)))

    def scatter(self, x: Array, draws: Iterable[int]) -> Array | None:
        """The `noise_variance` over these draws, for `Scales.averaged`. None if it does not move the mean."""
        return np.mean([self.noise_variance(s, x) for s in draws], axis=0) if self.noise_moves_mean else None

    def noise_sd(self, x: Array) -> Array:
        """The sd (N, m) of runs repeated at each point, in the user's units."""
        variance = np.array([self.noise_variance(s, x) for s in range(self.n_draws)])
        return np.sqrt(self.scales.moments(self.mean(x), variance)[1].mean(axis=0))

    def mean(self, x: Array) -> Array:
        """Each draw's mean on the modelled scale, shape (S, N, m). It is far cheaper than the variance."""
        zero = np.zeros((len(x), self.n_outputs))
        means = [sum((c.mean(x) for c in self.draw(s)), zero) for s in range(self.n_draws)]
        return self.constant + np.array(means)

    def sample(self, x: Array, count: int, rng: np.random.Generator, *, noise: bool) -> Array:
        """Joint draws in the user's units, shape (count, N, m)."""
        out = np.zeros((count, len(x), self.n_outputs)) + self.constant
        draws = rng.permutation(np.resize(rng.permutation(self.n_draws), count))
        for s in np.unique(draws) if len(x) else ():
            for component in self.draw(s):
                out[draws == s] += component.paths(x, int(np.sum(draws == s)), rng, noise=noise)
        if self.view_variance is not None:
            out += np.sqrt(self.view_variance) * rng.standard_normal(out.shape)
        for s in np.unique(draws) if len(x) else ():
            out[draws == s] = self.scales.averaged(out[draws == s], None if noise else self.scatter(x, [s]))
        return out

    def covariance(self, x: Array, *, noise: bool) -> Array:
        """The covariance of all values in the user's units, shape (N·m, N·m), with the points slowest."""
        size = len(x) * self.n_outputs

        def within(s: int) -> Array:
            total = np.diag(np.tile(self.extra_variance, len(x)))
            for component in self.draw(s):
                c = component.correlations(x, noise=noise)
                loading = component.loading.matrix
                if len(c) == 1:
                    term = np.kron(c[0], loading.T @ loading)
                else:
                    term = np.einsum("jab,js,jt->asbt", c, loading, loading, optimize=True)
                total += term.reshape(size, size) * t_inflation(np.array(component.dof))
            return total

        return self.mixture(x, noise=noise).covariance(map(within, range(self.n_draws)))

"""Draws of the emulated function itself, as sums of terms that are products of one factor an input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.correlation import Factors
from bayesfgp.gp.kernels.noise import NUGGET_FLOOR
from bayesfgp.gp.kernels.slopes import stacked
from bayesfgp.gp.processes.component import Component, Widening
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.solvers.solver import CholeskySolver
from bayesfgp.questions.sensitivity.features import COUNT, RandomFeatures
from bayesfgp.questions.sensitivity.measure import Measure
from bayesfgp.support.arrays import Array


def widening_along(widening: Widening | None, space: Space, k: int, values: Array) -> Array:
    """The widening (G, 1) that input k causes alone, at `values` of its columns.

    The product of these over the inputs is the whole widening wherever at most one input lies beyond the runs, and is
    more elsewhere. Integrals that need the product form use it, if `Analysis` finds it close enough.
    """
    if widening is None:
        return np.ones((len(values), 1))
    return widening.part(space.slices[space.names[k]])(values)[:, None]


@dataclass(frozen=True, eq=False)
class Expansion:
    """Functions [f(x), r(x, anchors), features(x)] @ coefficients[:, path] @ loading, for one product r.

    A component has an expansion for each product of its correlation. They share a loading, and the first has the trend.

    Attributes
    ----------
    anchors : (N, width)
    coefficients : (T, paths, q), for T terms in all
    loading : (q, m), or None if the coefficients are those of the m outputs themselves
    widening : what multiplies the functions, if anything. It is no part of their terms.
    """

    correlation: Factors
    terms: Terms
    anchors: Array
    coefficients: Array
    loading: Array | None = None
    features: RandomFeatures | None = None
    widening: Widening | None = None

    @property
    def inputs(self) -> set[int]:
        """The positions of the inputs on which it may depend."""
        return set(range(len(self.terms.space)) if len(self.terms) else self.correlation.inputs)

    def basis(self, x: Array) -> Array:
        """The terms (len(x), T) at encoded points."""
        features = [self.features(x)] if self.features else []
        return np.hstack([self.terms(x), self.correlation(x, self.anchors), *features])

    def factor(self, k: int, values: Array) -> Array:
        """Input k's factor (G, T) of each term, at `values` of its columns. A user's function gets zero."""
        space, terms = self.terms.space, self.terms.terms
        at = space.slices[space.names[k]]
        out = np.empty((len(values), len(self.coefficients)))
        end = len(terms) + len(self.anchors)
        out[:, len(terms) : end] = self.correlation.factor(k, values, self.correlation.part(k, self.anchors))
        if self.features:
            out[:, end:] = self.features.factor(k, values)
        for position, term in enumerate(terms):
            out[:, position] = term.function is None
            for column in term.columns.intersection(range(at.start, at.stop)):
                out[:, position] *= term.factor(column, values[:, column - at.start])
        return out

    def widened(self, values: Array, x: Array) -> Array:
        """Values (..., paths, q) at encoded points (N, width), times the widening there."""
        factors = 1.0 if self.widening is None else self.widening(x).reshape(*values.shape[:-2], 1, 1)
        return values * factors

    def widened_factor(self, k: int, values: Array) -> Array:
        """`factor`, times the widening that input k causes alone."""
        return self.factor(k, values) * widening_along(self.widening, self.terms.space, k, values)

    def latent(self, basis: Array) -> Array:
        """The values (..., paths, q) before the loading, from those of the terms (..., T)."""
        return np.tensordot(basis, self.coefficients, axes=1)


@dataclass(frozen=True, eq=False)
class Paths:
    """Functions on the modelled scale: `constant` (paths, m) plus the expansions. They are of one posterior `draw`.

    Random ones have a `seed`, for whatever else must stay the same wherever they are evaluated. Any `centre` adds
    its values (N, m) to each path, and is no product.
    """

    expansions: tuple[Expansion, ...]
    constant: Array
    draw: int = 0
    seed: int | None = None
    centre: Callable[[Array], Array] | None = None

    @property
    def count(self) -> int:
        return len(self.constant)

    def __call__(self, x: Array) -> Array:
        """The values (len(x), paths, m) at encoded points."""
        values = self.combine([e.widened(e.latent(e.basis(x)), x) for e in self.expansions], (len(x),))
        return values if self.centre is None else values + self.centre(x)[:, None]

    def combine(self, latents: list[Array], shape: tuple[int, ...]) -> Array:
        """The outputs (*shape, paths, m) from each expansion's latent values."""
        # The expansions of a component are added up before their loading is applied.
        loadings = {id(e.loading): e.loading for e in self.expansions if e.loading is not None}
        sums: dict[int, Array] = {}
        for z, expansion in zip(latents, self.expansions, strict=True):
            key = id(expansion.loading)
            sums[key] = sums[key] + z if key in sums else z
        if loadings:
            loaded = np.concatenate([sums[key] for key in loadings], axis=-1)
            out = np.tensordot(loaded, np.vstack(list(loadings.values())), axes=1)
        else:
            out = np.zeros((*shape, *self.constant.shape))
        if id(None) in sums:
            out += sums[id(None)]
        out += self.constant
        return out


def by_product(
    component: Component,
    anchors: Array,
    trend: Array,
    own: Sequence[Array],
    loading: Array | None = None,
    features: Sequence[RandomFeatures] = (),
) -> list[Expansion]:
    """A component's expansions, from the coefficients of the `trend` and of each product's `own` terms."""
    no_terms, widening, expansions = replace(component.terms, terms=()), component.widening, []
    for t, product in enumerate(component.kriging.correlation.products):
        coefficients = own[t]
        if product.is_switched:  # its factors alone would reach the anchors of the other regime too
            coefficients = coefficients.copy()
            coefficients[: len(anchors)] *= product.is_open(anchors)[:, None, None]
        terms = no_terms if t else component.terms
        coefficients = coefficients if t else np.concatenate([trend, coefficients])
        own_features = features[t] if features else None
        expansions.append(Expansion(product, terms, anchors, coefficients, loading, own_features, widening))
    return expansions


def _expand(
    component: Component,
    anchors: Array,
    trend: Array,
    weights: Array,
    prior: Sequence[Array],
    features: Sequence[RandomFeatures] = (),
) -> list[Expansion]:
    """The component's mean plus latent deviations, each (terms, paths, q). The anchors begin with its runs.

    The deviations are of the `trend`, of the `weights` on the runs, and of each product's `prior` paths.
    """
    (p, m), (n, q) = component.beta.shape, component.weights.shape
    own = [paths.copy() for paths in prior]
    for latent, product in zip(own, component.kriging.correlation.products, strict=True):
        latent[:n] += product.weight * (weights + component.weights[:, None])
    if q + p >= m:
        apply = component.loading.apply
        trend, *own = (apply(z.reshape(-1, q)).reshape(*z.shape[:2], m) for z in (trend, *own))
        return by_product(component, anchors, trend + component.beta[:, None], own, None, features)
    # The mean of the trend's coefficients goes in further rows of the loading.
    trend = np.concatenate([trend, np.broadcast_to(np.eye(p)[:, None], (*trend.shape[:2], p))], axis=2)
    own = [np.pad(latent, ((0, 0), (0, 0), (0, p))) for latent in own]
    loading = np.vstack([component.loading.matrix, component.beta])
    return by_product(component, anchors, trend, own, loading, features)


def mean_of(component: Component, count: int = 1) -> list[Expansion]:
    """The component's mean, as `count` equal paths."""
    (n, q), products = component.weights.shape, component.kriging.correlation.products
    nothing, trend = np.zeros((n, count, q)), np.zeros((len(component.terms), count, q))
    plain = replace(component, widening=None)
    return _expand(plain, component.kriging.x, trend, nothing, [nothing] * len(products))


def _prior_paths(
    product: Factors, features: RandomFeatures, anchors: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Paths with the variance of the product's weight: their coefficients, and their values at the anchors."""
    matrix = product(anchors, anchors)
    solver = CholeskySolver.of(matrix + np.diag(NUGGET_FLOOR * np.maximum(np.diag(matrix), 1)))
    fine = rng.standard_normal((COUNT, count)) / np.sqrt(COUNT)
    at_anchors = features(anchors) @ fine
    coarse = solver.whiten(rng.standard_normal(at_anchors.shape) - solver.whiten(at_anchors), adjoint=True)
    sd = np.sqrt(product.weight)
    return sd * np.vstack([coarse, fine]), sd * (matrix @ coarse + at_anchors)


def without_mean(component: Component) -> Component:
    return replace(component, beta=0 * component.beta, weights=0 * component.weights)


def draw_from(
    component: Component, measure: Measure, extra: int, count: int, rng: np.random.Generator
) -> list[Expansion]:
    """`count` draws from the component's posterior.

    For each product, a prior path is drawn exactly at the runs and at `extra` points from the measure. Between
    them it is their interpolant, plus what interpolation misses of a sum of random features. The runs then
    condition the sum of those paths. A widening multiplies only the deviations, so the mean then has terms of its own.
    """
    kriging, p, (n, q) = component.kriging, len(component.terms), component.weights.shape
    anchors = stacked(kriging.x, measure.anchors(extra, rng))
    features, prior, at_runs = [], [], np.zeros((n, count * q))
    for product in kriging.correlation.products:
        features.append(RandomFeatures.draw(product, measure, rng))
        coefficients, values = _prior_paths(product, features[-1], anchors, count * q, rng)
        prior.append(coefficients)
        at_runs += values[:n]
    # Latents that are observed alike can be conditioned all at once, and others a path at a time.
    pieces = np.hsplit(at_runs, 1 if kriging.n_kinds == 1 else count)
    correction = np.hstack([np.vstack(component.krige_away(piece, rng)) for piece in pieces])
    deviations = np.vstack([correction, *prior]).reshape(-1, count, q)
    for path in range(count):
        deviations[:, path] = component.thicken(deviations[:, path], rng)
    trend, weights, rest = np.split(deviations, [p, p + n])
    mean = []
    if component.widening is not None:
        mean = mean_of(component, count)
        component = without_mean(component)
    return mean + _expand(component, anchors, trend, weights, np.split(rest, len(prior)), features)

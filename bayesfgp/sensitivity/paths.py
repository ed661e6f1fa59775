"""Draws of the emulated function itself, as sums of terms that are products of one factor an input."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bayesfgp.arrays import Array
from bayesfgp.kernels.product import NUGGET_FLOOR, Correlation
from bayesfgp.posterior.component import Component
from bayesfgp.posterior.terms import Terms
from bayesfgp.sensitivity.features import COUNT, Features
from bayesfgp.sensitivity.measure import Measure


@dataclass(frozen=True, eq=False)
class Expansion:
    """Functions [f(x), r(x, anchors), features(x)] @ coefficients[:, path] @ loading, for one component.

    Attributes
    ----------
    anchors : (N, width)
    coefficients : (T, paths, q), for T terms in all
    loading : (q, m), or None if the coefficients are those of the m outputs themselves
    """

    correlation: Correlation
    terms: Terms
    anchors: Array
    coefficients: Array
    loading: Array | None = None
    features: Features | None = None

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
        out[:, len(terms) : end] = self.correlation.factor(k, values, self.anchors[:, at])
        if self.features:
            out[:, end:] = self.features.factor(k, values)
        for position, term in enumerate(terms):
            out[:, position] = term.function is None
            for column in term.columns.intersection(range(at.start, at.stop)):
                out[:, position] *= term.factor(column, values[:, column - at.start])
        return out

    def latent(self, basis: Array) -> Array:
        """The values (..., paths, q) before the loading, from those of the terms (..., T)."""
        return np.tensordot(basis, self.coefficients, axes=1)


@dataclass(frozen=True, eq=False)
class Paths:
    """`count` functions on the modelled scale: `constant` (m,) plus one expansion a component."""

    expansions: tuple[Expansion, ...]
    constant: Array
    count: int

    def __call__(self, x: Array) -> Array:
        """The values (len(x), count, m) at encoded points."""
        return self.combine([e.latent(e.basis(x)) for e in self.expansions], (len(x),))

    def combine(self, latents: list[Array], shape: tuple[int, ...]) -> Array:
        """The outputs (*shape, count, m) from each expansion's latent values."""
        loadings = [e.loading for e in self.expansions]
        if loaded := [z for z, loading in zip(latents, loadings, strict=True) if loading is not None]:
            matrix = np.vstack([loading for loading in loadings if loading is not None])
            out = np.tensordot(np.concatenate(loaded, axis=-1), matrix, axes=1)
        else:
            out = np.zeros((*shape, self.count, len(self.constant)))
        for z, loading in zip(latents, loadings, strict=True):
            if loading is None:
                out += z
        out += self.constant
        return out


def expand(
    component: Component, anchors: Array, deviations: Array, features: Features | None = None
) -> Expansion:
    """The component's mean plus latent `deviations` (T, paths, q). The anchors begin with its runs."""
    (p, m), (n, q) = component.beta.shape, component.weights.shape
    latent, correlation = deviations.copy(), component.process.correlation
    latent[p : p + n] += component.weights[:, None]
    if q + p >= m:
        coefficients = component.loading.apply(latent.reshape(-1, q)).reshape(*latent.shape[:2], m)
        coefficients[:p] += component.beta[:, None]
        return Expansion(correlation, component.terms, anchors, coefficients, None, features)
    trend = np.broadcast_to(np.eye(len(latent), p)[:, None], (*latent.shape[:2], p))
    loading = np.vstack([component.loading.matrix, component.beta])
    coefficients = np.concatenate([latent, trend], axis=2)
    return Expansion(correlation, component.terms, anchors, coefficients, loading, features)


def mean_of(component: Component) -> Expansion:
    """The component's mean, as one path."""
    n, q = component.weights.shape
    return expand(component, component.process.x, np.zeros((len(component.terms) + n, 1, q)))


def draw_from(
    component: Component, measure: Measure, extra: int, count: int, rng: np.random.Generator
) -> Expansion:
    """`count` draws from the component's posterior.

    A prior path is drawn exactly at the runs and at `extra` points from the measure. Between them it is their
    interpolant, plus what interpolation misses of a sum of random features. The runs then condition it.
    """
    process, p, (n, q) = component.process, len(component.terms), component.weights.shape
    anchors = np.vstack([process.x, measure.space.mask_absent(measure.sample(extra, rng))])
    matrix, features = process.correlation(anchors, anchors), Features.draw(process.correlation, measure, rng)
    root = cholesky(matrix + NUGGET_FLOOR * np.eye(len(anchors)), lower=True, check_finite=False)
    solve = partial(solve_triangular, root, lower=True, check_finite=False)

    fine = rng.standard_normal((COUNT, count * q)) / np.sqrt(COUNT)
    at_anchors = features(anchors) @ fine
    coarse = solve(rng.standard_normal(at_anchors.shape) - solve(at_anchors), trans=1)
    at_runs, deviations = (
        matrix[:n] @ coarse + at_anchors[:n],
        np.vstack([np.zeros((p, count * q)), coarse, fine]),
    )
    # Latents that share one gain can be conditioned all at once, and others a path at a time.
    pieces = np.hsplit(at_runs, 1 if process.gain.shape[1] == 1 else count)
    deviations[: p + n] += np.hstack([np.vstack(component.krige_away(piece, rng)) for piece in pieces])
    deviations = deviations.reshape(-1, count, q)
    for path in range(count):
        deviations[:, path] = component.thicken(deviations[:, path], rng)
    return expand(component, anchors, deviations, features)

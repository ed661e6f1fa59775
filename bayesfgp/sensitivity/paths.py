"""Draws of the emulated function itself, as sums of terms that are products of one factor an input."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bayesfgp.arrays import Array
from bayesfgp.kernels.product import NUGGET_FLOOR, Correlation
from bayesfgp.posterior.component import Component
from bayesfgp.posterior.terms import Terms
from bayesfgp.sensitivity.measure import Measure

_PROBES = 64  # points at which the variance that the anchors miss is measured
_MOST_INFLATION = 100.0


@dataclass(frozen=True, eq=False)
class Expansion:
    """Functions [f(x), r(x, anchors)] @ coefficients[:, path] @ loading, for one component.

    Attributes
    ----------
    anchors : (N, width)
    coefficients : (p + N, paths, q)
    loading : (q, m), or None if the coefficients are those of the m outputs themselves
    """

    correlation: Correlation
    terms: Terms
    anchors: Array
    coefficients: Array
    loading: Array | None = None

    def basis(self, x: Array) -> Array:
        """The terms (len(x), p + N) at encoded points."""
        return np.hstack([self.terms(x), self.correlation(x, self.anchors)])

    def factor(self, k: int, values: Array) -> Array:
        """Input k's factor (G, p + N) of each term, at `values` of its columns. A user's function gets zero."""
        space, terms = self.terms.space, self.terms.terms
        at = space.slices[space.names[k]]
        out = np.empty((len(values), len(self.coefficients)))
        out[:, len(terms) :] = self.correlation.factor(k, values, self.anchors[:, at])
        for position, term in enumerate(terms):
            out[:, position] = term.function is None
            for column in term.columns.intersection(range(at.start, at.stop)):
                out[:, position] *= term.factor(column, values[:, column - at.start])
        return out

    def latent(self, basis: Array) -> Array:
        """The values (..., paths, q) before the loading, from those of the terms (..., p + N)."""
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


def expand(component: Component, anchors: Array, deviations: Array) -> Expansion:
    """The component's mean plus latent `deviations` (p + N, paths, q). The anchors begin with its runs."""
    (p, m), (n, q) = component.beta.shape, component.weights.shape
    latent, correlation = deviations.copy(), component.process.correlation
    latent[p : p + n] += component.weights[:, None]
    if q + p >= m:
        coefficients = component.loading.apply(latent.reshape(-1, q)).reshape(*latent.shape[:2], m)
        coefficients[:p] += component.beta[:, None]
        return Expansion(correlation, component.terms, anchors, coefficients)
    trend = np.broadcast_to(np.eye(len(latent), p)[:, None], (*latent.shape[:2], p))
    loading = np.vstack([component.loading.matrix, component.beta])
    return Expansion(correlation, component.terms, anchors, np.concatenate([latent, trend], axis=2), loading)


def mean_of(component: Component) -> Expansion:
    """The component's mean, as one path."""
    n, q = component.weights.shape
    return expand(component, component.process.x, np.zeros((len(component.terms) + n, 1, q)))


def draw_from(
    component: Component, measure: Measure, extra: int, count: int, rng: np.random.Generator
) -> Expansion:
    """`count` draws from the component's posterior.

    A prior path is drawn at the runs and at `extra` points from the measure, interpolated, and conditioned on the
    runs. Interpolation loses the finest detail. The innovations at the later half of the extra points are the
    finest that it keeps, so they are scaled up until the paths have the posterior's mean variance.
    """
    process, mask = component.process, measure.space.mask_absent
    p, (n, q) = len(component.terms), component.weights.shape
    anchors = np.vstack([process.x, mask(measure.sample(extra, rng))])
    matrix = process.correlation(anchors, anchors)
    root = cholesky(matrix + NUGGET_FLOOR * np.eye(len(anchors)), lower=True, check_finite=False)

    probes = process.correlation(mask(measure.sample(_PROBES, rng)), anchors)
    shares = np.mean(solve_triangular(root, probes.T, lower=True, check_finite=False) ** 2, axis=1)
    late, missed = slice(n + extra // 2, None), max(1 - shares.sum(), 0.0)
    normals = rng.standard_normal((len(anchors), count * q))
    normals[late] *= np.sqrt(1 + missed / max(shares[late].sum(), missed / _MOST_INFLATION, NUGGET_FLOOR))

    prior = solve_triangular(root, normals, lower=True, trans=1, check_finite=False)
    at_runs = (matrix[:n] @ prior).reshape(n, count, q)
    deviations = np.vstack([np.zeros((p, count * q)), prior]).reshape(-1, count, q)
    for path in range(count):
        deviations[: p + n, path] += np.vstack(component.krige_away(at_runs[:, path], rng))
        deviations[:, path] = component.thicken(deviations[:, path], rng)
    return expand(component, anchors, deviations)

"""Inputs whose scores are jointly normal, or jointly Student-t."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaincinv, chdtrc, chdtri, ndtr, ndtri, stdtr, stdtrit

from bayesfgp.questions.distribution.marginals import DEEPEST, Marginal, score_of
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# Of Gibbs sampling among discrete inputs. Each is confined to its value's scores, so they mix quickly.
_SWEEPS = 8


def _among(covariance: Array, kept: BoolArray) -> Array:
    """For each mask (..., k): the covariance of the kept entries, set in an identity matrix."""
    return np.where(kept[..., :, None] & kept[..., None, :], covariance, np.eye(len(covariance)))


def regression_weights(covariance: Array, kept: BoolArray, values: Array) -> Array:
    """Σ_kk⁻¹ v_k for the kept entries k, and zero for the rest. Times Σ, it is the regression on those entries.

    `values` has the shape (..., vectors, k), and so has the result.
    """
    return np.linalg.solve(_among(covariance, kept), (values * kept[..., None, :]).mT).mT


@dataclass(frozen=True, eq=False)
class Copula:
    """Encoded `columns`, each with its marginal. Behind them is a normal or t vector with this `correlation`."""

    columns: IntArray
    marginals: tuple[Marginal, ...]
    correlation: Array
    dof: float = np.inf

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    def _values(self, latent: Array) -> Array:
        if np.isfinite(self.dof):
            latent = -np.sign(latent) * ndtri(stdtr(self.dof, -np.abs(latent)))
        return np.stack([one.at(latent[..., j]) for j, one in enumerate(self.marginals)], axis=-1)

    def at(self, z: Array) -> Array:
        """The values (N, k) that independent standard normals (N, k) stand for."""
        if np.isfinite(self.dof):
            # A t vector has a normal one's direction, and a length r such that ν/(ν + r²) is Beta(ν/2, k/2).
            size, squares = z.shape[1], np.maximum(np.sum(z**2, axis=1, keepdims=True), 1e-300)
            beta = betaincinv(self.dof / 2, size / 2, np.maximum(chdtrc(size, squares), 1e-30))
            z = z * np.sqrt(self.dof * (1 / beta - 1) / squares)
        return self._values(z @ self._root.T)

    def _of_scores(self, scores: Array) -> Array:
        """The entries of the vector that have these normal scores."""
        return (
            -np.sign(scores) * stdtrit(self.dof, ndtr(-np.abs(scores))) if np.isfinite(self.dof) else scores
        )

    def scores(self, x: Array) -> Array:
        """The inverse of `at`."""
        latent = self._of_scores(
            np.column_stack([score_of(*own) for own in zip(self.marginals, x.T, strict=True)])
        )
        z = np.linalg.solve(self._root, latent.T).T
        if np.isinf(self.dof):
            return z
        size, squares = z.shape[1], np.maximum(np.sum(z**2, axis=1, keepdims=True), 1e-300)
        return z * np.sqrt(
            chdtri(size, betainc(self.dof / 2, size / 2, self.dof / (self.dof + squares))) / squares
        )

    def _latent(self, x: Array, kept: BoolArray, rng: np.random.Generator) -> Array:
        """The vector behind the kept values. A discrete value leaves its entry uncertain, so that is drawn."""
        ends = [one.scores(x[..., j]) for j, one in enumerate(self.marginals)]
        low, high = np.moveaxis(np.array(ends), 0, -1)
        latent = self._of_scores((low + high) / 2)
        if not len(discrete := np.flatnonzero((high > low).any(axis=(0, 1)))):
            return latent
        precision = np.linalg.inv(_among(self.correlation, kept))
        for j in np.tile(discrete, _SWEEPS if len(discrete) > 1 else 1):
            sd = precision[..., j, j] ** -0.5
            mean = latent[..., j] - np.sum(precision[..., j, :] * latent, axis=-1) * sd**2
            first, last = (ndtr((end[..., j] - mean) / sd) for end in (low, high))
            drawn = np.clip(ndtri(first + rng.random((len(x), 1)) * (last - first)), -DEEPEST, DEEPEST)
            latent[..., j] = np.clip(mean + sd * drawn, low[..., j], high[..., j])
        return latent

    def given(self, x: Array, kept: BoolArray, z: Array, rng: np.random.Generator) -> Array:
        """See `Distribution.given`. A fresh draw is moved by the regression on what is kept (Matheron's rule)."""
        latent = self._latent(x, kept, rng)
        fresh = np.broadcast_to((z @ self._root.T)[:, None], x.shape)
        weights = regression_weights(self.correlation, kept, np.stack([latent, fresh], axis=-2))
        mean, explained = np.moveaxis(weights @ self.correlation, -2, 0)
        rest = fresh - explained
        if np.isfinite(self.dof):
            # Given j entries at a squared distance q, the variance is (ν + q)/χ² of ν + j.
            squares = chdtri(self.dof + kept.sum(axis=-1), rng.random((len(x), 1)))
            rest *= np.sqrt((self.dof + np.sum(latent * weights[..., 0, :], axis=-1)) / squares)[..., None]
        return self._values(mean + rest)

"""A mixture of normals, fitted to weighted points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from bayesfgp.support.arrays import Array

if TYPE_CHECKING:
    from bayesfgp.inference.samplers.laplace import Approximation

_STEPS = 4  # of expectation and maximisation. Each fit starts from the last, so they add up.
_NEGLIGIBLE = 1e-4  # the share of a component that is dropped
_THINNEST = 1e-14  # a variance across a component over that along it, below which rounding would decide
_MOST = 16  # components
_SPLIT = 5  # effective points for each number that describes a component, with which it is split in two


def effective(weights: Array) -> Array:
    """How many points of equal weight these are worth, along the first axis."""
    return weights.sum(axis=0) ** 2 / np.maximum(np.sum(weights**2, axis=0), 1e-300)


@dataclass(frozen=True, eq=False)
class Normals:
    """Component k has the share `weights[k]`, the mean `means[k]`, and the Cholesky factor `roots[k]`."""

    weights: Array
    means: Array
    roots: Array

    @classmethod
    def standard(cls, size: int) -> "Normals":
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def evenly(cls, fits: Sequence["Approximation"]) -> "Normals":
        roots = np.linalg.cholesky([fit.root @ fit.root.T for fit in fits])
        return cls(np.full(len(fits), 1 / len(fits)), np.array([fit.mode for fit in fits]), roots)

    @classmethod
    def of(cls, points: Array) -> "Normals":
        """A fit to points of equal weight, with as many components as they bear."""
        root = np.diag(np.maximum(points.std(axis=0), 1e-9))
        normals = cls(np.ones(1), points.mean(axis=0)[None], root[None])
        for _ in range(_STEPS):
            normals = normals.refitted(points, np.ones(len(points)))
        return normals

    @cached_property
    def inverses(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def log_heights(self) -> Array:
        """Each component's weighted log density at its mean."""
        volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.log(self.weights) - volumes - self.means.shape[1] / 2 * np.log(2 * np.pi)

    def whiten(self, points: Array) -> Array:
        """Shape (components, N, size)."""
        return (points - self.means[:, None]) @ self.inverses.mT

    def log_terms(self, points: Array) -> Array:
        """Each component's weighted log density, shape (N, components)."""
        white = self.whiten(points)
        return self.log_heights - np.einsum("knd,knd->nk", white, white) / 2

    def joined(self, other: "Normals", share: float) -> "Normals":
        """With another's components, which get this share."""
        weights = np.r_[(1 - share) * self.weights, share * other.weights]
        return Normals(weights, np.vstack([self.means, other.means]), np.vstack([self.roots, other.roots]))

    def _shares(self, points: Array, weights: Array) -> Array:
        terms = self.log_terms(points)
        shares = np.exp(terms - terms.max(axis=1, keepdims=True))
        return shares * (weights / weights.sum() / shares.sum(axis=1))[:, None]

    def _step(self, points: Array, weights: Array, before: Array) -> tuple["Normals", Array]:
        """One step of the fit. A component with few points to go by keeps much of its covariance from `before`."""
        shares = self._shares(points, weights)
        kept = shares.sum(axis=0) > _NEGLIGIBLE
        shares, before, totals = shares[:, kept], before[kept], shares[:, kept].sum(axis=0)
        means = shares.T @ points / totals[:, None]
        gaps = (points - means[:, None]) * np.sqrt(shares / totals).T[:, :, None]
        counts = effective(shares)[:, None, None]
        trust = counts / (counts + points.shape[1] + 2)
        covariances = trust * (gaps.mT @ gaps) + (1 - trust) * before
        covariances += _THINNEST * np.einsum("kii->k", covariances)[:, None, None] * np.eye(points.shape[1])
        return Normals(totals / totals.sum(), means, np.linalg.cholesky(covariances)), before

    def _split(self, points: Array, weights: Array) -> "Normals":
        """Halve each component that has points enough for two, across the way in which they are least normal."""
        shares, size = self._shares(points, weights), points.shape[1]
        enough = effective(shares) > _SPLIT * (20 + size * (size + 3) / 2)
        totals = shares.sum(axis=0)
        chosen = [k for k in np.argsort(-totals) if enough[k] and totals[k] > 1 / _MOST][
            : max(_MOST - len(totals), 0)
        ]
        found = list(zip(self.weights, self.means, self.roots, strict=True))
        for k in chosen:
            white = (points - self.means[k]) @ self.inverses[k].T
            # Mardia's vector of skewness is zero for a normal, and points along a long tail or a bend.
            way = shares[:, k] * np.sum(white**2, axis=1) @ white + 1e-12
            step = 0.7 * self.roots[k] @ way / np.linalg.norm(way)
            root = np.linalg.cholesky(self.roots[k] @ self.roots[k].T - np.outer(step, step))
            found[k] = self.weights[k] / 2, self.means[k] - step, root
            found.append((self.weights[k] / 2, self.means[k] + step, root))
        return Normals(*map(np.array, zip(*found, strict=True)))

    def refitted(self, points: Array, weights: Array) -> "Normals":
        """The mixture fitted to weighted points, starting from this one."""
        normals = self._step(points, weights, self.roots @ self.roots.mT)[0]._split(points, weights)
        before = normals.roots @ normals.roots.mT
        for _ in range(_STEPS):
            normals, before = normals._step(points, weights, before)
        return normals

    def log_density(self, points: Array) -> Array:
        return logsumexp(self.log_terms(points), axis=1)

"""Normals that describe where chains have been, for laying their modes over each other."""

from collections.abc import Sequence

import numpy as np

from bayesfgp.sampling.laplace import Approximation
from bayesfgp.support.arrays import Array

_ROUNDS = 4
_LEAST_SHARE = 0.02


def _log_shares(modes: Sequence[Approximation], points: Array) -> Array:
    """As compiled code shares the points among the modes, up to a constant: shape (modes, points)."""
    from bayesfgp.sampling.native.whitened import SHARE_DOF

    squares = np.array([np.sum(fit.whiten(points) ** 2, axis=1) for fit in modes])
    volumes = np.array([np.linalg.slogdet(fit.root)[1] for fit in modes])
    return -volumes[:, None] - (SHARE_DOF + points.shape[1]) / 2 * np.log(SHARE_DOF + squares)


def _matched(fit: Approximation, points: Array) -> Approximation:
    """With the mean and covariance of the points, to which the old normal adds a few points' worth."""
    size = points.shape[1]
    gaps = points - points.mean(axis=0)
    covariance = (gaps.T @ gaps + 2 * size * fit.root @ fit.root.T) / (len(points) + 2 * size)
    return Approximation(points.mean(axis=0), np.linalg.cholesky(covariance), fit.peak)


def regions(modes: Sequence[Approximation], points: Array, most: int) -> list[Approximation]:
    """At `most` normals for draws (N, size), the most visited first.

    Each draw goes to its nearest mode, whose normal then takes the moments of its draws. A mode that the chains
    have left gets none.
    """
    for step in range(_ROUNDS):
        owners = np.argmax(_log_shares(modes, points), axis=0)
        counts = np.bincount(owners, minlength=len(modes))
        kept = np.argsort(-counts, kind="stable")[: most if step else None]
        modes = [
            _matched(modes[k], points[owners == k]) for k in kept if counts[k] > _LEAST_SHARE * len(points)
        ]
    return list(modes)

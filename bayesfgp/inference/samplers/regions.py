"""Normals that describe where chains have been, for laying their modes over each other."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayesfgp.inference.samplers.laplace import Approximation
from bayesfgp.support.arrays import Array

_ROUNDS = 6  # of sharing out the draws, beyond one for each seed that may be dropped. The normals need only be rough.
# The Bhattacharyya distance below which two normals are one region: like ones are 3.5 sds apart.
_OVERLAP = 1.5
_LEAST_SHARE = 0.02  # of the draws. Fewer say too little of a covariance.
_MOST_REGIONS = 4  # each costs a gradient at every step


def _log_shares(modes: Sequence[Approximation], points: Array) -> Array:
    """As compiled code shares the points among the modes, up to a constant: shape (modes, points)."""
    from bayesfgp.inference.samplers.native.whitened import SHARE_DOF

    squares = np.array([np.sum(fit.whiten(points) ** 2, axis=1) for fit in modes])
    volumes = np.array([np.linalg.slogdet(fit.root)[1] for fit in modes])
    return -volumes[:, None] - (SHARE_DOF + points.shape[1]) / 2 * np.log(SHARE_DOF + squares)


def _matched(fit: Approximation, points: Array) -> Approximation:
    """With the mean and covariance of the points, to which the old normal adds a few points' worth."""
    size = points.shape[1]
    gaps = points - points.mean(axis=0)
    covariance = (gaps.T @ gaps + 2 * size * fit.root @ fit.root.T) / (len(points) + 2 * size)
    return Approximation(points.mean(axis=0), np.linalg.cholesky(covariance), fit.peak)


def _distance(a: Approximation, b: Approximation) -> float:
    """Bhattacharyya's."""
    covariance = (a.root @ a.root.T + b.root @ b.root.T) / 2
    gap = a.mode - b.mode
    volumes = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(a.root)[1] - np.linalg.slogdet(b.root)[1]
    return float(gap @ np.linalg.solve(covariance, gap) / 8 + volumes / 2)


def _regions(seeds: Sequence[Approximation], points: Array) -> list[Approximation]:
    """A few normals for draws (N, size).

    Each draw goes to its nearest seed, whose normal then takes the moments of its draws. A seed that the chains
    have left gets none. Of two that overlap, the less visited is dropped, and the other takes up its draws.
    """
    fits = list(seeds)
    for _ in range(_ROUNDS + len(seeds)):
        owners = np.argmax(_log_shares(fits, points), axis=0)
        counts = np.bincount(owners, minlength=len(fits))
        visited = [k for k in np.argsort(-counts, kind="stable") if counts[k] > _LEAST_SHARE * len(points)]
        fits = [_matched(fits[k], points[owners == k]) for k in visited]
        if len(fits) > 1:
            pairs = combinations(range(len(fits)), 2)
            distance, lesser = min((_distance(fits[a], fits[b]), b) for a, b in pairs)
            if distance < _OVERLAP or len(fits) > _MOST_REGIONS:
                del fits[lesser]
    return fits


def explored(modes: Sequence[Approximation], chains: Array) -> list[Approximation]:
    """Normals for where the chains (chain, draw, size) have been, which may be far from the modes they began in."""
    halves = [half for points in chains for half in np.array_split(points, 2)]
    seeds = [*modes, *(_matched(modes[0], half) for half in halves)]
    visited = _regions(seeds, np.vstack(halves))
    return [*visited, *modes[len(chains) :]][:_MOST_REGIONS]  # those had no chain of their own

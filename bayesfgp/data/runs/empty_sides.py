"""Parts of the inputs' box that lie beyond all the runs, as the far side of a constraint does."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bayesfgp.support.arrays import Array

_PROBES = 2048  # which give a side's share of the box to about 0.01
_MOST_PAIRS = 100  # of inputs. Those most correlated are tried, since a constraint makes them so.
# Of the search for a plane. One that is a few degrees out still leaves nearly all the side empty.
_STEPS = 60


class EmptySide(NamedTuple):
    """No run has u · normal > edge, for points u of the unit cube. The normal has unit length."""

    normal: Array
    edge: float

    def depth(self, u: Array) -> Array:
        """How far each point lies into it."""
        return u @ self.normal - self.edge


def _log_choices(total: int, chosen: Array) -> Array:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(np.maximum(total - chosen, 0) + 1)


def _corners(u: Array) -> Array:
    """Those that the runs may keep away from: a row has −1 or 1 for an input's low or high end, and 0 for any value."""
    d, covariance = u.shape[1], np.atleast_2d(np.cov(u.T))
    pairs = sorted(combinations(range(d), 2), key=lambda pair: -abs(covariance[pair]))[:_MOST_PAIRS]
    axes, thinnest = np.eye(d), np.linalg.eigh(covariance)[1][:, 0]
    corners = [
        *axes,
        *-axes,
        *(s * axes[a] + t * axes[b] for a, b in pairs for s, t in product((-1, 1), (-1, 1))),
    ]
    for direction, size in product([0.5 - u.mean(axis=0), thinnest, -thinnest], range(3, d + 1)):
        corners.append(np.sign(direction) * (np.abs(direction) >= np.sort(np.abs(direction))[-size]))
    return np.array(corners)


def _normals(u: Array, corners: Array) -> Array:
    """From the nearest point of the runs' convex hull towards each corner, by Gilbert's method."""
    used, ends = np.abs(corners), (corners + 1) / 2
    gaps = (ends - u.mean(axis=0)) * used
    for _ in range(_STEPS):
        steps = (ends - u[np.argmax(gaps @ u.T, axis=1)]) * used - gaps
        shares = -np.sum(gaps * steps, axis=1) / np.maximum(np.sum(steps**2, axis=1), 1e-300)
        gaps += np.clip(shares, 0, 1)[:, None] * steps
    lengths = np.linalg.norm(gaps, axis=1)
    return gaps[lengths > 1e-6] / lengths[lengths > 1e-6, None]


def empty_sides(u: Array) -> list[EmptySide]:
    """Those that chance would not have left, of distinct runs u (n, d) in the unit cube. The plainest comes first.

    A plane through k runs, in k of the d inputs, leaves a share V of the box empty with the chance (1 − V)ⁿ⁻ᵏ. A side
    counts if that is less than one over the number of such planes, as it is in a few random designs in a hundred.
    """
    n, d = u.shape
    if n < 4 or not d:
        return []
    normals = _normals(u, _corners(u))
    edges, k = np.max(u @ normals.T, axis=0), np.count_nonzero(normals, axis=1)
    filled = np.mean(np.random.default_rng(0).random((_PROBES, d)) @ normals.T <= edges, axis=0)
    surprises = (k - n) * np.log(np.maximum(filled, 1 / _PROBES)) - _log_choices(d, k) - _log_choices(n, k)
    return [EmptySide(normals[j], float(edges[j])) for j in np.argsort(-surprises) if surprises[j] > 0]

"""Where to look for rare events: a mixture of normals about them, among independent standard normal scores."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayesfgp.inference.samplers.importance import resample
from bayesfgp.inference.samplers.mixtures import Normals, effective
from bayesfgp.posterior.posterior import slices
from bayesfgp.support.arrays import Array, IntArray

# Normals about the origin, which reach every region whatever has been found so far. The widest puts a point beyond six
# sds, a probability of 10⁻⁹, once in fifteen.
_SDS, _SHARES = np.array([1, 1.6, 2.5, 4]), np.array([0.4, 0.2, 0.2, 0.2])
_DEFENCE = 0.2  # their share of a fitted mixture
_MARKED = 0.4  # the share of the rest that goes to any landmarks
_MOST_CLUSTERS = 32
_EVEN = 0.7  # the power of the clusters' shares. A minor region then gets enough points to be weighed.
_FEWEST = 5  # effective points, from which a cluster's shape is taken
_CLUSTERED = 2000  # points that place the clusters
_ROWS = 2048  # points at a time, each of which is whitened once for every component


def clusters(z: Array, mass: Array, rng: np.random.Generator, seeds: Array | None = None) -> list[IntArray]:
    """The rows of points that lie together, by k-means: as many clusters as leave each enough to place its mean.

    Each of the `seeds` gets a further cluster.
    """
    from scipy.cluster.vq import kmeans2, vq

    rows = np.flatnonzero(mass)
    some = z[resample(mass**_EVEN, _CLUSTERED, rng)]
    count = int(np.clip(effective(mass**_EVEN) / (z.shape[1] + 10), 1, _MOST_CLUSTERS))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a cluster that is left empty
        centres = kmeans2(some, count, minit="++", rng=rng)[0]
    labels = vq(z[rows], centres if seeds is None else np.vstack([centres, seeds]))[0]
    return [rows[labels == label] for label in np.unique(labels)]


def _root(gaps: Array, weights: Array) -> Array:
    """A root of a cluster's covariance, without the detail that chance alone would give it."""
    size, count = gaps.shape[1], effective(weights)
    if count < _FEWEST:
        return np.eye(size)
    values, vectors = np.linalg.eigh(gaps.T * weights @ gaps / weights.sum())
    # By chance, so few points from a round normal have eigenvalues up to (1 ± √(size/count))² times their mean.
    ratios, reach = np.sqrt(np.maximum(values, 0) / max(values.mean(), 1e-300)), np.sqrt(size / count)
    if (is_chance := np.abs(ratios - 1) < reach).any():
        values[is_chance] = values[is_chance].mean()
    # Across a boundary the points thin out exponentially, so a narrow normal needs room to spare.
    values = np.maximum(np.maximum(values, np.minimum(2 * values, 1)), 1e-14 * max(values.max(), 1e-10))
    return np.linalg.cholesky(vectors * values @ vectors.T)


@dataclass(frozen=True, eq=False)
class Proposal:
    """What points are drawn from, in place of the standard normal."""

    size: int
    fitted: Normals | None = None
    marks: Normals | None = None

    @cached_property
    def normals(self) -> Normals:
        wide = Normals(_SHARES, np.zeros((len(_SDS), self.size)), _SDS[:, None, None] * np.eye(self.size))
        if self.fitted is None:
            return wide
        return wide.joined(
            self.fitted.joined(self.marks, _MARKED) if self.marks else self.fitted, 1 - _DEFENCE
        )

    def marked(self, z: Array, heights: Array) -> "Proposal":
        """With a standard normal about each of these points, whatever is fitted later."""
        roots = np.broadcast_to(np.eye(self.size), (len(z), self.size, self.size))
        return replace(
            self, marks=Normals(heights**_EVEN / np.sum(heights**_EVEN), z, roots) if len(z) else None
        )

    def about(self, z: Array, mass: Array, rng: np.random.Generator) -> "Proposal":
        """Each cluster gets a normal of its own shape, and a standard one, which keeps the weights bounded."""
        found = []
        for rows in clusters(z, mass, rng):
            mean, share = np.average(z[rows], axis=0, weights=mass[rows]), mass[rows].sum() ** _EVEN
            found += [(share, mean, _root(z[rows] - mean, mass[rows])), (share, mean, np.eye(self.size))]
        shares, means, roots = map(np.array, zip(*found, strict=True))
        return replace(self, fitted=Normals(shares / shares.sum(), means, roots))

    @property
    def plain_share(self) -> float:
        """The share of its points that are standard normal. No weight exceeds one over that."""
        return float(self.normals.weights[0])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points z (count, size) in random order, and their weights: the standard normal's density over this one's."""
        normals = self.normals
        z, owners = (
            rng.standard_normal((count, self.size)),
            resample(normals.weights, count, rng),
        )
        for k in np.unique(owners):
            z[owners == k] = normals.means[k] + z[owners == k] @ normals.roots[k].T
        z = rng.permutation(z)
        own = np.concatenate([logsumexp(normals.log_terms(z[at]), axis=1) for at in slices(count, _ROWS)])
        plain = -np.sum(z**2 + np.log(2 * np.pi), axis=1) / 2
        return z, np.exp(np.maximum(plain - own, -300))

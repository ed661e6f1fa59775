"""The chance that the simulator gives a result, learnt from where it did and where it did not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtr, softmax

from bayesfgp.auto.failures.region import failure_region
from bayesfgp.data.space import Space
from bayesfgp.data.space.geometry import embed
from bayesfgp.support.arrays import Array

_MOST_RUNS = 300  # of each kind: a search asks for the chance at thousands of points
# In distances between typical runs: from failures that say nothing of their neighbours, to one boundary across it all.
_LENGTHS = (0.1, 0.3, 1, 3)
# How many times as much a step across the border of the failures' region counts as one along it.
_STRETCHES = (0, 3, 10)
_TWINS = 1e-4  # a share of the variance, which lets one setting both fail and succeed
_CLEAR = np.log(100)  # the evidence for a pattern, over failures at random, that is seldom reached by chance


@dataclass(frozen=True)
class Chance:
    """Called with encoded points. The failures `gather` if they clearly depend on the inputs."""

    at: Callable[[Array], Array]
    gather: bool

    def __call__(self, x: Array) -> Array:
        return self.at(x)


def chance_of_success(space: Space, good: Array, bad: Array) -> Chance:
    """It is zero at the `bad` runs, one at the `good`, and in between elsewhere.

    It is the chance that a Gaussian process through −1 and 1 at those runs is positive. The kernel is exponential,
    since that one bears a step. Its few lengths and stretches are weighed by their likelihoods.
    """
    if not len(bad):
        return Chance(lambda x: np.ones(len(x)), gather=False)
    region = failure_region(space, good, bad)
    rng = np.random.default_rng(0)
    good, bad = (x[rng.permutation(len(x))[:_MOST_RUNS]] for x in (good, bad))
    runs, signs = np.vstack([good, bad]), np.repeat([1.0, -1.0], [len(good), len(bad)])
    typical = np.sqrt(2 * embed(space, runs).var(axis=0).sum()) or 1.0

    def distances(x: Array, stretch: float) -> Array:
        along = cdist(embed(space, x), embed(space, runs)) / typical
        if region is None:
            return along
        across = (region.score(x)[:, None] - region.score(runs)) / region.score(runs).std()
        return np.hypot(along, stretch * across) / np.hypot(1, stretch)

    centred, models, evidence = signs - signs.mean(), [], []
    for stretch in _STRETCHES if region else _STRETCHES[:1]:
        for length in _LENGTHS:
            root = cho_factor(
                np.exp(-distances(runs, stretch) / length) + _TWINS * np.eye(len(runs)), lower=True
            )
            weights = cho_solve(root, centred)
            variance = centred @ weights / len(runs)
            models.append((stretch, length, root[0], weights, variance))
            evidence.append(-len(runs) / 2 * np.log(variance) - np.log(np.diag(root[0])).sum())
    shares = softmax(evidence)
    kept = np.flatnonzero(shares > 0.01)

    def chance(x: Array) -> Array:
        total = np.zeros(len(x))
        for k in kept:
            stretch, length, root, weights, variance = models[k]
            near = np.exp(-distances(x, stretch) / length)
            left = 1 + _TWINS - np.sum(solve_triangular(root, near.T, lower=True) ** 2, axis=0)
            total += shares[k] * ndtr((signs.mean() + near @ weights) / np.sqrt(variance * left))
        return total / shares[kept].sum()

    at_random = -len(runs) / 2 * np.log(signs.var())
    return Chance(chance, region is not None or max(evidence) > at_random + _CLEAR)

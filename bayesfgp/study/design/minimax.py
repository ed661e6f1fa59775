"""Designs from which no point of the region is far (Santner 5.4.4)."""

import numpy as np
from scipy.cluster.vq import vq

from bayesfgp.data.space.geometry import choices, embed
from bayesfgp.study.design.anneal import Search
from bayesfgp.study.design.latin import maximin
from bayesfgp.study.design.region import Region
from bayesfgp.support.arrays import Array


def probes(region: Region, count: int, rng: np.random.Generator) -> Array:
    """Return encoded points all over the region, some pushed onto the faces, where the widest gaps lie."""
    space, u = region.space, region.sample(count, rng)
    pushed = space.from_uniform(np.clip(1.2 * u - 0.1, 0, 1))
    return np.where(region.holds(pushed)[:, None], pushed, space.from_uniform(u))


def minimax(region: Region, runs: int, old: Array, search: Search) -> Array:
    """Return encoded runs that lower the largest distance from a probe to its nearest run.

    From a maximin start, each run moves to lower Σ d^p over the probes nearest to it. At p = 2 that is
    k-means, and as p grows it becomes the largest distance. Inputs with a few values keep the ones they have.
    """
    space = region.space
    x = space.from_uniform(maximin(region, runs, old, search))
    pool = probes(region, max(8000, 20 * runs), search.rng)
    embedded = embed(space, pool)
    movable = np.array([choices(item) is None for item in space for _ in item.columns])
    best, least = x, np.inf
    for power in np.geomspace(2, 1000, max(2, int(150 * search.effort))):
        owner, gap = vq(embedded, embed(space, np.vstack([x, old])))
        if gap.max() < least:
            best, least = x, gap.max()
        own = owner < runs
        owner, gap = owner[own], gap[own]
        radius = np.full(runs, 1e-12)
        np.maximum.at(radius, owner, gap)
        weight = (gap / radius[owner]) ** (power - 2)
        pull = np.zeros_like(x)
        np.add.at(pull, owner, weight[:, None] * (pool[own] - x[owner]))
        total = np.maximum(np.bincount(owner, weight, minlength=runs), 1e-12)
        # The curvature of Σ d^p is at most p − 1 times that of the weighted squares, so this step is safe.
        moved = space.mask_absent(x + movable * pull / total[:, None] / (power - 1))
        x = np.where(region.holds(moved)[:, None], moved, x)
    return best

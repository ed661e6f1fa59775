"""Designs from which no point of the region is far (Santner 5.4.4)."""

import numpy as np
from scipy.cluster.vq import vq
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from bayesfgp.data.space import Space
from bayesfgp.data.space.geometry import choices, embed
from bayesfgp.study.design.anneal import Search
from bayesfgp.study.design.latin import maximin
from bayesfgp.study.design.region import Region
from bayesfgp.support.arrays import Array, IntArray

# The worst points are sought afresh in each round, and the runs then take some steps.
_ROUNDS, _STEPS = 24, 12
_SHARING = 4  # the nearest runs that share a probe
# From the first round to the last. A low power settles the pattern, and a high one is nearly the largest distance.
_POWERS = 8, 150
_PACES = 0.06, 0.002  # a step, as a share of the way to the probes that pull: longer ones overshoot
_MOMENTUM = 0.7  # evens out the pulls of probes that take turns at being the worst


def fill_distance(region: Region, z: Array, rng: np.random.Generator) -> float:
    """Return the largest distance found from a point of the region to the nearest of the embedded runs `z`."""
    u = _probes(region, 20_000, rng)
    worst = u[np.argsort(-_gaps(region, u, z))[:500]]
    for _ in range(4):
        worst = _climb(region, worst, z, rng)
    return float(_gaps(region, worst, z).max())


def minimax(region: Region, runs: int, old: Array, search: Search) -> Array:
    """Return encoded runs that lower the largest distance from a probe to its nearest run.

    From a maximin start, the runs go down Σ d^p over the probes as p grows. Inputs with a few values keep the ones
    they have.
    """
    space, rng = region.space, search.rng
    x = start = space.from_uniform(maximin(region, runs, old, search))
    size = max(8000, 30 * runs)
    pool, few, heading = _probes(region, size, rng), size // 16, np.zeros_like(x)
    movable = np.array([choices(item) is None for item in space for _ in item.columns])
    rounds = max(2, int(_ROUNDS * search.effort))

    def with_old(new: Array) -> Array:
        return embed(space, np.vstack([new, old]))

    for power, pace in zip(np.geomspace(*_POWERS, rounds), np.geomspace(*_PACES, rounds), strict=True):
        z = with_old(x)
        order = np.argsort(-_gaps(region, pool, z))
        worst = _climb(region, pool[order[:few]], z, rng)
        # Far probes do the pulling. Some from anywhere keep a run from deserting the points that it covers.
        active = space.from_uniform(
            np.vstack([worst, pool[order[: 3 * few]], pool[rng.choice(order, 2 * few)]])
        )
        pool = np.vstack([pool[:size], worst, pool[size : 2 * size]])
        near = KDTree(z).query(embed(space, active), k=np.arange(min(_SHARING, len(z))) + 1)[1].T
        for _ in range(_STEPS):
            pull = _pull(space, np.vstack([x, old]), active, near, power)[:runs]
            heading = _MOMENTUM * heading + pace * pull
            moved = space.mask_absent(np.where(movable, np.clip(x + heading, 0, 1), x))
            x = np.where(region.holds(moved)[:, None], moved, x)
    return min(x, start, key=lambda new: _gaps(region, pool, with_old(new)).max())


def _pull(space: Space, x: Array, probes: Array, near: IntArray, power: float) -> Array:
    """Return each run's way towards the encoded probes, weighted by its part in Σ d^p.

    Here d is a soft minimum, (Σ d_k^(−2p))^(−1/2p), over the runs `near` (k, probes). A run that is only second
    nearest to a bad probe is then drawn to it too, without which the first pattern would never change.
    """
    apart = embed(space, probes) - embed(space, x)[near]
    logs = np.log(np.einsum("knd,knd->kn", apart, apart) + 1e-30) / 2
    share = np.exp(2 * power * (logs.min(axis=0) - logs))
    total = share.sum(axis=0)
    log_term = power * logs.min(axis=0) - np.log(total) / 2
    weight = (np.exp(log_term - log_term.max()) * share / total).ravel()
    weights = coo_array(
        (weight, (near.ravel(), np.indices(near.shape)[1].ravel())), shape=(len(x), len(probes))
    )
    mass = np.bincount(near.ravel(), weight, len(x))[:, None]
    # A run that bears little of the sum moves little.
    return (weights @ probes - mass * x) / (mass + 0.3 * mass.mean())


def _probes(region: Region, count: int, rng: np.random.Generator) -> Array:
    """Return points of the unit cube all over the region, many of them on its faces, edges and corners.

    The widest gaps lie there, and with many inputs no uniform point comes near a corner.
    """
    u = region.sample(count, rng)
    pushed = np.clip(0.5 + (u - 0.5) / rng.uniform(-0.3, 1, (count, 1)).clip(1e-9), 0, 1)
    return np.where(region.holds(region.space.from_uniform(pushed))[:, None], pushed, u)


def _gaps(region: Region, u: Array, z: Array) -> Array:
    """Return the distance from each probe to the nearest of the embedded runs `z`."""
    return vq(embed(region.space, region.space.from_uniform(u)), z, check_finite=False)[1]


def _climb(region: Region, u: Array, z: Array, rng: np.random.Generator) -> Array:
    """Return the probes `u`, moved within the region so as to be farther from the embedded runs `z`."""
    (n, width), gap = u.shape, _gaps(region, u, z)
    for step in range(10 + 2 * width):
        if step % 2:  # along the line to another probe, which keeps to an equality
            trial = u + (u - rng.permutation(u)) * rng.normal(size=(n, 1)) * 0.01 ** rng.random((n, 1))
        else:  # one input goes anywhere, and most often to an end of its range
            trial = u.copy()
            trial[np.arange(n), rng.integers(width, size=n)] = rng.uniform(-1, 2, n)
        trial = np.clip(trial, 0, 1)
        found = _gaps(region, trial, z)
        better = (found > gap) & region.holds(region.space.from_uniform(trial))
        u, gap = np.where(better[:, None], trial, u), np.where(better, found, gap)
    return u

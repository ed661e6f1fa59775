"""Lattices, which in few inputs keep runs farther apart than a search by swaps does.

A swap cannot turn one regular pattern into another, so annealing ends in patches whose seams hold the closest
runs. A lattice has no seam.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from bayesfgp.data.space import Space
from bayesfgp.data.space.geometry import embed
from bayesfgp.study.design.anneal import Search, softening
from bayesfgp.support.arrays import Array

# There are few good lattices, so two seeds often give the same one. A searched design, which differs with every
# seed, therefore stands if its least distance is this share of theirs; and any of the nearly best may be drawn.
_STANDS, _NEARLY_BEST = 0.875, 0.95
_GENERATORS = 12  # of each modulus that are tried in the cube: the order on the torus is nearly the right one


def lattice_if_better(space: Space, u: Array, search: Search) -> Array:
    """Return the Latin hypercube `u`, or a lattice whose closest runs are well farther apart and whose Φ_q is lower."""
    runs, width = u.shape
    if width == 1 or runs <= 2 * 3 ** (width - 1):  # too few runs for a pattern to repeat
        return u

    def least(design: Array) -> float:
        z = embed(space, space.from_uniform(design))
        return float(KDTree(z).query(z, k=2)[0][:, 1].min())

    def energy(design: Array) -> float:
        squared = pdist(embed(space, space.from_uniform(design)), "sqeuclidean")
        return float(np.sum((squared + softening(runs)) ** (-search.q / 2)))

    lattices = list(_lattices(runs, width, search))
    gaps = np.array([least(lattice) for lattice in lattices])
    if least(u) >= _STANDS * gaps.max():
        return u
    searched = energy(u)
    for k in search.rng.permutation(np.flatnonzero(gaps >= _NEARLY_BEST * gaps.max())):
        if energy(lattices[k]) < searched:
            return search.rng.permutation(lattices[k])
    return u


def _lattices(runs: int, width: int, search: Search) -> Iterator[Array]:
    """Yield Latin hypercubes whose run i has the ranks of (g·i + shift) mod m, with m = runs or runs + 1."""
    rng, i = search.rng, np.arange(1, runs + 1)[:, None]
    for modulus in (runs, runs + 1):
        # On the torus the distance between two runs depends only on their lag, so a generator costs O(runs).
        lags = np.arange(1, modulus // 2 + 1, dtype=np.int32)
        tries = int(
            np.clip(search.effort * 3 * len(lags) ** (width - 1.0), 1, 1 + search.effort * 5e5 / runs)
        )
        drawn = np.unique(np.sort(rng.choice(lags, (tries, width - 1)), axis=1), axis=0)
        steps = (np.outer(column, lags) % modulus for column in drawn.T)
        squared = lags**2 + sum(np.minimum(step, modulus - step) ** 2 for step in steps)
        for generator in drawn[np.argsort(-squared.min(axis=1), kind="stable")[:_GENERATORS]]:
            for shift in (0, rng.integers(modulus, size=width)):
                order = np.argsort((i * [1, *generator] + shift) % modulus, axis=0, kind="stable")
                u = (np.argsort(order, axis=0) + 0.5) / runs
                yield rng.permutation(np.where(rng.random(width) < 0.5, u, 1 - u), axis=1)

"""Sites: the distinct points among runs that may repeat their inputs."""

import numpy as np

from bayesfgp.support.arrays import Array, IntArray


def number_sites(x: Array) -> tuple[IntArray, IntArray]:
    """Each row's site, numbered in the order they first appear; and each site's first row."""
    numbers: dict[bytes, int] = {}
    # Usually one input tells them all apart.
    if x.size and len(np.unique(x[:, 0])) == len(x):
        return np.arange(len(x)), np.arange(len(x))
    site = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in x], dtype=np.int64)
    return site, site if len(numbers) == len(x) else np.unique(site, return_index=True)[1]


def count_sites(x: Array) -> int:
    return len(number_sites(x)[1])


def at_some_sites(x: Array, most: int, rng: np.random.Generator) -> IntArray:
    """All the rows of at `most` so many sites, which are chosen at random."""
    site, firsts = number_sites(x)
    return np.flatnonzero(np.isin(site, rng.permutation(len(firsts))[:most]))

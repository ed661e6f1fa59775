"""The slanted rows in which the runs of a lattice lie."""

from itertools import product

import numpy as np

from bayesfgp.support.arrays import Array, IntArray

# With more inputs a lattice needs hundreds of runs to have rows, and with more runs the rows lie close together.
_MOST_INPUTS, _MOST_RUNS = 4, 300
_RUNS_A_ROW = 2.5  # on average. With fewer, a row is no more than a run.
# Of the mean of exp(2πi v·u), which is one for perfect rows, and about 1/√n for runs that have none.
_REGULAR = 0.85


def slanted_rows(x: Array) -> list[list[IntArray]]:
    """For each direction along which a Latin hypercube (n, d) takes few values: the runs at each, in order."""
    n, d = x.shape
    if (
        not 2 <= d <= _MOST_INPUTS
        or not 8 * d <= n <= _MOST_RUNS
        or any(len(np.unique(own)) < n for own in x.T)
    ):
        return []
    reach = int(2 * n ** (1 / d))
    ways = np.array([v for v in product(range(-reach, reach + 1), repeat=d) if v > (0,) * d])
    ways = ways[np.linalg.norm(ways, axis=1) <= reach]
    # The values themselves serve even if runs are missing. Ranks undo any scale, and the modulus is n or n + 1.
    ranks = np.argsort(np.argsort(x, axis=0), axis=0)
    for u in (x / np.ptp(x, axis=0) * (n - 1) / n, ranks / n, ranks / (n + 1)):
        levels, found = u @ ways.T, []
        means = np.exp(2j * np.pi * levels).mean(axis=0)
        for k in np.flatnonzero(np.abs(means) > _REGULAR):
            row = np.rint(levels[:, k] - np.angle(means[k]) / (2 * np.pi))
            if 3 < len(values := np.unique(row)) <= n / _RUNS_A_ROW:
                found.append([np.flatnonzero(row == value) for value in values])
        if len(found) > 1:
            return found
    return []

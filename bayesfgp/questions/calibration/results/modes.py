"""The separate modes among draws, and where to cut a circle so as to part none."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesfgp.support.arrays import Array, IntArray

# Neighbouring draws lie this many times farther apart in a valley than on the lower of the peaks beside it. Chance
# alone gives up to about five times.
_DEEP = 20.0
_STRETCH = 0.01  # the share of the draws over which their spacing is measured, and so of the least mode that is found


def label_chains(p: Array) -> IntArray:
    """A label for each chain. Two chains are apart if, for some entry of p, their central 90% do not overlap."""
    lower, upper = np.quantile(p, [0.05, 0.95], axis=1)
    overlap = (lower[:, None] <= upper).all(axis=2)
    return connected_components(overlap & overlap.T, directed=False)[1].astype(np.int64)


def _valley(values: Array, stretch: int) -> tuple[float, float]:
    """The depth of the deepest valley among some draws, and where it is."""
    x = np.unique(values)
    if len(x) < 4 * stretch:
        return 0.0, 0.0
    widths = x[stretch:] - x[:-stretch]
    left, right = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    depths = widths / np.maximum(left, right)
    own = x[depths.argmax() :][: stretch + 1]
    widest = np.diff(own).argmax()
    return float(depths.max()), float(own[widest : widest + 2].mean())


def label_draws(theta: Array) -> IntArray:
    """A label for each draw (N, d), the commonest first. Modes are apart where a parameter has a deep valley."""
    stretch, waiting, modes = max(int(_STRETCH * len(theta)), 10), [np.arange(len(theta))], []
    while waiting:
        own = waiting.pop()
        (depth, cut), column = max(
            ((_valley(one, stretch), one) for one in theta[own].T), key=lambda pair: pair[0]
        )
        if depth > _DEEP:
            waiting += [own[column < cut], own[column >= cut]]
        else:
            modes.append(own)
    labels = np.empty(len(theta), dtype=np.int64)
    for k, own in enumerate(sorted(modes, key=len, reverse=True)):
        labels[own] = k
    return labels


def seam(turns: Array) -> float:
    """Where a circle of length one should begin: where the draws are sparsest, with their median in [0, 1)."""
    x = np.unique(turns % 1)
    stretch = min(max(int(_STRETCH * len(turns)), 10), len(x))
    around = np.r_[x, x + 1]
    widths = around[stretch : len(x) + stretch] - x
    # Unless it is clearly sparser there, the circle's own beginning will do.
    if widths[len(x) - stretch // 2 - 1] > widths.max() / 3:
        return 0.0
    own = around[widths.argmax() :][: stretch + 1]
    start = float(own[np.diff(own).argmax() :][:2].mean())
    return start - np.floor(np.median((turns - start) % 1 + start))

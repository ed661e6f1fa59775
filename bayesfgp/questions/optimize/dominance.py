"""Which of several points are beaten in every objective, and the volume that they beat. Lower is better throughout."""

import numpy as np

from bayesfgp.support.arrays import Array, BoolArray, IntArray


def undominated(values: Array) -> BoolArray:
    """Which rows (N, k) no other is as good as throughout. Of equal rows, the first is kept."""
    kept, left = np.zeros(len(values), dtype=bool), np.lexsort(values.T)
    while len(left):
        kept[left[0]] = True
        left = left[np.any(values[left] < values[left[0]], axis=1)]
    return kept


def worthwhile(values: Array, slight: Array, trade: float) -> IntArray:
    """The rows that are `undominated`, even when a loss in one objective may buy `trade` times as much of another.

    Each is measured against its range along the front. One whose whole range is `slight` counts as level.
    """
    rows = np.flatnonzero(undominated(values))
    while len(rows) > 1:
        shares = in_ranges(values[rows]) * (np.ptp(values[rows], axis=0) > slight)
        if (kept := undominated(shares + shares.sum(axis=1, keepdims=True) / trade)).all():
            break
        rows = rows[kept]
    return rows


def in_ranges(values: Array) -> Array:
    """With each column moved to run from 0 to 1."""
    ranges = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(ranges > 0, ranges, 1)


def spaced(values: Array, count: int) -> IntArray:
    """Up to `count` distinct rows: the best in each objective, and then each as far as can be from those before it."""
    shares, chosen, gaps = in_ranges(values), list[int](), np.full(len(values), np.inf)
    firsts = list(dict.fromkeys(shares.argmin(axis=0).tolist()))
    while len(chosen) < count and gaps.max() > 0:
        chosen.append(firsts.pop(0) if firsts else int(gaps.argmax()))
        gaps = np.minimum(gaps, np.sum((shares - shares[chosen[-1]]) ** 2, axis=1))
    return np.array(chosen)


def free_boxes(values: Array, corner: Array) -> Array:
    """Disjoint boxes that fill all below the `corner` that no row beats. Their ends have the shape (boxes, k, 2)."""
    values = values[np.all(values < corner, axis=1)]
    if len(corner) == 1:
        return np.array([[[-np.inf, values.min(initial=corner[0])]]])
    values = values[undominated(values)]
    values = values[np.argsort(values[:, 0])]
    edges = np.r_[-np.inf, values[:, 0], corner[0]]
    # Between one row's first objective and the next's, just the rows so far count. A box goes on while they spare it.
    boxes, starts = [], dict[bytes, float]()
    for k, edge in enumerate(edges):
        across = [] if k > len(values) else [one.tobytes() for one in free_boxes(values[:k, 1:], corner[1:])]
        boxes += [
            np.r_[start, edge, np.frombuffer(key)] for key, start in starts.items() if key not in across
        ]
        starts = {key: starts.get(key, edge) for key in across}
    return np.reshape(boxes, (len(boxes), -1, 2))


def hypervolume(values: Array, corner: Array) -> float:
    """The volume below the `corner` that some row beats."""
    ideal = np.minimum(values.min(axis=0), corner)
    ends = np.maximum(free_boxes(values, corner), ideal[:, None])
    return float(np.prod(corner - ideal) - np.ptp(ends, axis=2).prod(axis=1).sum())

"""Which of a field's values respond alike to the inputs, so that a few can stand for them all."""

import numpy as np
from scipy import sparse

from bayesfgp.posterior.posterior import slices
from bayesfgp.support.arrays import Array, IntArray

_VALUES, _FEWEST_CELLS = (
    800,
    200,
)  # of all the fields, and of each: several for each of the shapes that runs can span
_BLOCK = 8192  # columns at a time
_ROUNDS = 4  # of choosing. Within one, several values may be taken for the same gap.
_POOL = 100_000  # cells among which to choose. A feature so small that it has none of them is taken as noise.
_NEAREST = 4  # that each value follows: enough to lie on all sides of it, on a surface


def cells_wanted(outputs: int) -> int:
    """How many cells stand for those of so many fields."""
    return max(_VALUES // outputs, _FEWEST_CELLS)


def typical_cells(cells: int, count: int) -> IntArray:
    """Some at random, in order, and always the same ones. Evenly spaced ones might all lie on one line of a grid."""
    return np.sort(np.random.default_rng(0).permutation(cells)[:count])


def _responses(y: Array) -> tuple[Array, Array]:
    """Each column less its mean, at a length of one or zero; and the lengths that they had."""
    centred = y - y[0]  # which leaves a constant at exactly zero
    centred -= centred.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return (centred / np.where(lengths > 0, lengths, 1)).astype(np.float32), lengths


def _extremes(field: Array, most: int) -> IntArray:
    """The cells of the least and the greatest value, of the least above that, and of the peaks of some runs."""
    low, high = field.min(axis=0), field.max(axis=0)
    above = np.where(low > low.min(), low, np.inf)
    return np.r_[low.argmin(), high.argmax(), above.argmin(), np.unique(field.argmax(axis=1))[:most]]


def representative_cells(y: Array, outputs: int) -> IntArray:
    """About the `cells_wanted` of fields y (n, outputs × cells), in order.

    Half are typical. The others hold the extremes, or are drawn by how unlike they are to all that were chosen before.
    """
    fields, rng = np.split(y, outputs, axis=1), np.random.default_rng(0)
    cells, count = fields[0].shape[1], cells_wanted(outputs)
    chosen = np.concatenate(
        [typical_cells(cells, count // 2), *(_extremes(own, count // 20 // outputs) for own in fields)]
    )
    pool, new = typical_cells(cells, _POOL // outputs), chosen
    responses = [_responses(own[:, pool])[0] for own in fields]
    unlike = np.array([np.any(own, axis=0) for own in responses], dtype=np.float32)
    for left in range(_ROUNDS, 0, -1):
        for field, own, gaps in zip(fields, responses, unlike, strict=True):
            known = _responses(field[:, new])[0].T
            for at in slices(len(pool), _BLOCK):
                gaps[at] = np.minimum(gaps[at], 1 - (known @ own[:, at]).max(axis=0))
        odds = np.maximum(unlike.sum(axis=0, dtype=float), 0) + 1e-9
        size = np.clip((count - len(np.unique(chosen))) // left, 1, len(pool))
        new = rng.choice(pool, size, replace=False, p=odds / odds.sum())
        chosen = np.r_[chosen, new]
    return np.unique(chosen)


def look_alikes(
    y: Array, outputs: int, cells: IntArray, nearest: int = _NEAREST
) -> tuple[sparse.csc_array, Array]:
    """Weights (outputs × len(cells), m) on those of some `cells` that each column of y is most like; and each one's sd.

    The weights are over that cell's sd, and add up to one. They lie on the column's own output.
    """
    rows, weights, sds = [], [], []
    for k, field in enumerate(np.split(y, outputs, axis=1)):
        known = _responses(field[:, cells])[0]
        for at in slices(field.shape[1], _BLOCK):
            own, lengths = _responses(field[:, at])
            gaps, columns = 1 - own.T @ known, np.arange(len(lengths))
            best, near = np.empty((2, len(lengths), nearest))
            for rank in range(nearest):
                best[:, rank] = found = gaps.argmin(axis=1)
                near[:, rank], gaps[columns, found] = 1 / np.maximum(gaps[columns, found], 1e-7) ** 2, np.inf
            rows.append(k * len(cells) + best.astype(np.int64))
            weights.append(near / near.sum(axis=1, keepdims=True))
            sds.append(lengths / np.sqrt(len(y)))
    parts = np.vstack(weights).ravel(), np.vstack(rows).ravel(), nearest * np.arange(y.shape[1] + 1)
    return sparse.csc_array(parts, (outputs * len(cells), y.shape[1])), np.concatenate(sds)


def spreading(
    y: Array, outputs: int, cells: IntArray, power: int, nearest: int = _NEAREST
) -> sparse.csc_array:
    """The matrix that spreads a quantity from some cells to all, if it goes as this `power` of a column's sd."""
    weights, sd = look_alikes(y, outputs, cells, nearest)
    own = sd.reshape(outputs, -1)[:, cells].ravel() ** power
    back = np.divide(1, own, out=np.zeros(len(own)), where=own > 0)
    return sparse.csc_array(sparse.diags_array(back) @ weights @ sparse.diags_array(sd**power))

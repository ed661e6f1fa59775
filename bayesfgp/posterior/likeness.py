"""Which of a field's values respond alike to the inputs, so that a few can stand for them all."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfgp.posterior.posterior import slices
from bayesfgp.support.arrays import Array, IntArray

# Of all the fields, and of each: several for each of the shapes that runs can span.
_VALUES, _FEWEST_CELLS = 800, 200
_BLOCK = 8192  # columns at a time
_ROUNDS = 4  # of choosing. Within one, several values may be taken for the same gap.
_POOL = 100_000  # cells among which to choose. A feature so small that it has none of them is taken as noise.
_FEW = 4  # that each value follows: enough to lie on all sides of it, on a surface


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


class Likeness(NamedTuple):
    """For each of m values: the few of k chosen ones that it is most `like` (m, few), and its `weights` on those.

    `ratios` are its sd over theirs.
    """

    like: IntArray
    weights: Array
    ratios: Array

    def spread(self, values: Array, power: int, trust: Array | None = None) -> Array:
        """From (..., k) to (..., m), for what goes as this `power` of the sd. `trust` (k,) scales the weights."""
        weights = self.weights if trust is None else self.weights * trust[self.like]
        weights = weights / weights.sum(axis=1, keepdims=True) * self.ratios**power
        ends = self.like.shape[1] * np.arange(len(self.like) + 1)
        matrix = sparse.csr_array(
            (weights.ravel(), self.like.ravel(), ends), (len(self.like), values.shape[-1])
        )
        return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], len(self.like))


def likeness(y: Array, outputs: int, cells: IntArray, few: int = _FEW) -> Likeness:
    """That of each column of fields y to some `cells` of its own field."""
    like, weights, lengths = [], [], []
    for k, field in enumerate(np.split(y, outputs, axis=1)):
        known = _responses(field[:, cells])[0]
        for at in slices(field.shape[1], _BLOCK):
            own, length = _responses(field[:, at])
            alike, rows = own.T @ known, np.arange(len(length))
            best, near = np.empty((len(rows), few), dtype=np.int64), np.empty((len(rows), few))
            for rank in range(few):
                best[:, rank] = found = alike.argmax(axis=1)
                near[:, rank], alike[rows, found] = 1 / np.maximum(1 - alike[rows, found], 1e-7), -np.inf
            like.append(k * len(cells) + best)
            weights.append(near)
            lengths.append(length)
    sd, chosen = np.concatenate(lengths), np.vstack(like)
    theirs = sd.reshape(outputs, -1)[:, cells].ravel()[chosen]
    return Likeness(
        chosen, np.vstack(weights), np.divide(sd[:, None], theirs, out=0 * theirs, where=theirs > 0)
    )

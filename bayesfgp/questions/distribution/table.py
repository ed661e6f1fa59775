"""Inputs that are given as a table of joint draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfgp.inference.samplers.mixtures import effective
from bayesfgp.posterior.posterior import slices
from bayesfgp.questions.distribution.copula import regression_weights
from bayesfgp.questions.distribution.marginals import middle_scores
from bayesfgp.support.arrays import Array, BoolArray, IntArray
from bayesfgp.support.errors import InputError

# A sampler leaves its repeats side by side, and they tell no more than one row does. But if fewer rows than this are
# left without them, the table is a sorted list of a few values, whose repeats are real.
_LEAST_MERGED = 100
_LEAST_ROWS = 50  # from which to tell what one input says of another
# A neighbour is the nearest of so many random rows: fewer if one column is to match, since they then lie closer.
_CANDIDATES, _CANDIDATES_FOR_ONE = 512, 64
_VALUES = 500_000  # of candidates' scores at a time, which stay in the processor's cache


def _leaves(rows: Array) -> IntArray:
    """Each row's leaf in a tree that halves the rows again and again, by each column in turn."""
    node = np.zeros(len(rows), dtype=np.int64)
    for level in range((len(rows) - 1).bit_length()):
        order, sizes = np.lexsort((rows[:, level % rows.shape[1]], node)), np.bincount(node)
        rank = np.empty_like(node)
        rank[order] = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[node[order]]
        node = 2 * node + (2 * rank >= sizes[node])
    return node


@dataclass(frozen=True, eq=False)
class Table:
    """Encoded `rows` (R, k) for some `columns`, with `weights` that add up to one.

    The tree of `leaves` gives each row a box of the unit cube, whose volume is its weight. So uniform points draw the
    rows exactly, evenly spread points draw them evenly, and nearby points give nearby rows. The tree splits the rows'
    normal scores once their correlations are taken out, so that it resolves a thin ridge across as well as along.

    Attributes
    ----------
    is_listed : (k,) which columns take only listed values or levels
    """

    columns: IntArray
    rows: Array
    weights: Array
    leaves: IntArray
    is_listed: BoolArray

    @classmethod
    def of(cls, columns: IntArray, rows: Array, is_listed: BoolArray) -> "Table":
        firsts = np.flatnonzero(np.r_[True, np.any(rows[1:] != rows[:-1], axis=1)])
        firsts = firsts if len(firsts) >= _LEAST_MERGED else np.arange(len(rows))
        weights = np.diff(np.r_[firsts, len(rows)]) / len(rows)
        table = cls(columns, rows[firsts], weights, firsts, is_listed)
        return replace(table, leaves=_leaves(table._white))

    @property
    def size(self) -> float:
        """How many independent draws it is worth, at most."""
        return float(effective(self.weights))

    def resampled(self, rng: np.random.Generator) -> "Table":
        """A distribution from which the rows might as well have come (the Bayesian bootstrap)."""
        weights = self.weights * rng.standard_exponential(len(self.rows))
        return replace(self, weights=weights / weights.sum())

    @cached_property
    def _splits(self) -> list[Array]:
        """For each level of the tree, the share of each node's weight that lies in its lower half."""
        depth = (len(self.rows) - 1).bit_length()
        mass, splits = np.bincount(self.leaves, self.weights, 2**depth), []
        for _ in range(depth):
            lower, mass = mass[::2], mass[::2] + mass[1::2]
            splits.append(np.divide(lower, mass, out=np.ones(len(mass)), where=mass > 0))
        return splits[::-1]

    def row_at(self, z: Array) -> IntArray:
        """The rows that independent standard normals (N, k) stand for."""
        u, node = ndtr(z).T.copy(), np.zeros(len(z), dtype=np.int64)
        for level, splits in enumerate(self._splits):
            own, split = u[level % len(u)], splits[node]
            is_upper = (own >= split) & (split < 1)
            own[:] = (own - is_upper * split) / np.where(is_upper, 1 - split, split)
            node = 2 * node + is_upper
        order = np.argsort(self.leaves)
        return order[np.searchsorted(self.leaves[order], node)]

    def at(self, z: Array) -> Array:
        """Their values."""
        return self.rows[self.row_at(z)]

    def scores(self, x: Array) -> Array:
        """The inverse of `at`: the middle of the box of each point's nearest row."""
        from scipy.spatial import KDTree

        leaves = self.leaves[KDTree(self._own_scores).query(self._normal(x))[1]]
        u, depth = np.full_like(x, 0.5), len(self._splits)
        for level in reversed(range(depth)):
            node, is_upper = np.divmod(leaves >> (depth - 1 - level), 2)
            own, split = u[:, level % u.shape[1]], self._splits[level][node]
            own[:] = np.where(is_upper, split + own * (1 - split), own * split)
        return ndtri(u)

    @cached_property
    def _ranks(self) -> list[tuple[Array, Array]]:
        """Each column's distinct values, and the normal score of the middle of each one's share."""
        found = []
        for column in self.rows.T:
            values, which = np.unique(column, return_inverse=True)
            found.append((values, middle_scores(np.bincount(which, self.weights))))
        return found

    def _normal(self, x: Array) -> Array:
        return np.stack([np.interp(x[..., j], *ranks) for j, ranks in enumerate(self._ranks)], axis=-1)

    @cached_property
    def _own_scores(self) -> Array:
        return self._normal(self.rows)

    @cached_property
    def _covariance(self) -> Array:
        """That of the normal scores. The ridge serves only a column that is constant, or that follows from others."""
        return np.cov(self._own_scores, rowvar=False, aweights=self.weights, ddof=0) + 1e-9 * np.eye(
            self.rows.shape[1]
        )

    @cached_property
    def _white(self) -> Array:
        gaps = self._own_scores - self.weights @ self._own_scores
        return np.linalg.solve(np.linalg.cholesky(self._covariance), gaps.T).T

    @cached_property
    def squares(self) -> Array:
        """Each row's squared distance from the middle of the table, in sds of its normal scores."""
        return np.sum(self._white**2, axis=1)

    @cached_property
    def _mostly_distinct(self) -> bool:
        return 2 * len(np.unique(self.rows, axis=0)) >= len(self.rows)

    def _neighbours(self, scores: Array, kept: BoolArray, rng: np.random.Generator) -> IntArray:
        """For each point (N, J, k), a row that is near it in the kept columns. A row is not its own neighbour."""
        size = _CANDIDATES_FOR_ONE if kept.sum(axis=-1).max() == 1 else _CANDIDATES
        # Σ kept · (s − r)² is kept · r² − 2 (kept s) · r, and a constant.
        points = np.concatenate([kept, -2 * kept * scores], axis=-1).astype(np.float32)
        rows = np.hstack([self._own_scores**2, self._own_scores]).astype(np.float32)
        mix, out = rng.random(scores.shape[-1]), np.empty(scores.shape[:2], dtype=np.int64)
        keys, row_keys = (np.sum(one * mix, axis=-1) for one in (scores, self._own_scores))
        # A point's candidates are a stretch of one long list of random rows.
        listed = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(max(4 * len(rows), 2 * size)))
        for at in slices(len(scores), _VALUES // (size * max(rows.shape[1], scores.shape[1]))):
            candidates = listed[
                rng.integers(len(listed) - size, size=(at.stop - at.start, 1)) + np.arange(size)
            ]
            distances = points[at] @ rows[candidates].mT
            if self._mostly_distinct:
                distances[keys[at, :, None] == row_keys[candidates][:, None]] = np.inf
            out[at] = np.take_along_axis(candidates, distances.argmin(axis=-1), axis=1)
        return out

    def given(self, x: Array, kept: BoolArray, z: Array, rng: np.random.Generator) -> Array:
        """See `Distribution.given`. A neighbouring row is moved by the regression on what is kept, in normal scores.

        The regression alone would be right for a Gaussian copula. The neighbour brings whatever is not of that kind.
        """
        if self.rows.shape[1] == 1:
            return np.broadcast_to(self.at(z)[:, None], x.shape)
        if len(self.rows) < _LEAST_ROWS:
            raise InputError(
                f"A table of {len(self.rows)} draws cannot show how its inputs depend on each other. Give at "
                f"least {_LEAST_ROWS}, and better thousands."
            )
        scores, own = self._normal(x), self._own_scores
        near = np.where(kept.any(axis=-1), self._neighbours(scores, kept, rng), self.row_at(z)[:, None])
        covariance = self._covariance
        steps = (
            regression_weights(covariance, kept, (scores - own[near])[..., None, :])[..., 0, :] @ covariance
        )
        moved = [np.interp((own[near] + steps)[..., j], *ranks[::-1]) for j, ranks in enumerate(self._ranks)]
        return np.where(self.is_listed, self.rows[near], np.stack(moved, axis=-1))

"""A correlation function at one value of its parameters, whole and product by product."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.native import codes
from bayesfgp.gp.kernels.parameters import Parameters
from bayesfgp.gp.kernels.slopes import directions, widened
from bayesfgp.support.arrays import Array, IntArray, for_compiled

_PAIRED = 32  # points in a block of `paired`, whose 32² correlations cost about as much as a call from Python


def _native() -> ModuleType:
    from bayesfgp.gp.kernels.native import entries  # imports Numba

    return entries


def _points(x: Array, width: int) -> Array:
    return for_compiled(x)[0].reshape(len(x), width)  # compiled code checks no shapes


def _cross(table: IntArray, constants: Array, theta: Array, width: int, a: Array, b: Array) -> Array:
    """The correlations of points of this `width`, or of slopes there."""
    if np.size(a) == len(a) * width and np.size(b) == len(b) * width:
        return _native().cross(table, constants, theta, _points(a, width), _points(b, width))
    a, b = (
        _native().sloped_features(table, constants, theta, _points(widened(x, width + 1), width + 1))
        for x in (a, b)
    )
    return _native().sloped_cross(table, theta, a, b)


def _alone(rows: IntArray) -> IntArray:
    """Some rows of a table, as the table of a single product."""
    table = rows.copy()
    table[:, codes.FEATURE] -= rows[0, codes.FEATURE]
    table[:, codes.END] = len(rows)
    table[:, codes.WEIGHT] = -1
    return table


@dataclass(frozen=True, eq=False)
class Correlation:
    """A correlation function of encoded points. `table` and `constants` describe it to compiled code."""

    space: Space
    parameters: Parameters
    table: IntArray
    constants: Array
    theta: Array

    def __call__(self, a: Array, b: Array) -> Array:
        """The correlations, shape (len(a), len(b)). Either set may have slopes."""
        return _cross(self.table, self.constants, self.theta, self.space.width, a, b)

    @property
    def is_switched(self) -> bool:
        return codes.SWITCH in self.table[:, codes.KIND]

    def diagonal(self, x: Array) -> Array:
        """r(x, x), which is one but for loadings and slopes."""
        is_one = codes.LOADING not in self.table[:, codes.FAMILY] and x.shape[1] == self.space.width
        return np.ones(len(x)) if is_one else self.paired(x, x)

    def paired(self, a: Array, b: Array) -> Array:
        """r(a_i, b_i) for each i. Small blocks waste some arithmetic, but save calls."""
        blocks = [slice(start, start + _PAIRED) for start in range(0, len(a), _PAIRED)]
        return np.concatenate([np.zeros(0), *(np.diag(self(a[at], b[at])) for at in blocks)])

    def features(self, x: Array) -> Array:
        """The points as compiled code compares them."""
        embed = _native().sloped_features if x.shape[1] > self.space.width else _native().features
        return embed(self.table, self.constants, self.theta, _points(x, x.shape[1]))

    def gradients(self, a: Array, b: Array, weight: Array) -> tuple[Array, Array]:
        """The gradients of Σ weight · r(a, b) in θ and in a. Columns of level codes get zero."""
        a, b = _points(a, self.space.width), _points(b, self.space.width)
        weight = _points(weight, len(b))
        return _native().cross_adjoint(self.table, self.constants, self.theta, a, b, self(a, b), weight)

    @cached_property
    def products(self) -> tuple["Factors", ...]:
        """The products whose weighted sum this is."""
        tables = np.split(self.table, np.unique(self.table[:, codes.END])[:-1])
        places = [table[0, codes.WEIGHT] for table in tables]
        weights = np.exp([self.theta[place] if place >= 0 else 0.0 for place in places])
        return tuple(
            Factors(float(weight / weights.sum()), replace(self, table=_alone(table)))
            for weight, table in zip(weights, tables, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Factors:
    """One product of a correlation, with its `weight` in the sum. Its own values leave that weight out."""

    weight: float
    whole: Correlation

    def __call__(self, a: Array, b: Array) -> Array:
        return self.whole(a, b)

    @property
    def space(self) -> Space:
        return self.whole.space

    @cached_property
    def _rows(self) -> dict[int, IntArray]:
        """By an input's position, its factor as a table over that input's columns alone."""
        starts = [where.start for where in self.space.slices.values()]
        rows = {}
        for row in self.whole.table[self.whole.table[:, codes.KIND] != codes.SWITCH]:
            table = _alone(row[None])
            table[0, codes.COLUMN] = 0
            rows[starts.index(row[codes.COLUMN])] = table
        return rows

    @property
    def is_switched(self) -> bool:
        """Whether it is confined to one regime, and so is its factors' product only there."""
        return self.whole.is_switched

    def is_open(self, x: Array) -> Array:
        """One at the encoded points that lie in its regime, and zero at the others."""
        return self.whole.features(x)[-1] if self.is_switched else np.ones(len(x))

    @property
    def inputs(self) -> tuple[int, ...]:
        """The positions of the inputs that have a factor."""
        return tuple(self._rows)

    def part(self, k: int, points: Array) -> Array:
        """Input k's columns of some points. A slope along another input is a value of this one's factor."""
        at = self.space.slices[self.space.names[k]]
        if points.shape[1] == self.space.width:
            return points[:, at]
        return np.column_stack([points[:, at], directions(points, self.space.width) == at.start])

    def factor(self, k: int, a: Array, b: Array) -> Array:
        """Input k's factor, given that input's `part` of two sets of points."""
        width, whole = len(self.space.inputs[k].columns), self.whole
        if k not in self._rows:  # a constant, whose slope is zero
            return np.outer(directions(a, width) < 0, directions(b, width) < 0).astype(float)
        return _cross(self._rows[k], whole.constants, whole.theta, width, a, b)

"""A correlation function at one value of its parameters, whole and product by product."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesfgp.kernels.native import codes
from bayesfgp.kernels.parameters import Parameters
from bayesfgp.space import Space
from bayesfgp.support.arrays import Array, IntArray


def _native() -> ModuleType:
    from bayesfgp.kernels.native import pairs  # imports Numba

    return pairs


def _points(x: Array, width: int) -> Array:
    # One memory layout means one compiled signature; and compiled code checks no shapes.
    return np.require(x, dtype=float, requirements=["C", "W"]).reshape(len(x), width)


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
        """The correlations, shape (len(a), len(b))."""
        a, b = _points(a, self.space.width), _points(b, self.space.width)
        return _native().cross(self.table, self.constants, self.theta, a, b)

    def features(self, x: Array) -> Array:
        """The points as compiled code compares them."""
        return _native().features(self.table, self.constants, self.theta, _points(x, self.space.width))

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
        for row in self.whole.table:
            table = _alone(row[None])
            table[0, codes.COLUMN] = 0
            rows[starts.index(row[codes.COLUMN])] = table
        return rows

    @property
    def inputs(self) -> tuple[int, ...]:
        """The positions of the inputs that have a factor."""
        return tuple(self._rows)

    def factor(self, k: int, a: Array, b: Array) -> Array:
        """Input k's factor, given that input's encoded columns alone: shapes (N, width) and (M, width)."""
        if k not in self._rows:
            return np.ones((len(a), len(b)))
        width, whole = len(self.space.inputs[k].columns), self.whole
        return _native().cross(
            self._rows[k], whole.constants, whole.theta, _points(a, width), _points(b, width)
        )

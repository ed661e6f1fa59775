"""Smooth functions of the inputs, as sums of correlations with a few anchors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.sums import Sum
from bayesfgp.support.arrays import Array

_LEFT_OUT = 0.01  # of the process's variance, which lowers its sd by only half a per cent
_MOST_FUNCTIONS = 16  # since each adds an entry to θ, and so to every search and chain


@dataclass(frozen=True, eq=False)
class Surface:
    """k functions r(x, anchors) @ weights + offset, where r is the `signal` at θ."""

    signal: Sum
    theta: Array
    anchors: Array
    weights: Array
    offset: Array

    @classmethod
    def of_process(cls, signal: Sum, theta: Array, anchors: Array, sd: float) -> "Surface":
        """The leading eigenfunctions of a Gaussian process less its mean over the anchors (Karhunen and Loève).

        With standard normal coefficients, their sum is nearly that process.
        """
        matrix = signal.at(theta)(anchors, anchors)
        centring = np.eye(len(anchors)) - 1 / len(anchors)
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(centring @ matrix @ centring))
        needed = 1 + np.sum(np.cumsum(values) < (1 - _LEFT_OUT) * values.sum())
        count = min(needed, _MOST_FUNCTIONS, np.sum(values > 1e-9))
        weights = sd * vectors[:, :count] / np.sqrt(values[:count])
        return cls(signal, theta, anchors, weights, -matrix.mean(axis=0) @ weights)

    def __len__(self) -> int:
        return len(self.offset)

    @cached_property
    def correlation(self) -> Correlation:
        return self.signal.at(self.theta)

    def __call__(self, x: Array) -> Array:
        """The functions (len(x), k) at encoded points."""
        return self.correlation(x[:, : self.signal.space.width], self.anchors) @ self.weights + self.offset

    def combined(self, coefficients: Array, offset: float) -> "Surface":
        """The one function that is this sum of them, plus an `offset`."""
        column = coefficients[:, None]
        return replace(self, weights=self.weights @ column, offset=self.offset @ column + offset)

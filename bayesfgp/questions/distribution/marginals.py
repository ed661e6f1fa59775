"""The distribution of one input, on its encoded scale.

A value's normal score is Φ⁻¹ of its cumulative probability. Each kind gives the value `at` a score, and the lowest and
highest of the `scores` that give a value. Unlike probabilities, scores keep their digits in the upper tail.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfgp.data.space import Categorical, Continuous, Fidelity, Functional, Input
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

# The score at which integrals cut the tails: beyond it lies 3 × 10⁻⁷, which none of their samples would see.
_TAIL = 5.0
# The score to which rare events follow them: 6 × 10⁻¹⁶ is about the least that can be taken from one.
DEEPEST = 8.0
# The most nodes of a rule, so a discrete distribution with more is integrated as continuous.
_MOST_VALUES = 256


def _score(probabilities: Array) -> Array:
    return np.clip(ndtri(np.clip(probabilities, 0, 1)), -DEEPEST, DEEPEST)


def middle_scores(probabilities: Array) -> Array:
    """For values in increasing order, the score at the middle of each one's probability."""
    return _score(np.cumsum(probabilities) - probabilities / 2)


@dataclass(frozen=True, eq=False)
class Discrete:
    """Encoded `values`, in increasing order, with their `probabilities`. They may be the bulk of some `whole`."""

    values: Array
    probabilities: Array
    whole: "QuantileFunction | None" = None

    def quantile(self, u: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.probabilities)[:-1], u, side="right")]

    def at(self, scores: Array) -> Array:
        return self.whole.at(scores) if self.whole else self.quantile(ndtr(scores))

    def scores(self, values: Array) -> tuple[Array, Array]:
        edges = _score(np.r_[0, np.cumsum(self.probabilities)])
        place = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        return edges[place], edges[place + 1]

    def rule(self, size: int) -> tuple[Array, Array]:
        return self.values, self.probabilities

    def grid(self, size: int) -> Array:
        return self.values


class Sampled(Discrete):
    """A table's column, which has too many values to take one by one."""

    def rule(self, size: int) -> tuple[Array, Array]:
        """The means of runs of values, which are about even in the score, so that the tails keep their detail."""
        scores = middle_scores(self.probabilities)
        runs = np.unique(np.rint((scores - scores[0]) / np.ptp(scores) * 127), return_inverse=True)[1]
        weights = np.bincount(runs, self.probabilities)
        return np.bincount(runs, self.probabilities * self.values) / weights, weights

    def grid(self, size: int) -> Array:
        return _central_grid(self, size)


def _central_grid(marginal: "Marginal", size: int) -> Array:
    lower, upper = marginal.quantile(np.array([0.005, 0.995]))
    return np.linspace(lower, upper, size)


def of_draws(item: Input, values: Array, weights: Array) -> Discrete:
    """The marginal of an input's encoded values in a table."""
    distinct, which = np.unique(values, return_inverse=True)
    is_listed = isinstance(item, Categorical) or getattr(item, "values", None) or len(distinct) <= 25
    return (Discrete if is_listed else Sampled)(distinct, np.bincount(which, weights) / weights.sum())


@cache
def legendre(size: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class Uniform:
    """Uniform between two encoded values."""

    lower: float
    upper: float

    def quantile(self, u: Array) -> Array:
        return self.lower + u * (self.upper - self.lower)

    def at(self, scores: Array) -> Array:
        return self.quantile(ndtr(scores))

    def scores(self, values: Array) -> tuple[Array, Array]:
        scores = _score((values - self.lower) / (self.upper - self.lower))
        return scores, scores

    def rule(self, size: int) -> tuple[Array, Array]:
        nodes, weights = legendre(size)
        return self.quantile(nodes), weights

    def grid(self, size: int) -> Array:
        return np.linspace(self.lower, self.upper, size)


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """A distribution in the user's units, from the values that have a given probability `below` and `above` them."""

    item: Continuous | Functional
    below: Callable[[Array], Array]
    above: Callable[[Array], Array] | None

    def natural(self, scores: Array) -> Array:
        """The values in the user's units."""
        if self.above is None:
            return np.asarray(self.below(ndtr(scores)), dtype=float)
        values, is_high = np.empty(scores.shape), scores > 0
        values[is_high] = self.above(ndtr(-scores[is_high]))
        values[~is_high] = self.below(ndtr(scores[~is_high]))
        return values

    @cached_property
    def _tabulated(self) -> tuple[Array, Array]:
        """Scores and their encoded values, as far out as those are ones that the input can take."""
        scores = np.linspace(-DEEPEST, DEEPEST, 3201)
        with np.errstate(all="ignore"):
            values = self.natural(scores)
        is_valid = np.isfinite(values) & (values > getattr(self.item, "bound", -np.inf))
        return scores[is_valid], _encode(self.item, values[is_valid])

    def at(self, scores: Array) -> Array:
        if np.abs(scores).max(initial=0) > _TAIL:
            scores = np.clip(scores, *self._tabulated[0][[0, -1]])
        return _encode(self.item, self.natural(scores))

    def scores(self, values: Array) -> tuple[Array, Array]:
        scores = np.interp(values, *self._tabulated[::-1])
        return scores, scores

    def quantile(self, u: Array) -> Array:
        return self.at(np.clip(ndtri(u), -_TAIL, _TAIL))

    def rule(self, size: int) -> tuple[Array, Array]:
        """The trapezoid rule in the normal score, which converges geometrically whatever the tails."""
        scores = np.linspace(-_TAIL, _TAIL, size)
        weights = np.exp(-(scores**2) / 2)
        return self.at(scores), weights / weights.sum()

    def grid(self, size: int) -> Array:
        return _central_grid(self, size)


Marginal = Discrete | Uniform | QuantileFunction


def _encode(item: Input, values: Sequence[object] | Array) -> Array:
    if isinstance(item, Categorical):
        return np.array([item.code(level) for level in values], dtype=float)
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"The distribution of {item.name!r} must give finite numbers. Check its parameters.")
    if isinstance(item, Functional):
        return (numbers - item.lower) / (item.upper - item.lower)
    if np.any(numbers <= item.bound):
        raise InputError(
            f"{item.name!r} is on a log scale, but its distribution reaches {numbers.min():g}. "
            "Give one that stays above 0, such as a lognormal or a truncated normal."
        )
    return item.to_unit(numbers)


def _discrete(item: Input, values: Iterable[object], weights: Iterable[float] | None = None) -> Discrete:
    encoded = _encode(item, list(values))
    weights = [1.0] * len(encoded) if weights is None else list(weights)
    are_valid = all(isinstance(weight, Real) and 0 <= float(weight) < np.inf for weight in weights)
    if not are_valid or not any(weights):
        raise InputError(f"The probabilities of {item.name!r} must be numbers of 0 or more, and not all 0.")
    distinct, which = np.unique(encoded, return_inverse=True)
    mass = np.bincount(which, weights)
    return Discrete(distinct[mass > 0], mass[mass > 0] / mass.sum())


def _from_scipy(item: Continuous | Functional, given: Any) -> Marginal:
    below, above = ("ppf", "isf") if hasattr(given, "ppf") else ("icdf", "iccdf")
    whole = QuantileFunction(item, getattr(given, below), getattr(given, above, None))
    try:
        values = np.unique(whole.natural(np.linspace(-_TAIL, _TAIL, 4001)))
    except TypeError:
        message = f"The distribution of {item.name!r} lacks its parameters. Give them, as in beta(2, 5)."
        raise InputError(message) from None
    _encode(item, values)
    if hasattr(given, "pmf") and len(values) <= _MOST_VALUES:
        return replace(_discrete(item, values, given.pmf(values)), whole=whole)
    return whole


def as_marginal(item: Input, given: Any) -> Marginal:
    """An input's distribution from what the user gave. None is uniform over its range, values or levels.

    For a fidelity it is the finest.
    """
    if given is None and isinstance(item, Fidelity):
        given = item.levels[-1]
    if isinstance(given, Mapping):
        return _discrete(item, given, given.values())
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if isinstance(item, Categorical):
        if hasattr(given, "cdf"):
            raise InputError(
                f"{item.name!r} is categorical. Give a dict from its levels to probabilities, or a table of scenarios."
            )
        return _discrete(item, item.levels if given is None else given if is_list else [given])
    if given is None:
        values = getattr(item, "values", None)
        return _discrete(item, values) if values else Uniform(0.0, 1.0)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _from_scipy(item, given)
    if isinstance(given, Real):
        return _discrete(item, [given])
    if is_list and len(given) == 2 and all(isinstance(end, Real) for end in given) and given[0] < given[1]:
        return Uniform(*_encode(item, given))
    raise InputError(
        f"{given!r:.60} is no distribution for {item.name!r}. Give (lower, upper), one number to hold it at, "
        "a dict from values to probabilities, a distribution from scipy.stats, or a table of draws."
    )


def score_of(marginal: Marginal, values: Array) -> Array:
    """One score for each value: that at the middle of its probability, if it has any."""
    low, high = marginal.scores(values)
    return np.where(high > low, _score((ndtr(low) + ndtr(high)) / 2), low)


def is_held(marginal: Marginal) -> bool:
    """Whether the input has only one value."""
    return isinstance(marginal, Discrete) and len(marginal.values) == 1

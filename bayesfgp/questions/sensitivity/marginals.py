"""The distribution of one input, on its encoded scale."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesfgp.data.space import Categorical, Continuous, Fidelity, Functional, Input
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

# The normal score at which tails are cut: beyond it lies 3 × 10⁻⁷, which no sample here would see.
_TAIL = 5.0
# The most nodes of a rule, so a discrete distribution with more is integrated as continuous.
_MOST_VALUES = 256


@dataclass(frozen=True, eq=False)
class Discrete:
    """Encoded `values`, in increasing order, with their `probabilities`."""

    values: Array
    probabilities: Array

    def quantile(self, u: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.probabilities)[:-1], u, side="right")]

    def rule(self, size: int) -> tuple[Array, Array]:
        return self.values, self.probabilities

    def grid(self, size: int) -> Array:
        return self.values


@cache
def _legendre(size: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class Uniform:
    """Uniform between two encoded values."""

    lower: float
    upper: float

    def quantile(self, u: Array) -> Array:
        return self.lower + u * (self.upper - self.lower)

    def rule(self, size: int) -> tuple[Array, Array]:
        nodes, weights = _legendre(size)
        return self.quantile(nodes), weights

    def grid(self, size: int) -> Array:
        return np.linspace(self.lower, self.upper, size)


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """A distribution with the quantile function `inverse`, in the user's units."""

    item: Continuous | Functional
    inverse: Callable[[Array], Array]

    def quantile(self, u: Array) -> Array:
        return _encode(self.item, self.inverse(np.clip(u, ndtr(-_TAIL), ndtr(_TAIL))))

    def rule(self, size: int) -> tuple[Array, Array]:
        """The trapezoid rule in the normal score, which converges geometrically whatever the tails."""
        scores = np.linspace(-_TAIL, _TAIL, size)
        weights = np.exp(-(scores**2) / 2)
        return self.quantile(ndtr(scores)), weights / weights.sum()

    def grid(self, size: int) -> Array:
        lower, upper = self.quantile(np.array([0.005, 0.995]))
        return np.linspace(lower, upper, size)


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
    inverse = getattr(given, "ppf", None) or given.icdf
    try:
        values = np.unique(inverse(ndtr(np.linspace(-_TAIL, _TAIL, 4001))))
    except TypeError:
        message = f"The distribution of {item.name!r} lacks its parameters. Give them, as in beta(2, 5)."
        raise InputError(message) from None
    _encode(item, values)
    if hasattr(given, "pmf") and len(values) <= _MOST_VALUES:
        return _discrete(item, values, given.pmf(values))
    return QuantileFunction(item, inverse)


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
            raise InputError(f"{item.name!r} is categorical. Give a dict from its levels to probabilities.")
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
        "a dict from values to probabilities, or a distribution from scipy.stats."
    )

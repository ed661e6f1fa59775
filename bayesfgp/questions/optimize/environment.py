"""Inputs that the user cannot set, and the scenarios that stand for them (Santner 1.4; Hung section 4)."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri, softmax

from bayesfgp.data.space import Categorical, Continuous, Input
from bayesfgp.data.space.geometry import columns
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.distribution.joint import Distribution, uniform_points
from bayesfgp.questions.distribution.marginals import Discrete, Marginal, QuantileFunction, legendre
from bayesfgp.questions.distribution.reading import as_draws, columns_in, read_distribution
from bayesfgp.questions.distribution.table import Table
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.quantities import TAILS, Quantity
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name, listing

# Every point of a search is predicted in each scenario. To score a run needs their joint distribution too, which costs
# the cube of their number. A tail has twice as many.
SCENARIOS, FEW_SCENARIOS = 128, 32
_MOST_ROWS = 512  # of a table that is searched whole, or for the few scenarios twice their number
# Gauss nodes an input. The most are exact to degree 31, which is ample; with under the least, Sobol points see more.
_GAUSS_NODES, _LEAST_NODES = 16, 5
_FINE = 2**13  # scenarios that stand for a distribution itself, and reach into its tails
# Among sampled scenarios, a step at a threshold is blurred by this share of the sd. It then gives a search a slope, and
# adds only 1% to the variance.
_BLUR = 0.06
_SLIGHT = 0.05  # the most of a distribution that may lie below zero for an input on a log scale


@dataclass(frozen=True, eq=False)
class Environment:
    """Scenarios (E, len(columns)) for some encoded columns.

    Attributes
    ----------
    weights : (E,) their probabilities
    extreme : (E,) which of them a worst case is taken over
    possible : where a worse scenario may yet lie, if one may
    whole : the many scenarios and their weights, if these few stand for a long table or are to show a tail
    tables : those of draws, whose columns can be no worse than their worst row
    words : by input, its distribution as the user gave it
    """

    columns: IntArray
    scenarios: Array
    weights: Array
    extreme: Array
    possible: Domain | None = None
    whole: tuple[Array, Array] | None = None
    tables: tuple[Table, ...] = ()
    words: dict[str, str] = field(default_factory=dict)

    @classmethod
    def none(cls) -> "Environment":
        """That of a problem whose inputs can all be set."""
        return _equally_likely(np.zeros(0, dtype=int), np.zeros((1, 0)))

    def cross(self, x: Array) -> Array:
        """Each point in each scenario, shape (N·E, width), with the points slowest."""
        out = np.repeat(x, len(self.scenarios), axis=0)
        out[:, self.columns] = np.tile(self.scenarios, (len(x), 1))
        return out

    def summarise(self, values: Array, quantity: Quantity, sign: int) -> Array:
        """A quantity's statistic of values (..., E). The worst is the largest for sign 1, and the least for −1."""
        statistic = quantity.statistic
        if statistic == "worst":
            return sign * np.max(sign * values[..., self.extreme], axis=-1)
        if statistic == "quantile":
            return self._quantile(values, quantity.level)
        if statistic == "probability" and self.whole is None:
            return (values > 0) @ self.weights
        mean = values @ self.weights
        if statistic == "mean":
            return mean
        variance = (values - mean[..., None]) ** 2 @ self.weights
        if statistic == "probability":
            return expit(values / (_BLUR * np.sqrt(variance[..., None]) + 1e-150)) @ self.weights
        return variance if statistic == "var" else np.sqrt(variance)

    def _quantile(self, values: Array, level: float) -> Array:
        """The least value with that much probability at or below it. Sampled scenarios are interpolated between."""
        values, weights = values[..., self.weights > 0], self.weights[self.weights > 0]
        order = np.argsort(values, axis=-1)
        below = np.cumsum(weights[order], axis=-1) - (0 if self.whole is None else weights[order] / 2)
        after = np.sum(below < level - 1e-12, axis=-1, keepdims=True)
        pair = np.clip(after + np.array([-1, 0]), 0, len(weights) - 1)
        low, high = np.moveaxis(np.take_along_axis(values, np.take_along_axis(order, pair, -1), -1), -1, 0)
        if self.whole is None:
            return high
        start, end = np.moveaxis(np.take_along_axis(below, pair, -1), -1, 0)
        return low + (high - low) * np.clip((level - start) / np.maximum(end - start, 1e-300), 0, 1)

    def needed_by(self, quantity: Quantity) -> "Environment":
        """With only the scenarios that its statistic is taken over."""
        kept = self.extreme if quantity.statistic == "worst" else self.weights > 0
        return replace(
            self, scenarios=self.scenarios[kept], weights=self.weights[kept], extreme=self.extreme[kept]
        )

    def with_extremes(self, x: Array) -> "Environment":
        """The same, with the scenarios of these points as further candidates for the worst."""
        scenarios = np.vstack([self.scenarios, x[:, self.columns]])
        weights, extreme = np.pad(self.weights, (0, len(x))), np.r_[self.extreme, np.ones(len(x), dtype=bool)]
        return replace(self, scenarios=scenarios, weights=weights, extreme=extreme)

    def in_full(self) -> "Environment":
        """With the same candidates for the worst, and the `whole` for all else."""
        assert self.whole is not None
        scenarios, weights = np.vstack([self.whole[0], self.scenarios[self.extreme]]), self.whole[1]
        extreme = np.arange(len(scenarios)) >= len(weights)
        weights = np.pad(weights, (0, extreme.sum()))
        return replace(self, scenarios=scenarios, weights=weights, extreme=extreme, whole=None)


def read_environment(
    given: object,
    correlation: object,
    domain: Domain,
    statistics: set[str],
    most: int,
    rng: np.random.Generator,
) -> Environment:
    """From nothing, names, a dict of distributions or a table, with the scenarios that `statistics` need."""
    space, laws = domain.space, _laws(given, domain)
    items = [space[name] for key in laws for name in as_list(key)]
    if not items:
        if others := statistics - {"mean"}:
            raise InputError(f"{min(others)}(...) is taken over environmental inputs. Give `environment`.")
        if correlation is not None:
            raise InputError("`correlation` is that of environmental inputs. Give `environment`.")
        return Environment.none()
    at = _columns(domain, items)
    own = domain.holding(np.setdiff1d(np.arange(space.width), at), np.zeros(space.width))
    distribution = _distribution(laws, correlation, own, at)
    words = {item.name: distribution.words[item.name] for item in items}
    return replace(_of_distribution(distribution, laws, own, at, statistics, most, rng), words=words)


def _of_distribution(
    distribution: Distribution,
    laws: dict[object, object],
    own: Domain,
    at: IntArray,
    statistics: set[str],
    most: int,
    rng: np.random.Generator,
) -> Environment:
    """The scenarios of the columns `at`, which alone are free in the domain."""
    space, tables = own.space, tuple(distribution.tables)
    held = [column for table in tables for column in table.columns if column not in own.free]
    # A table overrules `bounds`.
    own = replace(own, options=own.options | dict.fromkeys(held, np.arange(2.0)))
    only = tables[0] if tables and len(tables[0].columns) == len(at) else None
    if only and len(only.rows) <= (_MOST_ROWS if most == SCENARIOS else 2 * most):
        return Environment(
            only.columns, only.rows, only.weights, np.ones(len(only.rows), dtype=bool), tables=tables
        )
    stated, has_tails = [key for key, law in laws.items() if law is not None], bool(statistics & {*TAILS})
    group = {space.names.index(space[name].name) for key in stated for name in as_list(key)}
    group = group.union(*distribution.dependent)
    if (
        not group
        and not len(own.smooth)
        and np.prod([float(len(one)) for one in _axes(own, np.zeros(1))]) <= most
    ):
        return _equally_likely(at, own.points(_grid(_axes(own, np.zeros(1))))[:, at])
    x, weights, whole = _scenarios(distribution, own, sorted(group), most, has_tails, rng)
    kept = len(x) if statistics - {"worst"} else 0
    fine = (whole[0][:, at], whole[1]) if whole and kept and (tables or has_tails) else None
    environment = Environment(
        at, x[:kept, at], weights[:kept], np.zeros(kept, dtype=bool), None, fine, tables
    )
    if "worst" not in statistics:
        return environment
    for column in np.setdiff1d(distribution.columns(group), [k for table in tables for k in table.columns]):
        owner = distribution.owners[column]
        own = _narrowed(own, space[space.names[owner]], column, distribution.marginals[owner])
    environment = replace(environment, possible=own.unlimited)
    corners = own.points(_corners(own, rng))
    for table in tables:
        corners[:, table.columns] = rng.choice(table.rows, len(corners))
    return environment.with_extremes(corners)


def _laws(given: object, domain: Domain) -> dict[object, object]:
    """By an input or a tuple of inputs, its distribution. None is uniform within the bounds."""
    given = given if as_draws(given) is None else {...: given}
    if not isinstance(given, str | list | tuple | Mapping | None):
        raise InputError(
            f"`environment` takes names, a dict of distributions or a table, not {given!r:.60}. Give a multivariate "
            "distribution with its inputs' names, as in {('a', 'b'): distribution}."
        )
    laws = (
        dict(given) if isinstance(given, Mapping) else dict.fromkeys(() if given is None else as_list(given))
    )
    if (table := as_draws(laws.pop(..., None))) is not None:
        named = [domain.space[name].name for key in laws for name in as_list(key)]
        laws[tuple(name for name in _inputs_of(table, domain) if name not in named)] = table
    return laws


def _inputs_of(table: pd.DataFrame, domain: Domain) -> tuple[str, ...]:
    """A calibration's draws may have other parameters too. In any other table, such a column would be a slip."""
    found = {item.name: own for item in domain.space if (own := columns_in(table, item))}
    has_others = sum(map(len, found.values())) < table.shape[1] and table.attrs["controls"] is None
    if not len(table) or not found or has_others:
        raise InputError(
            f"A table of scenarios needs rows, and only columns for inputs ({listing(domain.space.names)}). "
            f"This has {len(table)} rows of {listing(table.columns)}."
        )
    return tuple(found)


def _positive(item: Continuous, law: Any) -> object:
    """The distribution of an input on a log scale. Scenarios hardly reach its tail, so that may lie below zero."""
    is_scipy = hasattr(law, "cdf") and hasattr(law, "ppf")
    if not is_scipy or not 1e-7 < (share := float(law.cdf(item.bound))) < _SLIGHT:
        return law
    warn(
        f"{item.name!r} is on a log scale, so the {share:.2g} of its distribution that is below zero is moved above it."
    )
    return SimpleNamespace(ppf=lambda u: law.ppf(np.maximum(u, 2 * share)))


def _distribution(laws: dict[object, object], correlation: object, own: Domain, at: IntArray) -> Distribution:
    """A number with no distribution is uniform within its bounds, which matters here only if it is correlated."""
    space, stated = own.space, {key: law for key, law in laws.items() if law is not None}
    for item in (space[str(key)] for key, law in laws.items() if law is None and isinstance(key, str)):
        if isinstance(item, Continuous):
            column = space.slices[item.name].start
            values = item.from_unit(own.options.get(column, own.ends[column])).tolist()
            is_range = column not in own.options and values[0] < values[1]
            stated[item.name] = tuple(values) if is_range else dict.fromkeys(values, 1)
    for item in space:
        if isinstance(item, Continuous) and item.log:
            stated |= {
                key: _positive(item, law) for key, law in stated.items() if find_name(str(key), [item.name])
            }
    distribution = read_distribution(space, stated, correlation)
    if not all(np.isin(block.columns, at).all() for block in distribution.blocks):
        raise InputError(
            "`correlation` names an input that is not in `environment`. Add it there, or leave it out."
        )
    return distribution


def _narrowed(own: Domain, item: Input, column: int, marginal: Marginal) -> Domain:
    """With a column kept to the values that its distribution allows. Those of an endless tail stop at the bounds."""
    ends, options, (lower, upper) = own.ends.copy(), dict(own.options), own.ends[column]
    listed = options.get(column)
    if isinstance(marginal, Discrete):
        ends[column] = _support(marginal.whole) if marginal.whole else marginal.values[[0, -1]]
        listed = marginal.values
        if isinstance(item, Categorical):
            listed = np.intersect1d(listed, options[column])
    elif isinstance(marginal, QuantileFunction):
        ends[column] = _support(marginal)
    else:
        ends[column] = marginal.lower, marginal.upper
    # A distribution with two ends may reach beyond the space's range, as it does for a mean, but not beyond `bounds`.
    if (lower, upper) != (0, 1) or not np.isfinite(ends[column]).all():
        ends[column] = max(ends[column, 0], lower), min(ends[column, 1], upper)
    if listed is not None:
        options[column] = listed[(listed >= ends[column, 0] - 1e-12) & (listed <= ends[column, 1] + 1e-12)]
    if ends[column, 0] > ends[column, 1] or not len(options.get(column, [0])):
        raise InputError(
            f"The distribution of {item.name!r} allows no value within its bounds, so it has no worst "
            "case. Widen its `bounds`."
        )
    return replace(own, ends=ends, options=options)


def _support(marginal: QuantileFunction) -> Array:
    """Its encoded ends, which may be infinite."""
    item = marginal.item
    with np.errstate(all="ignore"):
        ends = marginal.natural(np.array([-np.inf, np.inf]))
        if isinstance(item, Continuous):
            return np.where(ends > item.bound, item.to_unit(ends), -np.inf)
        return (ends - item.lower) / (item.upper - item.lower)


def _into_tails(u: Array) -> tuple[Array, Array]:
    """Points of the cube with their normal scores made s times as wide, and the weights that allow for it.

    That leaves a share (√(2s² − 1)/s²)^d of them effective, and s makes it a half.
    """
    share = 2 ** (-1 / u.shape[1])
    z = ndtri(np.clip(u, 1e-12, 1 - 1e-12))
    wide = z * np.sqrt(1 + np.sqrt(1 - share**2)) / share
    return np.minimum(ndtr(wide), 1 - 1e-12), softmax(np.sum(z**2 - wide**2, axis=1) / 2)


def _scenarios(
    distribution: Distribution,
    own: Domain,
    group: list[int],
    most: int,
    has_tails: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array, tuple[Array, Array] | None]:
    """A few scenarios and their weights; and the many that they stand for, if those are of any use.

    The inputs in the `group` follow the distribution, and the rest are uniform within their bounds.
    """
    space = own.space
    drawn = np.array(distribution.columns(group), dtype=int)
    if held := [space.names[k] for k in distribution.owners[np.setdiff1d(drawn, own.free)]]:
        raise InputError(
            f"{held[0]!r} has a distribution in `environment`, but is held by `bounds`. Keep one."
        )

    def points(u: Array) -> Array:
        x = own.points(u)
        x[:, drawn] = distribution.from_uniform(u[:, np.searchsorted(own.free, drawn)], group)
        return x

    u, weights = _nodes(own, most, rng, may_be_grid=bool(distribution.is_smooth[drawn].all()))
    if not group and not has_tails:
        return points(u), weights, None
    fine, masses = uniform_points(_FINE, len(own.free), rng), np.full(_FINE, 1 / _FINE)
    if has_tails:
        (u, weights), (fine, masses) = map(_into_tails, (uniform_points(2 * most, len(own.free), rng), fine))
    fine = points(fine)
    for table in distribution.tables:
        if len(table.columns) == len(own.free):  # it needs no sampling
            fine, masses = np.repeat(fine[:1], len(table.rows), axis=0), table.weights
            fine[:, table.columns] = table.rows
    return (
        _stretched(np.intersect1d(drawn, own.free[own.smooth]), points(u), weights, fine, masses),
        weights,
        (fine, masses),
    )


def _stretched(at: IntArray, x: Array, weights: Array, fine: Array, masses: Array) -> Array:
    """So few scenarios miss the tails, so these columns are given the fine ones' mean and covariance."""

    def power(points: Array, own: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(points[:, at].T, aweights=own, ddof=0)))
        kept = values > 1e-12 * values[-1]
        return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T

    if len(at):
        centred = x[:, at] - weights @ x[:, at]
        x[:, at] = masses @ fine[:, at] + centred @ power(x, weights, -0.5) @ power(fine, masses, 0.5)
    return x


def _equally_likely(at: IntArray, scenarios: Array) -> Environment:
    count = len(scenarios)
    return Environment(at, scenarios, np.full(count, 1 / count), np.ones(count, dtype=bool))


def _columns(domain: Domain, items: list[Input]) -> IntArray:
    space, names = domain.space, [item.name for item in items]
    if orphans := [i.name for i in space if i.when and i.when[0] in names and i.name not in names]:
        raise InputError(f"{listing(orphans)} branches from an environmental input. Add it to `environment`.")
    at = np.sort(np.concatenate([columns(space, item) for item in items]))
    if {domain.limits.columns[k] for k in at} & {*domain.limits.names}:
        raise InputError("A constraint on inputs involves an environmental input. Give a table of scenarios.")
    return at


def _axes(domain: Domain, nodes: Array) -> list[Array]:
    """For each free column: the middle of each option's share, or else these nodes."""
    sizes = [len(domain.options.get(column, ())) for column in domain.free]
    return [(np.arange(size) + 0.5) / size if size else nodes for size in sizes]


def _grid(axes: list[Array]) -> Array:
    return np.array(list(itertools.product(*axes)), ndmin=2)


def _nodes(domain: Domain, most: int, rng: np.random.Generator, *, may_be_grid: bool) -> tuple[Array, Array]:
    """Gauss's grid on the cube if it is small, or else Sobol points; and their weights."""
    levels = np.prod([float(len(axis)) for axis in _axes(domain, np.zeros(1))])
    count = min(_GAUSS_NODES, int((most / levels) ** (1 / max(len(domain.smooth), 1)) + 1e-9))
    if count < (_LEAST_NODES if len(domain.smooth) else 1) or not may_be_grid:
        return domain.spread(most, rng), np.full(most, 1 / most)
    nodes, weights = legendre(count)
    masses = _grid(_axes(domain, weights))[:, domain.smooth].prod(axis=1)
    return _grid(_axes(domain, nodes)), masses / masses.sum()


def _corners(domain: Domain, rng: np.random.Generator) -> Array:
    """First guesses at the worst case."""
    axes = _axes(domain, np.linspace(0, 1, 9 if len(domain.free) == 1 else 3))
    return _grid(axes) if np.prod([float(len(axis)) for axis in axes]) <= 32 else domain.spread(16, rng)

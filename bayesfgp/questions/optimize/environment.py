"""Inputs that the user cannot set, and the scenarios that stand for them (Santner 1.4; Hung section 4)."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space import Continuous, Functional, Input, Space
from bayesfgp.data.space.curves import curve_columns
from bayesfgp.data.space.geometry import columns
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing

_SCENARIOS = 128  # every point of a search is predicted in each of them
# Gauss nodes an input. The most are exact to degree 31, which is ample; with under the least, Sobol points see more.
_GAUSS_NODES, _LEAST_NODES = 16, 5
# For a distribution's own mean and variance, which are found once and must reach into its tails.
_FINE_NODES = 300


@dataclass(frozen=True, eq=False)
class Environment:
    """Scenarios (E, len(columns)) for some encoded columns.

    Attributes
    ----------
    weights : (E,) their probabilities
    extreme : (E,) which of them a worst case is taken over
    complete : whether no other scenario can be worse
    """

    columns: IntArray
    scenarios: Array
    weights: Array
    extreme: Array
    complete: bool = True

    def cross(self, x: Array) -> Array:
        """Each point in each scenario, shape (N·E, width), with the points slowest."""
        out = np.repeat(x, len(self.scenarios), axis=0)
        out[:, self.columns] = np.tile(self.scenarios, (len(x), 1))
        return out

    def summarise(self, values: Array, statistic: str, sign: int) -> Array:
        """A statistic of values (..., E). The worst is the largest for sign 1, and the least for −1."""
        if statistic == "worst":
            return sign * np.max(sign * values[..., self.extreme], axis=-1)
        mean = values @ self.weights
        if statistic == "mean":
            return mean
        variance = (values - mean[..., None]) ** 2 @ self.weights
        return variance if statistic == "var" else np.sqrt(variance)

    def with_extremes(self, x: Array) -> "Environment":
        """The same, with the scenarios of these points as further candidates for the worst."""
        scenarios = np.vstack([self.scenarios, x[:, self.columns]])
        weights, extreme = np.pad(self.weights, (0, len(x))), np.r_[self.extreme, np.ones(len(x), dtype=bool)]
        return replace(self, scenarios=scenarios, weights=weights, extreme=extreme)


def read_environment(
    given: object, domain: Domain, statistics: set[str], rng: np.random.Generator
) -> Environment:
    """From nothing, names, a dict of distributions or a table, with the scenarios that `statistics` need."""
    space = domain.space
    if given is None or (isinstance(given, list | tuple | Mapping) and not given):
        if others := statistics - {"mean"}:
            raise InputError(f"{min(others)}(...) is taken over environmental inputs. Give `environment`.")
        return _equally_likely(np.zeros(0, dtype=int), np.zeros((1, 0)))
    if isinstance(given, pd.DataFrame | os.PathLike):
        return _from_table(read_inputs(given), domain)
    if not isinstance(given, str | list | tuple | Mapping):
        raise InputError(f"`environment` takes names, a dict of distributions or a table, not {given!r:.60}.")
    laws = given if isinstance(given, Mapping) else dict.fromkeys(as_list(given))
    laws = {space[name].name: law for name, law in laws.items()}
    at = _columns(domain, [space[name] for name in laws])
    own = domain.holding(np.setdiff1d(np.arange(space.width), at), np.zeros(space.width))
    u, weights, whole = _nodes(own, rng)
    x = own.points(u)
    for name, law in laws.items():
        if law is not None:
            x[:, space.slices[name].start] = _quantiles(space[name], law, own, u, weights)
    if whole and not len(own.smooth):
        return _equally_likely(at, x[:, at])
    kept = len(x) if statistics - {"worst"} else 0
    environment = Environment(at, x[:kept, at], weights[:kept], np.zeros(kept, dtype=bool), complete=False)
    return environment.with_extremes(own.points(_corners(own, rng))) if "worst" in statistics else environment


def _equally_likely(at: IntArray, scenarios: Array) -> Environment:
    count = len(scenarios)
    return Environment(at, scenarios, np.full(count, 1 / count), np.ones(count, dtype=bool))


def _columns(domain: Domain, items: list[Input]) -> IntArray:
    space, names = domain.space, [item.name for item in items]
    if orphans := [i.name for i in space if i.when and i.when[0] in names and i.name not in names]:
        raise InputError(f"{listing(orphans)} branches from an environmental input. Add it to `environment`.")
    at = np.sort(np.concatenate([columns(space, item) for item in items]))
    if domain.a[:, at].any():
        raise InputError("A linear constraint involves an environmental input. Give a table of scenarios.")
    return at


def _from_table(table: pd.DataFrame, domain: Domain) -> Environment:
    def width(item: Input) -> int:
        """How many of the table's columns give this input."""
        is_curve = isinstance(item, Functional)
        return len(curve_columns(table, item.name)) if is_curve else bool(find_name(item.name, table))

    items = list(filter(width, domain.space))
    if not table.size or sum(map(width, items)) < table.shape[1]:
        raise InputError(
            f"A table of scenarios needs rows, and only columns for inputs ({listing(domain.space.names)}). "
            f"This has {len(table)} rows of {listing(table.columns)}."
        )
    at, names = _columns(domain, items), [item.name for item in items]
    alone = [replace(i, when=None) if i.when and i.when[0] not in names else i for i in items]
    return _equally_likely(at, Space(alone).encode(table))


def _axes(domain: Domain, nodes: Array) -> list[Array]:
    """For each free column: the middle of each option's share, or else these nodes."""
    sizes = [len(domain.options.get(column, ())) for column in domain.free]
    return [(np.arange(size) + 0.5) / size if size else nodes for size in sizes]


def _grid(axes: list[Array]) -> Array:
    return np.array(list(itertools.product(*axes)), ndmin=2)


def _nodes(domain: Domain, rng: np.random.Generator) -> tuple[Array, Array, bool]:
    """Gauss's grid on the cube if it is small, or else Sobol points; weights; and whether it is the grid."""
    levels = np.prod([float(len(axis)) for axis in _axes(domain, np.zeros(1))])
    count = min(_GAUSS_NODES, int((_SCENARIOS / levels) ** (1 / max(len(domain.smooth), 1)) + 1e-9))
    if count < (_LEAST_NODES if len(domain.smooth) else 1):
        return domain.spread(_SCENARIOS, rng), np.full(_SCENARIOS, 1 / _SCENARIOS), False
    nodes, weights = np.polynomial.legendre.leggauss(count)
    masses = _grid(_axes(domain, weights))[:, domain.smooth].prod(axis=1)
    return _grid(_axes(domain, (nodes + 1) / 2)), masses / masses.sum(), True


def _corners(domain: Domain, rng: np.random.Generator) -> Array:
    """First guesses at the worst case."""
    axes = _axes(domain, np.linspace(0, 1, 9 if len(domain.free) == 1 else 3))
    return _grid(axes) if np.prod([float(len(axis)) for axis in axes]) <= 32 else domain.spread(16, rng)


def _quantiles(item: Input, law: Any, domain: Domain, u: Array, weights: Array) -> Array:
    """An input's encoded values at the probabilities on its axis of the cube.

    So few quantiles miss the tails, so they are stretched to have the distribution's mean and variance.
    """
    column = domain.space.slices[item.name].start
    is_free = column in domain.free[domain.smooth]
    if not isinstance(item, Continuous) or not is_free or not hasattr(law, "ppf"):
        raise InputError(
            f"The environment of {item.name!r} is {law!r:.40}. A continuous input that is free to vary "
            "can have a SciPy distribution. Otherwise give None for uniform, or a table of scenarios."
        )
    values = np.asarray(law.ppf(u[:, list(domain.free).index(column)]), dtype=float)
    nodes, masses = np.polynomial.legendre.leggauss(_FINE_NODES)
    fine, values = law.ppf((nodes + 1) / 2), values - values @ weights
    mean = fine @ masses / 2
    values = mean + values * np.sqrt((fine - mean) ** 2 @ masses / 2 / max(values**2 @ weights, 1e-300))
    if not np.isfinite(values).all() or values.min() <= item.bound:
        raise InputError(f"The distribution of {item.name!r} reaches {values.min():g}. Check its parameters.")
    return item.to_unit(values)

"""Shapley effects beside their true values: from nearly exact emulators, and from few runs.

python -m benchmarks.shapley [exact] [few] [--cases NAME ...] [--designs N]
"""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

import bayesfgp as bf
from benchmarks.common import cpu_timed
from benchmarks.functions import ishigami


def by_definition(explained, size):
    """The shares, from Var E[y | a set of inputs] for every set."""
    explained, effects = cache(explained), np.zeros(size)
    for known in (own for count in range(size) for own in combinations(range(size), count)):
        for k in set(range(size)) - set(known):
            gain = explained(tuple(sorted((*known, k)))) - (explained(known) if known else 0)
            effects[k] += gain / (size * math.comb(size - 1, len(known)))
    return effects / effects.sum()


def of_linear(slopes, covariance):
    def explained(known):
        cross = (covariance @ slopes)[list(known)]
        return cross @ np.linalg.solve(covariance[np.ix_(known, known)], cross)

    return by_definition(explained, len(slopes))


def on_grid(formula, axes, log_density):
    """By brute force, on a grid of the inputs, with the joint log density of each cell."""
    grid = np.meshgrid(*axes, indexing="ij")
    mass = np.exp(log_density(*grid))
    mass /= mass.sum()
    values = formula(*grid)
    values -= np.sum(mass * values)

    def explained(known):
        rest = tuple(set(range(len(axes))) - set(known))
        return np.sum(np.sum(mass * values, axis=rest) ** 2 / np.maximum(mass.sum(axis=rest), 1e-300))

    return by_definition(explained, len(axes))


@dataclass(frozen=True)
class Case:
    formula: Callable
    ranges: list
    options: Callable  # from the inputs' names to those of `shapley`
    truth: Callable
    runs: int
    few: int

    def fit(self, runs, seed):
        space = {f"x{k + 1}": ends for k, ends in enumerate(self.ranges)}
        design = bf.design.create(space, runs, method="latin", seed=seed)
        return bf.fit(design, self.formula(*design.to_numpy().T), space=space, seed=seed)


def linear(slopes, covariance, runs, few):
    slopes, reach = np.array(slopes, dtype=float), 4 * np.sqrt(np.diag(covariance))
    options = {"distributions": stats.multivariate_normal(cov=covariance)}
    ranges = list(zip(-reach, reach, strict=True))
    return Case(
        lambda *x: slopes @ x, ranges, lambda _: options, lambda: of_linear(slopes, covariance), runs, few
    )


def copula(formula, ranges, marginals, correlation, runs, few):
    def options(names):
        given = dict(zip(names, marginals, strict=True))
        return {"distributions": given, "correlation": pd.DataFrame(correlation, names, names)}

    def of_scores(*scores):
        return formula(*(law.ppf(stats.norm.cdf(own)) for law, own in zip(marginals, scores, strict=True)))

    def truth():
        joint = stats.multivariate_normal(cov=correlation)
        return on_grid(
            of_scores, [np.linspace(-6, 6, 121)] * 3, lambda *z: joint.logpdf(np.stack(z, axis=-1))
        )

    return Case(formula, ranges, options, truth, runs, few)


def banana():
    """A table in which x2 follows the square of x1, so that no correlation could describe them."""

    def formula(a, b, c):
        return a + b * (1 + 0.3 * c) + c

    def options(names):
        a, noise = np.random.default_rng(0).normal(size=(2, 10_000))
        table = pd.DataFrame({"x1": a, "x2": a**2 / 2 + 0.3 * noise})
        return {"distributions": {("x1", "x2"): table, "x3": stats.norm()}}

    def truth():
        axes = [np.linspace(-6, 6, 301), np.linspace(-3, 20, 301), np.linspace(-6, 6, 41)]
        return on_grid(formula, axes, lambda a, b, c: -(a**2 + ((b - a**2 / 2) / 0.3) ** 2 + c**2) / 2)

    return Case(formula, [(-4, 4), (-1.5, 8), (-4, 4)], options, truth, 60, 12)


_THREE = np.array([[1, 0, 0], [0, 1, 1.8], [0, 1.8, 4.0]])
_TEN = (-0.7) ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
_MIXED = np.array([[1, 0.3, 0.7], [0.3, 1, -0.4], [0.7, -0.4, 1]]) * 0.9 + 0.1 * np.eye(3)
_ISHIGAMI = ishigami().formula, [(-np.pi, np.pi)] * 3, [stats.uniform(-np.pi, 2 * np.pi)] * 3
CASES = {
    "linear_3": linear([1, 1, 1], _THREE, 30, 6),
    "linear_10": linear([3, -2, 0, 1, 1, 2, -1, 0, 0.5, -0.5], _TEN, 100, 14),
    "ishigami": copula(*_ISHIGAMI, np.array([[1, 0, 0.7], [0, 1, 0], [0.7, 0, 1]]), 500, 50),
    "ishigami_independent": copula(*_ISHIGAMI, np.eye(3), 500, 50),
    "beam": copula(
        lambda load, depth, length: load * length**3 / depth**3,
        [(0.3, 3), (0.65, 1.35), (0.8, 1.2)],
        [stats.lognorm(0.25), stats.norm(1, 0.08), stats.triang(0.5, 0.8, 0.4)],
        _MIXED,
        60,
        8,
    ),
    "banana": banana(),
}


def exact(case, designs):
    found, truth = [], case.truth()
    for seed in range(designs or 3):
        emulator = case.fit(case.runs, seed)
        result, seconds = cpu_timed(emulator.shapley, **case.options(emulator.space.names))
        found.append((np.abs(result.effects.mean("draw").values - truth).max(), seconds))
    return {"runs": case.runs} | dict(zip(("worst error", "seconds"), np.max(found, axis=0), strict=True))


def few(case, designs):
    held, widths, truth = [], [], case.truth()
    for seed in range(designs or 20):
        emulator = case.fit(case.few, seed)
        table = emulator.shapley(**case.options(emulator.space.names)).to_frame()
        held.append((table["effect_lower"] <= truth) & (truth <= table["effect_upper"]))
        widths.append(table["effect_upper"] - table["effect_lower"])
    return {"runs": case.few, "held": np.mean(held), "width": np.mean(widths)}


def main():
    parts = {"exact": exact, "few": few}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--designs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bf.EmulatorWarning)
    for part in options.parts:
        rows = {name: parts[part](CASES[name], options.designs) for name in options.cases}
        print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()

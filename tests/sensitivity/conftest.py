import warnings

import numpy as np
import pytest
from scipy.stats import qmc

import bayesfgp as bf


@pytest.fixture(scope="session")
def emulate():
    """Fit a formula of one array an input, on a Latin hypercube in the unit cube."""

    def fit(formula, runs, d, **options):
        x = qmc.LatinHypercube(d, rng=0).random(runs)
        settings = {"method": "map", "kernel": "matern52", "transform": "none", "seed": 1} | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.EmulatorWarning)
            return bf.fit(x, formula(*x.T), space=dict.fromkeys("abcdefgh"[:d], (0, 1)), **settings)

    return fit


@pytest.fixture(scope="session")
def scalar(emulate):
    return emulate(lambda a, b, c: np.sin(4 * a) * (1 + b) + c**2 + a * c, 14, 3)


@pytest.fixture(scope="session")
def positive(emulate):
    return emulate(lambda a, b, c: np.exp(2 * a + np.sin(3 * b) + a * c), 40, 3, transform="log")


@pytest.fixture(scope="session")
def curves(emulate):
    """An emulator of curves, which are zero at t = 0, for each name of a structure."""
    t = np.linspace(0, 1, 12)

    def formula(a, b, c):
        return t * (np.sin(3 * np.outer(a, 1 + t)) + np.outer(b * (1 + c), t**2) + np.outer(c, np.cos(5 * t)))

    def cut(*x):
        return np.where(np.arange(12) < 12 - np.arange(16)[:, None] % 4, formula(*x), np.nan)

    structures = {name: (formula, name) for name in ("basis", "shared", "kronecker", "independent")}
    structures["truncated"] = (cut, "kronecker")
    return {name: emulate(f, 16, 3, index={"t": t}, structure=kind) for name, (f, kind) in structures.items()}


class Grid:
    """The slow way: a tensor grid of encoded points, and the ANOVA of values on it."""

    def __init__(self, *rules):
        self.weights = [np.asarray(weights) for _, weights in rules]
        self.x = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), -1).reshape(
            -1, len(rules)
        )

    @staticmethod
    def legendre(size, lower=0.0, upper=1.0):
        nodes, weights = np.polynomial.legendre.leggauss(size)
        return lower + (upper - lower) * (nodes + 1) / 2, weights / 2

    def average(self, values, keep):
        """Values (points, ...) averaged over the inputs that are not in `keep`."""
        values = values.reshape(*map(len, self.weights), *values.shape[1:])
        for k in reversed(range(len(self.weights))):
            if k not in keep:
                values = np.tensordot(self.weights[k], values, axes=(0, k))
        return values

    def closed(self, values, keep):
        """Var E[y | the inputs in `keep`]."""
        squares = (self.average(values, keep) - self.average(values, ())) ** 2
        for k in sorted(keep):
            squares = np.tensordot(self.weights[k], squares, axes=1)
        return squares

    def variances(self, values, groups=None):
        """The variance, and the groups' first-order and total parts."""
        every = set(range(len(self.weights)))
        groups, whole = groups or [{k} for k in every], self.closed(values, every)
        first = np.array([self.closed(values, group) for group in groups])
        return whole, first, np.array([whole - self.closed(values, every - group) for group in groups])


@pytest.fixture(scope="session")
def grid():
    return Grid


@pytest.fixture(scope="session")
def cube():
    return Grid(*[Grid.legendre(16)] * 3)

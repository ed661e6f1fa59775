"""Small simulators and fits that many tests share."""

from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import bayesfgp as bf
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.noise import Noise
from bayesfgp.gp.kernels.parameters import Parameter, Parameters
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.model.training import TrainingSet

INDEX = np.array([0, 0.1, 0.25, 0.4, 0.5, 0.8, 1.0])


def design(n, d, seed=0):
    """A Latin hypercube that reaches both ends of [0, 1], so that encoding changes nothing."""
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.permutation(n) / (n - 1) for _ in range(d)])


def scalar(x):
    return np.sin(4 * x[:, 0]) + x[:, 1] ** 2


def curves(x, t=INDEX):
    return np.sin(3 * x[:, :1] + 4 * t) + x[:, 1:2] * t**2 + 0.3 * np.abs(t - x[:, :1] * x[:, 1:2])


def with_gaps(y, pattern):
    """A copy with some runs "cut" short, some "holes", or "both"."""
    y = y.copy()
    if pattern in ("cut", "both"):
        y[3, -2:] = y[5, -4:] = y[8, -1:] = np.nan
    if pattern in ("holes", "both"):
        y[1, 2] = y[7, 0] = y[7, 2] = np.nan
    return y


def quick(x, y, **options):
    """A fit that takes a moment and compiles no graph."""
    return bf.fit(x, y, **{"method": "map", "kernel": "matern52", "seed": 1, **options})


@dataclass(frozen=True)
class SlopedNoise(Noise):
    """Noise whose logarithm is a line in the first input."""

    @property
    def parameters(self):
        return Parameters((*super().parameters, Parameter("noise_slope", "identity", 0.0, 1.0)))

    def basis(self, x):
        return np.column_stack([np.ones(len(x)), x[:, 0]])


def with_covariance(products, noise=None):
    """While this is in force, fits add these products to their kernel, and have this noise."""

    def covariance(training, kernel):
        return Covariance(Sum(training.space, (Product(kernel), *products)), noise or Noise())

    return mock.patch.object(TrainingSet, "covariance", covariance)


def annealed(runs):
    """A stored design of 30 or 40 runs in the unit square, for tests whose premise is where the runs lie."""
    designs = pd.read_csv(Path(__file__).parent / "fixtures" / "annealed_designs.csv")
    return designs.groupby("runs")[["a", "b"]].get_group(runs).reset_index(drop=True)
